"""Surface maps: the mean yearly change, and each cofactor's effect at every vertex. See docs/surfaces.md."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from longshape.analysis.statistics.cofactors import generator, modelled_subjects, provenance
from longshape.analysis.statistics.design import Choices, Design, build_designs
from longshape.analysis.statistics.timing_tests import with_scanners
from longshape.analysis.statistics.unshrunk import Readings, SlopeRegression, widened
from longshape.analysis.surfaces.clusters import LEVEL, clusters
from longshape.analysis.surfaces.files import load_surface, save_fields
from longshape.analysis.surfaces.geometry import has_normals, mean_course, outward, shifted
from longshape.analysis.surfaces.measures import Measures, on_surface
from longshape.analysis.surfaces.mesh import vertex_areas
from longshape.analysis.surfaces.standard import Surface
from longshape.analysis.surfaces.tfce import corrected_p, score_statistics
from longshape.core.shapes import Array, Shape
from longshape.io.atomic import atomic_folder, write_json
from longshape.io.shapes import write_shape
from longshape.io.tables import read_result, write_table
from longshape.models.longitudinal import Model
from longshape.models.storage import MODEL_FILE, load_model
from longshape.stats.inference import false_discovery_rate

SUMMARY = ["map", "measure", "cofactor", "level", "reference", "n", "peak_effect", "inward", "outward", "p", "q"]
VERTICES = ["map", "vertex", "effect", "t", "p", "p_corrected", "q"]


@dataclass(frozen=True, eq=False)
class EffectMap:
    """One contrast on one measure. `vertices` has a row a vertex, as `slope_tests` gives it."""

    measure: str
    cofactor: str
    level: str
    reference: str
    n: int
    vertices: pd.DataFrame


def slope_tests(
    surface: Shape,
    regression: SlopeRegression,
    design: Array,
    scanner_errors: Array,
    resamplings: int,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """The first column of `design` at each vertex, with robust errors; `scanner_errors` (s, e) are shared by them all.

    `p_corrected` holds the family-wise error over the vertices, and `q` is their false discovery rate.
    """
    found = regression.effects(design, 1)
    effect, shared = np.nan_to_num(found.values[0]), found.pulls[0] @ scanner_errors
    scores = np.vstack([found.influences[0], np.outer(shared, np.ones_like(effect))])
    t = effect / np.sqrt(np.square(scores).sum(0) + 1e-200)
    p = 2 * stats.t.sf(np.abs(t), found.freedom[0])
    corrected = corrected_p(surface, score_statistics(t, found.freedom[0]), scores, resamplings, rng)
    columns = {"effect": effect, "t": t, "p": p, "p_corrected": corrected, "q": false_discovery_rate(p)}
    return pd.DataFrame({"vertex": np.arange(len(t))} | columns)


def effect_maps(
    measures: Measures, subjects: pd.DataFrame, choices: Choices, individuals: pd.DataFrame | None = None
) -> tuple[list[EffectMap], list[str]]:
    """A map for each measure and contrast, and the warnings that only the subjects with follow-up give rise to.

    With the model's `individuals`, the maps allow for scanners and for who leaves the study early, as the tests do.
    """
    if measures.template is None:
        return [], []
    maps: list[EffectMap] = []
    names, doubts = pd.Index(measures.subjects), {}
    readings = None if individuals is None else Readings.of(individuals, subjects)
    for measure, weights in ("shape", np.ones(len(names))), ("change", measures.change_weights()):
        table = modelled_subjects(subjects, list(names[weights > 0]))
        designs, doubts[measure] = build_designs(table, choices, strict=False)
        for design in designs:
            rows = names.get_indexer(design.subjects)
            own = None if readings is None else readings.loc(design.subjects)
            design = _adjusted(design, table, own if measure == "shape" else None)
            for column, (level, reference) in enumerate(design.contrasts):
                others = np.delete(design.tested, column, axis=1)
                columns = np.column_stack([design.tested[:, column], design.nuisance, others])
                values, rng = getattr(measures, measure)[rows], generator(choices.seed, design.term.name)
                if own is None or measure == "shape":
                    regression = SlopeRegression(values, weights[rows] / weights.max(), columns, [])
                    errors = np.empty((len(rows), 0))
                else:
                    regression = SlopeRegression(values, own.column("weight"), columns, own.at_entry())
                    # A scanner's error at a vertex is to that in a reading as their noises are.
                    ratios = measures.change_variance[rows] * own.column("acceleration_precision")
                    errors = np.sqrt(np.median(ratios)) * own.scanner_errors
                vertices = slope_tests(measures.template, regression, columns, errors, choices.permutations, rng)
                maps.append(EffectMap(measure, design.term.name, level, reference, len(rows), vertices))
    return maps, [f"In the maps of yearly change: {text}" for text in doubts["change"] if text not in doubts["shape"]]


def _adjusted(design: Design, subjects: pd.DataFrame, readings: Readings | None) -> Design:
    """With the age at entry among the nuisance, and with `readings` the scanners at entry."""
    if readings is not None:
        design = replace(design, nuisance=with_scanners(design, readings)[0])
    ages = subjects.set_index("subject").reindex(index=design.subjects, columns=["baseline_age"]).to_numpy(float)
    blocks = {"age": ages} if np.isfinite(ages).all() else {}
    return replace(design, nuisance=widened(design.tested, design.nuisance, blocks)[0])


def summarize(maps: list[EffectMap]) -> pd.DataFrame:
    """The table `maps.tsv`. A map's `p` is its least corrected one, and `q` corrects that for the number of maps."""
    rows: list[dict[str, Any]] = []
    for found in maps:
        name = re.sub(r"[^a-z0-9]+", "_", f"{found.measure} {found.cofactor} {found.level}".lower()).strip("_")[:80]
        while any(row["map"] == name for row in rows):
            name += f"_{len(rows)}"
        effect, p = found.vertices["effect"], found.vertices["p_corrected"]
        counts = {"inward": ((p <= LEVEL) & (effect < 0)).sum(), "outward": ((p <= LEVEL) & (effect > 0)).sum()}
        peak = effect[found.vertices["t"].abs().idxmax()]
        rows.append(vars(found) | counts | {"map": name, "peak_effect": peak, "p": p.min()})
    table = pd.DataFrame(rows, columns=SUMMARY)
    return table.assign(q=false_discovery_rate(table["p"])) if rows else table


def write_maps(
    model_folder: Path, measures_file: Path, subjects_file: Path, choices: Choices, out: Path, surface_folder: Path
) -> None:
    """Write the folder of maps: tables, GIFTI, `template.vtk` for ParaView, and overlays for FreeView."""
    measures = Measures.load(measures_file)
    model = on_surface(load_model(model_folder), measures.template)
    surface = None if measures.template is None else load_surface(surface_folder)
    template, (_, (velocity,)) = model.template, mean_course(model, np.array([model.reference_age]))
    individuals = read_result(model_folder / "individuals.tsv")
    maps, warnings = effect_maps(measures, read_result(subjects_file), choices, individuals)
    summary, weights = summarize(maps), measures.change_weights()
    fields = {"change_per_year" if has_normals(template) else "speed": outward(template, velocity)}
    if weights.any():
        fields["observed_change_per_year"] = np.average(measures.change[weights > 0], 0, weights[weights > 0])
    fields |= _sources(model) if surface else {}
    plain = pd.DataFrame({"vertex": np.arange(len(velocity))} | fields)
    tables = [found.vertices.assign(map=name) for name, found in zip(summary["map"], maps, strict=True)]
    for name, table in zip(summary["map"], tables, strict=True):
        significance = -np.log10(table["p_corrected"]) * np.sign(table["effect"])
        fields |= {f"{name}.effect": table["effect"], f"{name}.t": table["t"], f"{name}.sig": significance}
    inputs = [model_folder / MODEL_FILE, measures_file, subjects_file]
    with atomic_folder(out) as scratch:
        write_shape(scratch / "template.vtk", template, fields | {"velocity": velocity})
        if has_normals(template) and template.dimension == 3:
            write_shape(scratch / "freeview" / "template.surf", template, fields)
        vertices = pd.concat(tables)[VERTICES] if tables else pd.DataFrame(columns=VERTICES)
        if surface:
            save_fields(scratch / "maps", surface, fields)
            write_table(scratch / "parcels.tsv", _by_parcel(surface, plain.drop(columns="vertex")))
            found = clusters(surface, vertices, "map", "effect")
            units = [surface.unit + " a year" * name.startswith("change") for name in found["map"]]
            write_table(scratch / "clusters.tsv", found.assign(unit=units))
            plain, vertices = (table.merge(surface.places, how="left") for table in (plain, vertices))
        write_table(scratch / "change.tsv", plain)
        write_table(scratch / "maps.tsv", summary)
        write_table(scratch / "vertices.tsv", vertices)
        write_json(scratch / "maps.json", {"warnings": warnings} | provenance(choices, inputs))


def _sources(model: Model) -> dict[str, Array]:
    """The outward movement (n,) for one standard deviation of each source."""
    shapes = shifted(model, np.eye(model.sources)) if model.sources else []
    moves = [outward(model.template, shape.points - model.template.points) for shape in shapes]
    return {f"source_{number}": move for number, move in enumerate(moves, 1)}


def _by_parcel(surface: Surface, fields: pd.DataFrame) -> pd.DataFrame:
    """The area-weighted mean of each column."""
    areas, parcels = pd.Series(vertex_areas(surface.shape)), pd.Series(surface.parcels, name="parcel")
    return fields.mul(areas, axis=0).groupby(parcels).sum().div(areas.groupby(parcels).sum(), axis=0).reset_index()
