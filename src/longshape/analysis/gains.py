"""What a structure's shape adds to its volume, on subjects from whom nothing was learnt.

Shape is the displacement's coefficients on the surface's smoothest modes. Each task is solved twice by one method and
on the same folds: from volume, and from volume with those modes (`ridge`).
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from longshape.analysis.groups import diagnostic_groups, group_column
from longshape.analysis.ridge import anchored_ridge
from longshape.analysis.surfaces.distances import has_volume
from longshape.analysis.trials.pilot import Pilot
from longshape.analysis.trials.plan import plan_trial
from longshape.analysis.trials.protocol import Protocol
from longshape.analysis.trials.sources import run_pilot
from longshape.core.shapes import Array
from longshape.io.shapes import read_shape
from longshape.io.tables import read_result
from longshape.stats.folds import deal
from longshape.stats.forecasts import Baselines, error_ratio
from longshape.stats.lines import OwnLines
from longshape.stats.series import series_in

COLUMNS = ["task", "score", "subjects", "volume", "shape", "comparison", "gain", "low", "high", "shape_helps", "note"]
FEWEST = 20  # subjects for a forecast, and half as many in each group for a diagnosis
_RESAMPLES = 2000

Row = dict[str, Any]


def gains_for_run(folder: Path, scanners: Sequence[str], trial: Mapping[str, Any]) -> pd.DataFrame:
    """`shape_gains.tsv` of the structure whose results are in `folder`; `trial` is the config's block."""
    if not has_volume(read_shape(folder / "reference.vtk")):
        return pd.DataFrame([{"task": "all", "note": "these shapes enclose no volume"}], columns=COLUMNS)
    settings = {"structures": [folder.name], "scores": [], "scanner": scanners, "cofactors": ["sex"], "stage": False}
    subjects = read_result(folder.parent / "cohort" / "subjects.tsv")
    groups = diagnostic_groups(subjects, group_column(subjects))
    return shape_gains(run_pilot(folder.parent, settings), folder.name, groups, Protocol.of(trial))


def shape_gains(pilot: Pilot, structure: str, groups: Mapping[str, Sequence[str]], protocol: Protocol) -> pd.DataFrame:
    """A row a task. The `pilot` has the outcome `structure`, in per cent, and the composite of its shape."""
    if not (columns := list(pilot.composites.get(f"{structure} shape", ()))):
        return pd.DataFrame([{"task": "all", "note": "these shapes have no surface"}], columns=COLUMNS)
    scans = pilot.visits.dropna(subset=columns).sort_values(["subject", "age"], ignore_index=True)
    known = scans.groupby("subject", sort=False)[list(pilot.predictors)].first()
    rows = [_diagnosis(scans, columns, known, groups, protocol), _forecast(scans, columns, known, protocol)]
    return pd.DataFrame([*rows, *_trial(pilot, structure, protocol)], columns=COLUMNS)


def _fitted(anchors: Array, modes: Array, target: Array, training: np.ndarray) -> Array:
    """(s, 2) from the `anchors` alone and with the `modes`, as learnt from the `training` subjects."""
    modes = (modes - modes[training].mean(0)) / np.maximum(modes[training].std(0), 1e-12)
    parts = modes[:, :0], modes
    return np.column_stack(
        [
            np.hstack([anchors, own]) @ anchored_ridge(anchors[training], own[training], target[training])
            for own in parts
        ]
    )


def _diagnosis(
    scans: pd.DataFrame,
    columns: list[str],
    known: pd.DataFrame,
    groups: Mapping[str, Sequence[str]],
    protocol: Protocol,
) -> Row:
    """The controls, or else the largest group, against the others: a linear discriminant of the first scan."""
    first = scans.groupby("subject").first()
    first = first[first.index.isin([subject for own in groups.values() for subject in own])]
    base = "CN" if "CN" in groups else max(groups, key=lambda name: len(groups[name]), default="")
    other = ~first.index.isin(groups.get(base, ()))
    if min(other.sum(), (~other).sum()) < FEWEST / 2:
        return {"task": "diagnosis", "note": f"that needs two diagnostic groups of {FEWEST // 2} subjects"}
    given = pd.get_dummies(known.loc[first.index].infer_objects(), dtype=float).fillna(0) if known.size else first[[]]
    anchors = np.column_stack([np.ones(len(first)), first[["age", columns[0]]], given]).astype(float)
    folds, scores = deal(first.index, protocol.folds, protocol.seed, other), np.empty((len(first), 2))
    for tested in folds == np.unique(folds)[:, None]:
        scores[tested] = _fitted(anchors, first[columns[1:]].to_numpy(float), 1.0 * other, ~tested)[tested]
    rng = np.random.default_rng(protocol.seed)
    drawn = [np.vstack([own, rng.choice(own, (_RESAMPLES, len(own)))]) for own in map(np.flatnonzero, (other, ~other))]
    ranks = stats.rankdata(scores[np.hstack(drawn)], axis=1)[:, : other.sum()]
    areas = (ranks.mean(1) - (other.sum() + 1) / 2) / (~other).sum()
    low, high = np.quantile(np.diff(areas[1:]), [0.025, 0.975])
    row = {"task": "diagnosis", "score": "AUC", "subjects": len(first), "volume": areas[0, 0], "shape": areas[0, 1]}
    row |= {"comparison": "difference", "gain": areas[0, 1] - areas[0, 0], "low": low, "high": high}
    others = " or ".join(name for name in groups if name != base)
    return row | {"shape_helps": low > 0, "note": f"{others} against {base}, from the first scan"}


def _forecast(scans: pd.DataFrame, columns: list[str], known: pd.DataFrame, protocol: Protocol) -> Row:
    """The last volume from the first half of follow-up: a mixed model, whose errors the modes may foretell."""
    whole = series_in(scans)
    if whole.followed.sum() < FEWEST:
        return {"task": "forecast", "note": f"that needs {FEWEST} subjects with follow-up"}
    scans = scans[whole.followed[whole.owners]].assign(value=lambda table: table[columns[0]])
    series = series_in(scans)
    seen, last = scans[series.years <= series.follow_up[series.owners] / 2], scans.iloc[series.bounds[1:] - 1]
    early, ages, observed = series_in(seen), last["age"].to_numpy(float), last["value"].to_numpy(float)
    lines, ahead = OwnLines.of(early, seen[columns[1:]].to_numpy(float)), (ages - early.mean_ages)[:, None]
    modes = np.hstack(
        [lines.means - lines.means.mean(0), (lines.slopes - lines.mean_slopes) * lines.reliabilities[:, None]]
    )
    levels = early.means(seen["value"].to_numpy(float))
    folds, errors = deal(series.subjects, protocol.folds, protocol.seed), np.empty((len(ages), 2))
    for tested in folds == np.unique(folds)[:, None]:
        baseline = Baselines.fit(scans[~tested[series.owners]], cofactors=known)
        forecasts = baseline.predict(seen, series.subjects, ages)["mixed_model"].to_numpy()
        missed, anchors = observed - forecasts, np.column_stack([np.ones_like(ages), ahead, forecasts - levels])
        errors[tested] = (_fitted(anchors, ahead * modes, missed, ~tested) - missed[:, None])[tested]
    ratio, low, high = error_ratio(pd.Series(errors[:, 1]), pd.Series(errors[:, 0]), protocol.seed).values()
    row: Row = {"task": "forecast", "score": "mean absolute error, %", "subjects": len(ages)}
    row |= dict(zip(("volume", "shape"), np.abs(errors).mean(0), strict=True))
    row |= {"comparison": "ratio", "gain": ratio, "low": low, "high": high, "shape_helps": high < 1}
    return row | {"note": "the last volume, from the first half of follow-up"}


def _trial(pilot: Pilot, structure: str, protocol: Protocol) -> list[Row]:
    """Where too few meet the protocol's entry, anyone may enter."""
    pilot = replace(pilot, outcomes={structure: "volume"}, stages=None)
    for entry in protocol.entry, {}:
        if (plan := plan_trial(pilot, replace(protocol, entry=entry, enrol=1))).tables:
            break
    else:
        return [{"task": "trial", "note": "too few subjects have follow-up"}]
    rows: list[Row] = []
    for own in plan.tables["sizes"].query("kind == 'composite' and reference == @structure").itertuples():
        volume = plan.tables["sizes"].query("outcome == @structure and slowing_of == @own.slowing_of").iloc[0]
        row = {"task": "trial", "score": "subjects an arm", "subjects": own.pilot_subjects, "comparison": "ratio"}
        row |= {"volume": volume["subjects_an_arm"], "shape": own.subjects_an_arm, "gain": own.over_reference}
        row |= {
            "low": own.over_reference_low,
            "high": own.over_reference_high,
            "shape_helps": own.over_reference_high < 1,
        }
        rows.append(row | {"note": f"{own.slowing_of}; open to {plan.protocol.entry_text()}"})
    return rows or [{"task": "trial", "note": "too few subjects change"}]
