"""False findings, coverage and power of the cofactor tests, over synthetic cohorts with a real one's troubles.

    python benchmarks/false_findings.py [COHORTS] [--first SEED] [--subjects N] [--method papers] [--rows FILE]

Every cohort is fitted from its outlines (tests/troubled.py), with one round of the geometry. `--rows` keeps each
cohort's results, so that a run can be continued.
"""

import argparse
import logging
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from reporting import measured
from troubled import COFACTORS, EARLIER, FASTER, RATE, troubled_cohort

import longshape
from longshape.analysis.statistics.cofactors import cofactor_tests
from longshape.analysis.statistics.design import Choices
from longshape.analysis.statistics.maps import effect_maps, summarize

NULL = ["schooled", "moved"]
PLANTED = {"acceleration": ("carrier", FASTER), "onset_age": ("early", -EARLIER)}  # the mean pace is 1
PLANTED |= {"sources": ("female", np.nan), "shape": ("female", np.nan), "change": ("carrier", np.nan)}


def mixed_model(cohort):
    """The slopes' terms, as effects on pace."""
    data = cohort.data
    visits = cohort.subjects.iloc[data.owners].assign(scanner=data.columns["scanner"], years=data.ages)
    visits["years"] -= visits["baseline_age"]
    visits["size"] = -np.log([shape.volume for shape in data.shapes]) / RATE
    formula = f"size ~ years * ({' + '.join(COFACTORS)}) + scanner"
    with warnings.catch_warnings(action="ignore"):
        fit = smf.mixedlm(formula, visits.reset_index(), groups="subject", re_formula="~years").fit(
            method="lbfgs", reml=False, pgtol=1e-3
        )
    terms = [f"years:{name}" for name in COFACTORS]
    low, high = fit.conf_int().loc[terms].to_numpy().T
    rows = {"cofactor": COFACTORS, "effect": fit.params[terms].to_numpy(), "p": fit.pvalues[terms].to_numpy()}
    return pd.DataFrame(rows).assign(effect_low=low, effect_high=high, test="mixed model", parameter="acceleration")


def one_cohort(seed, subjects, method):
    cohort, choices = troubled_cohort(subjects, seed), Choices(COFACTORS, permutations=199, seed=seed)
    iterations = 1 if method == "clinical" else 10
    settings = {"sources": 2, "metric": "landmark", "method": method, "max_iterations": iterations, "threads": 1}
    fit = longshape.calibrate(cohort.data, **settings)
    rows, weights = fit.individuals, getattr(fit.personalization, "weights", None)
    maps = effect_maps(measured(fit.model, rows, cohort.data, weights)[1], cohort.subjects, choices, rows)[0]
    maps = summarize(maps).rename(columns={"measure": "parameter"}).assign(test="map")
    tests = pd.concat([cofactor_tests(rows, cohort.subjects, choices)[0], maps, mixed_model(cohort)])
    tests = tests[tests["parameter"].isin(list(PLANTED))]
    true = cohort.subjects["pace"] / cohort.subjects["pace"].mean()
    return tests[["test", "parameter", "cofactor", "effect", "effect_low", "effect_high", "p"]].assign(
        seed=seed,
        pace_correlation=np.corrcoef(rows["acceleration"], true)[0, 1],
        pace_coverage=true.between(rows["acceleration_low"], rows["acceleration_high"]).mean(),
    )


def summary(tests):
    rows = []
    for (test, parameter), own in tests.groupby(["test", "parameter"], sort=False):
        name, size = PLANTED[parameter]
        planted = own[own["cofactor"] == name]
        row = {"test": test, "of": parameter}
        row |= {f"false: {null}": 100 * (own["p"][own["cofactor"] == null] <= 0.05).mean() for null in NULL}
        row["power"] = 100 * (planted["p"] <= 0.05).mean()
        if np.isfinite(size):
            row["coverage"] = 100 * ((planted["effect_low"] <= size) & (size <= planted["effect_high"])).mean()
            row["size"] = 100 * planted["effect"].mean() / size
        rows.append(row)
    return pd.DataFrame(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cohorts", type=int, nargs="?", default=200)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--subjects", type=int, default=80)
    parser.add_argument("--method", choices=["clinical", "papers"], default="clinical")
    parser.add_argument("--rows", type=Path)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    tables = [pd.read_csv(options.rows, sep="\t")] if options.rows and options.rows.exists() else []
    for seed in range(tables[0]["seed"].nunique() if tables else 0, options.cohorts):
        tables.append(one_cohort(options.first + seed, options.subjects, options.method))
        if options.rows:
            pd.concat(tables).to_csv(options.rows, sep="\t", index=False)
    found = pd.concat(tables)
    count = found["seed"].nunique()
    print(f"{count} cohorts, in per cent; a rate of 5 or 95 is known to ±{196 * np.sqrt(0.0475 / count):.1f}")
    print(summary(found).round(1).to_string(index=False))
    print(found[["pace_correlation", "pace_coverage"]].mean().round(3).to_string())
