"""A synthetic tumour trial, written with the paper's own formulas rather than the package's."""

import numpy as np
import pandas as pd
from scipy.special import expit


def logistic(share):
    """From 0 to 1 over a piece, as a logistic goes from 5 % to 95 %."""
    return (expit(np.log(19) * (2 * share - 1)) - 0.05) / 0.9


def trial(subjects, seed, early=0, relapsing=0.4):
    """Tumours shrink from 70 to 30 mm by day 150; then some regrow by 35 mm, and the others lose 8 more.

    Returns the rows `patient`, `day`, `size` and `outcome`, and each patient's rupture day. The first `early` patients
    are seen only before their rupture. The noise has sd 1.
    """
    rng, rows, ruptures = np.random.default_rng(seed), [], []
    for patient in range(subjects):
        relapse, rupture = rng.random() < relapsing, rng.normal(150, 25)
        paces, dilations = rng.lognormal(0, 0.2, (2, 2))
        days = np.linspace(-10, 70 if patient < early else 400, 10) + rng.normal(0, 4, 10)
        before = 40 * dilations[0] * logistic(paces[0] * (rupture - days) / 150)
        after = (35 if relapse else -8) * dilations[1] * logistic(paces[1] * (days - rupture) / 200)
        sizes = rng.normal(30, 6) + np.where(days < rupture, before, after) + rng.normal(size=10)
        outcome = "relapse" if relapse else "response"
        rows.append(pd.DataFrame({"patient": f"p{patient:03d}", "day": days, "size": sizes, "outcome": outcome}))
        ruptures.append(rupture)
    return pd.concat(rows, ignore_index=True), np.array(ruptures)
