"""A cohort's centiles. No control is judged by norms that it helped to fit."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from longshape.analysis.centiles.chart import SEXES, Chart, followed, support_of
from longshape.analysis.centiles.norms import Norms, Surfaces
from longshape.analysis.centiles.shares import LEVEL, coverage, doubts, shares
from longshape.analysis.centiles.surface import MAPS, mapped_subjects
from longshape.analysis.folders import own_folder
from longshape.cohort.problems import some
from longshape.cohort.values import apart
from longshape.core.errors import InputError
from longshape.io.records import Format
from longshape.io.tables import write_table
from longshape.io.visits import checked_visits
from longshape.stats.folds import deal
from longshape.stats.levels import level

FEWEST_CONTROLS = 30
FEWEST_TO_ADAPT = 10
CURVES = (5.0, 25.0, 50.0, 75.0, 95.0)
RECORD = "centiles.json"
DEVIATIONS_FILE = "deviations.npz"
DEVIATIONS_FORMAT = Format("file of surface deviations")
_FOLDS = 10

Part = tuple[Norms, pd.DataFrame]  # norms, and the visits that they judge


@dataclass(frozen=True, eq=False)
class Centiles:
    """The result.

    Attributes
    ----------
    norms : None if there are too few controls; `notes` then says so, and there are no tables.
    tables : `visits`, `change`, `curves`, `shares`, `coverage`, `maps` and `vertices`, as far as the cohort allows.
    deviations : for each map, z-scores with a row a subject and a column a vertex.
    notes : what was left out, and what to doubt.
    """

    norms: Norms | None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    deviations: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def save(self, folder: str | PathLike[str]) -> None:
        record: dict[str, Any] = {"controls": self.norms.chart.controls if self.norms else 0, "notes": self.notes}
        if self.norms:
            record |= {
                **self.norms.origin,
                "covariates": sorted({own.column for own in self.norms.chart.terms.covariates}),
            }
        with own_folder(folder, RECORD, record) as scratch:
            for name, table in self.tables.items():
                write_table(scratch / f"{name}.tsv", table)
            if self.norms:
                self.norms.save(scratch)
            if self.deviations:
                content = {
                    kind: {"subjects": list(table.index), "z": table.to_numpy(np.float32)}
                    for kind, table in self.deviations.items()
                }
                DEVIATIONS_FORMAT.save(scratch / DEVIATIONS_FILE, content)


def load_deviations(folder: Path) -> dict[str, pd.DataFrame]:
    """`Centiles.deviations` from a saved result."""
    content = DEVIATIONS_FORMAT.load(folder / DEVIATIONS_FILE)
    return {kind: pd.DataFrame(own["z"], own["subjects"]) for kind, own in content.items()}


def centiles(
    visits: pd.DataFrame,
    controls: Collection[str] = (),
    scanners: Sequence[str] = (),
    *,
    covariates: Sequence[str] = (),
    surfaces: Surfaces | None = None,
    saved: Norms | None = None,
    adapt: bool = False,
) -> Centiles:
    """Place every visit and subject among controls.

    Parameters
    ----------
    visits : `subject`, `age` in years, any measure as `volume`, and perhaps `sex`, covariates and scanner columns.
    controls : the subjects who are controls.
    scanners, covariates : columns of `visits`, such as a site and the head size; saved norms bring their own.
    surfaces : for maps.
    saved : norms to use in place of fitting any.
    adapt : whether this cohort's controls move the saved chart to its level and scanners.
    """
    controls = set(map(str, controls))
    covariates = [own.column for own in saved.chart.terms.covariates] if saved else covariates
    visits = _checked(visits, covariates, saved).assign(control=lambda table: table["subject"].isin(controls))
    own = visits[visits["control"]]
    count = own["subject"].nunique()
    if saved is None:
        if count < FEWEST_CONTROLS:
            reason = f"There are {count} controls, and centiles need {FEWEST_CONTROLS} or more."
            return Centiles(None, notes=[f"{reason} Count further groups as controls, or give a saved model."])
        support = support_of(visits["volume"])
        usable = own if support == "signed" else own[own["volume"] > 0]
        if usable["subject"].nunique() < FEWEST_CONTROLS or usable["volume"].nunique() < 3:
            reason = f"Centiles need {FEWEST_CONTROLS} controls whose values are not zero, and three different values."
            return Centiles(None, notes=[reason])
        kinds, notes = _possible_maps(own, surfaces)
        norms, parts = _held_out(
            visits, lambda seen: Norms.fit(seen, list(scanners), surfaces, kinds, covariates, support)
        )
    else:
        norms, notes = _carried_over(saved, visits, surfaces)
        parts = [(norms, visits)]
        if adapt and count < FEWEST_TO_ADAPT:
            notes.append(f"The saved chart is not adapted: that needs {FEWEST_TO_ADAPT} controls, not {count}.")
        elif adapt:
            norms, parts = _held_out(visits, norms.adapted)

    notes += _readings(norms.chart, visits)
    tables = {"visits": _gathered([part.chart.place_visits(rows) for part, rows in parts], controls)}
    first, last = norms.chart.terms.knots[[0, -1]]
    tables["visits"]["extrapolated"] = ~tables["visits"]["age"].between(first, last)
    if norms.chart.followed < FEWEST_CONTROLS:
        notes.append(f"Change has no centiles: {norms.chart.followed} controls have follow-up, not {FEWEST_CONTROLS}.")
    elif changes := [
        part.chart.place_changes(rows) for part, rows in parts if len(followed(part.chart.modelled(rows)))
    ]:
        tables["change"] = _gathered(changes, controls)
    ages = np.linspace(min(first, visits["age"].min()), max(last, visits["age"].max()), 41)
    known = {*SEXES, *norms.chart.terms.sexes}
    stated = {sex if sex in known else "unknown" for sex in map(level, visits.get("sex", [""]))}
    sexes = sorted(stated | ({"unknown"} if stated - set(SEXES) else set()))
    tables["curves"] = pd.concat([norms.chart.curves(ages, sex, CURVES) for sex in sexes], ignore_index=True)
    deviations: dict[str, pd.DataFrame] = {}
    if surfaces and norms.maps:
        deviations, tables["maps"], tables["vertices"] = _maps(parts, surfaces, controls)
        if surfaces.places is not None:
            tables |= {name: tables[name].merge(surfaces.places, how="left") for name in ("maps", "vertices")}
    tables["shares"] = shares(visits, tables, norms.chart)
    if count:
        tables["coverage"] = coverage(visits, tables["visits"])
    return Centiles(norms, tables, deviations, notes + doubts(tables))


def _checked(visits: pd.DataFrame, covariates: Sequence[str], saved: Norms | None) -> pd.DataFrame:
    visits = checked_visits(visits, ["volume", *covariates])
    values = visits["volume"]
    support = saved.chart.support if saved else "with zeros" if apart(values.to_numpy(float)) else "signed"
    valid = values.abs().between(1e-300, 1e300) & ((values > 0) | (support == "signed"))
    if not (valid := valid | ((values == 0) & (support != "positive"))).all():
        row = visits[~valid].iloc[0]
        remedy = "Give positive values like the chart's others, or declare it a code for no value"
        raise InputError(f"a visit's volume is {row['volume']:g}", remedy, subject=row["subject"])
    return visits.sort_values(["subject", "age"], ignore_index=True)


def _readings(chart: Chart, visits: pd.DataFrame) -> list[str]:
    """Notes on the kind of chart, and on what it does not know of some visits."""
    notes, terms = [], chart.terms
    if chart.support == "signed":
        notes.append("The measure has values below 0, so it is charted as it is, and its change is in its own unit.")
    elif zeros := (visits["volume"] == 0).sum():
        notes.append(
            f"{zeros} values are 0. Each has the middle centile of the zeros at its age, and counts in no change."
        )
    sexes = visits.get("sex", pd.Series("", visits.index)).map(level)
    if terms.sexes and (unknown := ~sexes.isin(terms.sexes)).any():
        if (other := unknown & (sexes != "")).mean() > 0.5 * sexes.isin(terms.sexes).mean():
            problem = (
                f"the chart's sexes are {some(list(terms.sexes))}, and the table has {some(sorted(set(sexes[other])))}"
            )
            raise InputError(problem, "Code sex alike, or explain the numbers with --codes or `cohort.codes.sex`")
        notes.append(f"{unknown.sum()} visits have no known sex, and are placed between the sexes.")
    columns = {
        own.column: (own, values) for own, values in zip(terms.covariates, terms.standardized(visits).T, strict=True)
    }
    for name, (own, values) in columns.items():
        if lacking := np.isnan(values).sum():
            notes.append(f"{lacking} visits have no `{name}`, so their range is wider.")
        if not own.level and (far := (np.abs(values) > 6).sum()):
            notes.append(f"{far} visits have a `{name}` more than 6 sd from the controls'. Check its unit.")
    return notes


def _possible_maps(controls: pd.DataFrame, surfaces: Surfaces | None) -> tuple[list[str], list[str]]:
    """The maps that have enough controls, and a note on each of the others."""
    counts = {kind: mapped_subjects(kind, surfaces.measures, controls) for kind in MAPS} if surfaces else {}
    few = {kind: count for kind, count in counts.items() if count < FEWEST_CONTROLS}
    notes = [f"There are no maps of {kind}: {few[kind]} controls have one, not {FEWEST_CONTROLS}." for kind in few]
    return [kind for kind in counts if kind not in few], notes


def _carried_over(saved: Norms, visits: pd.DataFrame, surfaces: Surfaces | None) -> tuple[Norms, list[str]]:
    """What of the saved norms applies to this cohort, and notes on the rest."""
    notes = []
    known = saved.chart.terms.levels
    levels = known.extended(visits)
    pairs = list(zip(levels.owners, levels.names, strict=True))[len(known.names) :]
    if new := [f"{levels.columns[family]} {name}" for family, name in pairs]:
        notes.append(f"The saved model has not seen {some(new)}, so it allows a wider range there.")
    if surfaces and not (saved.maps and saved.shares_template(surfaces)):
        remedy = " Its own are on another study's template; fit it again for the standard one." * bool(saved.maps)
        notes.append(f"There are no maps: the saved model has none on this surface.{remedy}")
        saved = replace(saved, maps=[])
    return saved, notes


def _held_out(visits: pd.DataFrame, learn: Callable[[pd.DataFrame], Norms]) -> tuple[Norms, list[Part]]:
    """The norms of all controls, which judge the others; and those of all but a fold, which judge that fold."""
    own = visits[visits["control"]]
    folds = deal(own["subject"], _FOLDS, seed=0)
    norms = learn(own)
    parts = [(learn(own[folds != fold]), own[folds == fold]) for fold in np.unique(folds)]
    return norms, parts + [(norms, visits[~visits["control"]])] * (len(own) < len(visits))


def _gathered(parts: list[pd.DataFrame], controls: Collection[str]) -> pd.DataFrame:
    table = pd.concat(parts).sort_values("subject", kind="stable", ignore_index=True)
    return table.assign(centile=100 * ndtr(table["z"]), control=table["subject"].isin(controls))


def _maps(
    parts: list[Part], surfaces: Surfaces, controls: Collection[str]
) -> tuple[dict[str, pd.DataFrame], pd.DataFrame, pd.DataFrame]:
    """The deviations, a table with a row a subject and map, and one with a row a flagged vertex."""
    deviations, summaries, flagged = {}, [], []
    for index, kind in enumerate(norm.kind for norm in parts[0][0].maps):
        norms = [(part.maps[index], rows) for part, rows in parts if mapped_subjects(kind, surfaces.measures, rows)]
        if not norms:
            continue
        found = [norm.deviations(surfaces.measures, rows) for norm, rows in norms]
        deviations[kind] = pd.concat(found).sort_index()
        p = pd.concat(norm.p_values(own) for (norm, _), own in zip(norms, found, strict=True)).sort_index().to_numpy()
        z = deviations[kind].to_numpy()
        subjects = deviations[kind].index
        peaks = np.abs(z).argmax(1)
        summary = {"subject": subjects, "map": kind, "vertex": peaks, "z": z[np.arange(len(z)), peaks], "p": p.min(1)}
        summaries.append(pd.DataFrame(summary).assign(flagged_vertices=(p <= LEVEL).sum(1)))
        rows, vertices = np.nonzero(p <= LEVEL)
        marks = {"subject": subjects[rows], "map": kind, "vertex": vertices, "z": z[p <= LEVEL], "p": p[p <= LEVEL]}
        flagged.append(pd.DataFrame(marks))
    maps = pd.concat(summaries, ignore_index=True)
    return deviations, maps.assign(control=maps["subject"].isin(controls)), pd.concat(flagged, ignore_index=True)
