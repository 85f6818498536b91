"""False findings, coverage and power of `permutation_rate` on synthetic cohorts of outlines, beside other tests.

    python benchmarks/hgm_rates.py [COHORTS]

Patients differ from controls in their trend across ages, in the spread of their rates and in follow-up. Each cohort has
controls and two sets of patients: one at the controls' mean rate, and a faster one. Every subject's geodesic is fitted
to the outlines as `longshape hgm` fits it. The groups' geodesics are not, since `permutation_rate` does not use them.
The other tests get 100 × the log of each outline's area.
"""

import sys
import time
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

from longshape.core.shapes import Shape
from longshape.core.threads import Workers
from longshape.estimation.start.template import control_points, observe
from longshape.hgm.comparison import Residuals, permutation_test
from longshape.hgm.euclidean import fit_group_line, individual_lines
from longshape.hgm.rates import group_rate, permutation_rate
from longshape.hgm.surfaces.change import own_change
from longshape.models.dataset import Dataset
from longshape.models.settings import Settings as Geometry


class Group(NamedTuple):
    """Rates and the trend of first visits across ages are in % of area a year."""

    subjects: int
    rate: float
    rate_sd: float
    trend: float
    years: tuple[float, ...]  # the schedule, of which each subject attends two visits or more


GROUPS = {
    "controls": Group(16, -2.0, 0.8, -2.0, (0, 1, 2, 4, 6)),
    "same": Group(12, -2.0, 1.6, 0.5, (0, 0.5, 1, 2)),
    "faster": Group(12, -4.0, 1.6, 0.5, (0, 0.5, 1, 2)),
}
POINTS = 16
PERMUTATIONS = 99


def outline(level, stretch, generator):
    """An ellipse of 100 × log area `level`, with a scan's even erosion (1 % of area) and a rough edge."""
    angles = np.linspace(0, 2 * np.pi, POINTS, endpoint=False)
    radii = 10 * np.exp((level + generator.normal(0, 1)) / 200) + generator.normal(0, 0.05, POINTS)
    points = radii[:, None] * np.column_stack([stretch * np.cos(angles), np.sin(angles) / stretch])
    return Shape(points, np.column_stack([np.arange(POINTS), np.roll(np.arange(POINTS), -1)]))


def draw(generator):
    for name, group in GROUPS.items():
        for number in range(group.subjects):
            entry, stretch = generator.uniform(60, 85), generator.normal(1.3, 0.05)
            level = group.trend * (entry - 72) + generator.normal(0, 8)
            rate = generator.normal(group.rate, group.rate_sd)
            for year in group.years[: generator.integers(2, len(group.years) + 1)]:
                yield f"{name}-{number}", entry + year, outline(level + rate * year, stretch, generator)


def fitted_changes(data, workers):
    cohort = observe(data, Geometry(), workers)
    controls = control_points(cohort.template, cohort.width, None)
    changes = [own_change(cohort, number, controls).percent for number in range(len(data.subjects))]
    groups = [subject.split("-")[0] for subject in data.subjects]
    return pd.DataFrame({"group": groups, "change": changes, "spread": data.age_spreads})


def mixed_model(visits):
    """Random intercepts and slopes in years since entry, with each group's own trend across ages at entry."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = smf.mixedlm("size ~ patient * (years + entry)", visits, groups="subject", re_formula="~years").fit()
    return fit.params["patient:years"], fit.pvalues["patient:years"], *fit.conf_int().loc["patient:years"]


def slope_test(visits, generator):
    lines = individual_lines(visits, "size")
    pooled, times = fit_group_line(lines, 72.0), lines["age"].to_numpy() - 72
    gaps = np.r_[lines["intercept"] - pooled.intercept - pooled.slope * times, lines["slope"] - pooled.slope]
    around = Residuals(np.outer(gaps, gaps), times, np.ones(len(lines), bool), pooled.intercept_sd, pooled.slope_sd)
    controls = lines["subject"].str.startswith("controls")
    return permutation_test(around, np.flatnonzero(~controls), np.flatnonzero(controls), PERMUTATIONS, generator)[1][3]


def trial(seed, workers):
    """Rows (patients, method, truth, estimate, p, low, high)."""
    generator = np.random.default_rng(seed)
    data = Dataset.of(draw(generator))
    own = {name: (table["change"], table["spread"]) for name, table in fitted_changes(data, workers).groupby("group")}
    visits = pd.DataFrame({"subject": np.array(data.subjects)[data.owners], "age": data.ages})
    first, groups = visits.groupby("subject")["age"].transform("min"), visits["subject"].str.split("-").str[0]
    visits = visits.assign(years=visits["age"] - first, entry=(first - 72) / 10, patient=1.0 * (groups != "controls"))
    visits["size"] = [100 * np.log(shape.volume) for shape in data.shapes]
    for name, group in GROUPS.items():
        rate = group_rate(*own[name])
        yield name, "the group's rate", group.rate, rate.change, np.nan, rate.low, rate.high
        if name == "controls":
            continue
        truth, pair = group.rate - GROUPS["controls"].rate, visits[groups.isin([name, "controls"])]
        found = permutation_rate(own[name], own["controls"], 999, generator)
        yield name, "permutation_rate", truth, found.effect, found.p, found.low, found.high
        yield name, "mixed model", truth, *mixed_model(pair)
        yield name, "permutation_slope", truth, np.nan, slope_test(pair, generator), np.nan, np.nan


if __name__ == "__main__":
    cohorts = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    with Workers(1) as workers:
        rows = [row for seed in range(cohorts) for row in trial(seed, workers)]
    table = pd.DataFrame(rows, columns=["group", "method", "truth", "estimate", "p", "low", "high"])
    table["rejects"] = (table["p"] <= 0.05).astype(float).where(table["p"].notna())
    table["covers"] = table["truth"].between(table["low"], table["high"]).astype(float).where(table["low"].notna())
    print(table.groupby(["method", "group"])[["truth", "estimate", "rejects", "covers"]].mean().round(3).to_string())
    print(f"{cohorts} cohorts, {time.process_time():.0f} CPU seconds")
