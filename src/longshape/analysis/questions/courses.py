"""What a question's model says of each visit and each group, for pictures."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from longshape.core.shapes import Array
from longshape.stats.design import Design
from longshape.stats.levels import level

FITTED = ["outcome", "subject", "years", "group", "observed", "fitted", "residual"]
COURSES = ["outcome", "group", "years", "value", "low", "high"]
MOST_GROUPS = 8
_POINTS, _MOST_SUBJECTS = 15, 300  # of a course, and averaged in it


def courses(design: Design, reported: list[str], outcomes: Mapping[str, Array]) -> dict[str, pd.DataFrame]:
    """The tables `fitted` and `courses` of some `outcomes` (v,).

    `fitted` includes the subjects' own effects. A group's course is the mean over its subjects of the fixed part, with
    their other columns as at the first visit, and has the model's 95 % interval.
    """
    if not outcomes:
        return {"fitted": pd.DataFrame(columns=FITTED), "courses": pd.DataFrame(columns=COURSES)}
    visits, groups = design.visits, _groups(design, reported)
    grids = []
    for name, own in visits.groupby(groups):
        first = own.sort_values("years").drop_duplicates("subject")
        first = first.iloc[:: -(-len(first) // _MOST_SUBJECTS)]
        years = np.linspace(own["years"].min(), own["years"].quantile(0.98), _POINTS)
        later = first.iloc[np.tile(np.arange(len(first)), _POINTS)].assign(years=years.repeat(len(first)))
        means = design.matrix(later.assign(age=later["baseline_age"] + later["years"]))
        grids.append((name, years, means.reshape(_POINTS, len(first), -1).mean(1)))
    fitted, lines = [], []
    for outcome, values in outcomes.items():
        fit = design.model.fit(values[None])
        residuals = design.model.residuals(fit, values)
        own = visits[["subject", "years"]].assign(outcome=outcome, group=groups, observed=values, residual=residuals)
        fitted.append(own.assign(fitted=values - residuals).dropna(subset="observed"))
        for name, years, rows in grids:
            means, margins = rows @ fit.effects[0], 1.96 * np.sqrt(np.abs((rows @ fit.covariance[0] * rows).sum(1)))
            columns = outcome, name, years, means, means - margins, means + margins
            lines.append(pd.DataFrame(dict(zip(COURSES, columns, strict=True))))
    return {"fitted": pd.concat(fitted)[FITTED], "courses": pd.concat(lines)}


def _groups(design: Design, reported: list[str]) -> pd.Series:
    """Each visit's group, from the reported terms' columns at its subject's first visit. Numbers are halved."""
    keys = [key for name, own in zip(design.terms, design.atoms, strict=False) if name in reported for key in own]
    names = dict.fromkeys(name for key in keys for name in design.formula.atoms[key].columns)
    first = design.visits.sort_values("years").drop_duplicates("subject").set_index("subject")
    groups = pd.Series("", first.index, object)
    for name in (name for name in names if name not in ("years", "age", "subject")):
        column = first[name]
        if column.dtype.kind == "f" and column.nunique() > 4:
            labels = np.where(column > column.median(), f"> {column.median():.4g}", f"≤ {column.median():.4g}")
        else:
            labels = column.astype(object).map(level).to_numpy()
        finer = groups.where(groups == "", groups + ", ") + f"{name} " + labels.astype(object)
        groups = finer if finer.nunique() <= MOST_GROUPS else groups
    return design.visits["subject"].astype(object).map(groups.replace("", "all"))
