"""Folds of subjects. A subject's visits always stay together."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from longshape.core.shapes import Indices


def deal(subjects: ArrayLike, folds: int, seed: int | np.random.Generator, *strata: ArrayLike) -> Indices:
    """A fold (v,), from 0, for each entry of `subjects`. It depends on who is there, and not on their order.

    Subjects are shuffled, sorted by `strata` (v,), the last of them first, and dealt like cards. So the folds share
    each stratum as evenly as can be, however small it is.
    """
    owners = pd.factorize(np.asarray(subjects), sort=True)[0]
    firsts = np.unique(owners, return_index=True)[1]
    keys = [np.random.default_rng(seed).permutation(len(firsts)), *(np.asarray(own)[firsts] for own in strata)]
    return (np.argsort(np.lexsort(keys)) % folds)[owners]
