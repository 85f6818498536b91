"""How often each cofactor test rejects when the cofactor has no effect."""

import numpy as np
import pandas as pd
from reporting import people
from synthetic import outline

from longshape.analysis.statistics.cofactors import design_tests, diagnosis_tests
from longshape.analysis.statistics.design import Choices, build_designs
from longshape.analysis.statistics.maps import slope_tests
from longshape.analysis.statistics.unshrunk import SlopeRegression


def null_rates(repeats, subjects=50, sources=2, seed=0):
    """The share of p-values at or below 0.05, by test and parameter.

    APOE4 dose has three levels and no effect. Education, the confounder, acts on the sources and the map. Pace is
    skewed, the sources are correlated, and the map is smooth, with weights that differ between subjects.
    """
    rng = np.random.default_rng(seed)
    table = people(subjects, rng)
    table["education"] += 2 * table["apoe4_dose"]
    choices = Choices(["apoe4_dose"], ["education"], permutations=99)
    ((design,), _), table = build_designs(table, choices), table.set_index("subject")
    confounded, weights = table["education"].to_numpy()[:, None], rng.uniform(0.2, 2, subjects)
    nuisance, rows = np.c_[design.nuisance, design.tested[:, 1]], []
    for repeat in range(repeats):
        values = rng.normal(size=(subjects, sources)).cumsum(1) + confounded
        parameters = pd.DataFrame(values, table.index, [f"source_{index + 1}" for index in range(sources)])
        parameters = parameters.assign(
            acceleration=rng.lognormal(0, 0.3, subjects), onset_age=rng.normal(75, 5, subjects)
        )
        rows += design_tests(parameters, design, Choices(permutations=99, seed=repeat))
        rows += diagnosis_tests(parameters["onset_age"], table)
        field = rng.normal(size=(subjects, 30)).cumsum(1) / np.sqrt(weights)[:, None] + confounded
        columns = np.c_[design.tested[:, 0], nuisance]
        regression = SlopeRegression(field, weights / weights.max(), columns, [])
        corrected = slope_tests(outline(30), regression, columns, np.empty((subjects, 0)), 99, rng)["p_corrected"]
        rows.append({"test": "map", "parameter": "any vertex", "p": corrected.min()})
    found = pd.DataFrame(rows)
    return (found["p"] <= 0.05).groupby([found["test"], found["parameter"]]).mean()
