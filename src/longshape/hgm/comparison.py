"""Tests between groups: of subjects' own change, of their momenta's norms (section 4.4.1), and of group geodesics."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from longshape.core.shapes import Array, Indices
from longshape.hgm.euclidean import line_weights
from longshape.hgm.rates import permutation_rate

COLUMNS = ["group", "other", "test", "effect", "statistic", "p"]
INTERVAL = ["low", "high"]


@dataclass(frozen=True)
class Residuals:
    """Subjects around the pooled geodesic, which was fitted without their labels.

    `products` (2 N, 2 N) are the inner products of the N intercept residuals followed by the N slope residuals, all
    carried to the template. `times` are the subjects' first visits, in the unit that the slopes have.
    """

    products: Array
    times: Array
    has_slope: Array
    intercept_sd: float
    slope_sd: float

    def contrast(self, first: Indices, second: Indices) -> Array:
        """Weights (2, 2 N) on the residuals that give two groups' difference in intercept and in slope."""
        count = len(self.times)
        weights = np.zeros((2, 2 * count))
        for sign, rows in ((1, first), (-1, second)):
            own = line_weights(self.times[rows], self.has_slope[rows], self.intercept_sd, self.slope_sd)
            weights[:, np.concatenate([rows, rows + count])] = sign * own
        return weights

    def statistics(self, weights: Array) -> Array:
        """Squared distances between the groups (2,), each over what it would be for unrelated residuals."""
        count = len(self.times)
        own = np.einsum("aibi->abi", self.products.reshape(2, count, 2, count))
        parts = weights.reshape(2, 2, count)
        expected = np.einsum("kai,abi,kbi->k", parts, own, parts)
        return ((weights @ self.products) * weights).sum(1) / np.maximum(expected, 1e-300)


def permutation_test(
    residuals: Residuals, first: Indices, second: Indices, permutations: int, generator: np.random.Generator
) -> list[tuple[str, float, float, float]]:
    """Rows (test, distance, statistic, p) for the difference of two groups' geodesics; groups are rows of subjects.

    Each labelling's two geodesics are fitted to first order around the pooled one, where the hierarchy is linear.
    """
    weights = residuals.contrast(first, second)
    distances = np.sqrt(np.maximum(((weights @ residuals.products) * weights).sum(1), 0))
    both = np.concatenate([first, second])
    shuffles = (np.split(generator.permutation(both), [len(first)]) for _ in range(permutations))
    draws = np.array([residuals.statistics(weights), *(residuals.statistics(residuals.contrast(*s)) for s in shuffles)])
    draws = np.column_stack([draws, draws.sum(1)])
    p = (draws >= draws[0] * (1 - 1e-9)).mean(0)
    names = ("permutation_intercept", "permutation_slope", "permutation_geodesic")
    return list(zip(names, [*distances, np.nan], draws[0], p, strict=True))


def rate_tests(first: pd.DataFrame, second: pd.DataFrame) -> list[tuple[str, float, float, float]]:
    """Rows (test, difference, statistic, p) from subjects' `rate` and `follow_up`; none if a group has under 2 rates.

    Noise makes a short follow-up look fast, so a third test holds the follow-up fixed.
    """
    import statsmodels.api as sm

    first, second = (group.dropna(subset="rate") for group in (first, second))
    if min(len(first), len(second)) < 2:
        return []
    welch = stats.ttest_ind(first["rate"], second["rate"], equal_var=False)
    ranks = stats.mannwhitneyu(first["rate"], second["rate"])
    rows = [
        ("rate_welch", first["rate"].mean() - second["rate"].mean(), welch.statistic, welch.pvalue),
        ("rate_mann_whitney", first["rate"].median() - second["rate"].median(), ranks.statistic, ranks.pvalue),
    ]
    both = pd.concat([first, second])
    design = np.column_stack([np.arange(len(both)) < len(first), np.ones(len(both)), 1 / both["follow_up"]])
    if len(both) > 4 and np.linalg.matrix_rank(design, rtol=1e-6) == 3:
        adjusted = sm.OLS(both["rate"].to_numpy(), design).fit(cov_type="HC3", use_t=True)
        rows.append(("rate_given_follow_up", adjusted.params[0], adjusted.tvalues[0], adjusted.pvalues[0]))
    return rows


def compare_groups(
    individuals: pd.DataFrame,
    groups: Sequence[str],
    residuals: Residuals,
    permutations: int,
    generator: np.random.Generator,
) -> pd.DataFrame:
    """Every test for every pair of groups. `individuals` (`group`, `rate`, `follow_up`) is in the residuals' order.

    With `change` and `age_spread` there is `permutation_rate` too. Subjects whose `matched` is False have no residuals.
    """
    rows: list[tuple[object, ...]] = []
    own_generator = generator.spawn(1)[0]  # leaves the other tests' draws as they are without this one
    matched = np.asarray(individuals.get("matched", np.ones(len(individuals), bool)))
    for pair in itertools.combinations(groups, 2):
        first, second = (np.flatnonzero(individuals["group"] == name) for name in pair)
        tests = rate_tests(individuals.iloc[first], individuals.iloc[second])
        if "change" in individuals:
            one, other = ((own["change"], own["age_spread"]) for own in map(individuals.take, (first, second)))
            if difference := permutation_rate(one, other, permutations, own_generator):
                rows.append((*pair, "permutation_rate", *difference))
        tests += permutation_test(residuals, first[matched[first]], second[matched[second]], permutations, generator)
        rows += [(*pair, *test, np.nan, np.nan) for test in tests]
    table = pd.DataFrame(rows, columns=[*COLUMNS, *INTERVAL])
    table["q"] = table["p"].fillna(1).groupby(table["test"]).transform(stats.false_discovery_control)
    return table[[*COLUMNS, "q", *INTERVAL]]
