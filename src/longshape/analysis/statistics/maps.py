"""Surface maps: the mean yearly change, and each cofactor's effect at every vertex. See docs/statistics.md."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from longshape.analysis.statistics.cofactors import generator, modelled_subjects, provenance
from longshape.analysis.statistics.design import Choices, Design, build_designs, orthonormal, residuals
from longshape.analysis.statistics.permutation import exceedance, permuted_statistics
from longshape.analysis.statistics.timing_tests import with_scanners
from longshape.analysis.statistics.unshrunk import Readings, SlopeRegression, widened
from longshape.analysis.surfaces.geometry import has_normals, mean_course, outward
from longshape.analysis.surfaces.measures import Measures
from longshape.core.shapes import Array
from longshape.io.atomic import atomic_folder, write_json
from longshape.io.shapes import write_shape
from longshape.io.tables import read_result, write_table
from longshape.models.storage import MODEL_FILE, load_model
from longshape.stats.inference import false_discovery_rate

LEVEL = 0.05
SUMMARY = ["map", "measure", "cofactor", "level", "reference", "n", "peak_effect", "inward", "outward", "p", "q"]
VERTICES = ["map", "vertex", "effect", "t", "p", "p_corrected", "q"]


@dataclass(frozen=True, eq=False)
class EffectMap:
    """One contrast on one measure. `vertices` has a row a vertex, as `vertex_tests` gives it."""

    measure: str
    cofactor: str
    level: str
    reference: str
    n: int
    vertices: pd.DataFrame


def vertex_tests(
    values: Array, tested: Array, nuisance: Array, weights: Array, permutations: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Weighted regressions of `values` (s, n) on `tested` (s,), adjusted for the columns of `nuisance` (s, m).

    `p_corrected` holds the family-wise error over the vertices, by the permutation law of the largest |t|;
    `q` is their false discovery rate.
    """
    root = np.sqrt(weights)[:, None]
    values, basis = root * values, orthonormal(root * nuisance)
    own, left = residuals(root[:, 0] * tested, basis), residuals(values, basis)
    effect, freedom = own @ left / (own @ own), len(values) - basis.shape[1] - 1
    variance = np.square(left - np.outer(own, effect)).sum(0) / freedom / (own @ own)
    t = effect / np.sqrt(np.maximum(variance, 1e-200))

    def largest(coordinates: Array, squares: Array) -> Array:
        return np.sqrt(freedom * (coordinates[:, 0] ** 2 / squares).max(1))

    maxima = permuted_statistics(values, own[:, None], basis, largest, permutations, rng)
    p, corrected = 2 * stats.t.sf(np.abs(t), freedom), exceedance(maxima, np.minimum(np.abs(t), maxima[0]))
    columns = {"effect": effect, "t": t, "p": p, "p_corrected": corrected, "q": false_discovery_rate(p)}
    return pd.DataFrame({"vertex": np.arange(len(t))} | columns)


def slope_tests(
    regression: SlopeRegression, design: Array, scanner_errors: Array, resamplings: int, rng: np.random.Generator
) -> pd.DataFrame:
    """`vertex_tests` of the first column of `design` on slopes of unequal precision.

    Subjects cannot be permuted then. The law of the largest statistic comes from multiplying each subject's influence
    by a standard normal number. `scanner_errors` (s, e) are shared by the slopes, at every vertex.
    """
    found = regression.effects(design, 1)
    effect, influences = np.nan_to_num(found.values[0]), found.influences[0]
    variance = np.square(influences).sum(0) + 1e-200
    t = effect / np.sqrt(variance + np.square(found.pulls[0] @ scanner_errors).sum())
    p = 2 * stats.t.sf(np.abs(t), found.freedom[0])
    standard = (influences / np.sqrt(variance)).astype(np.float32)
    sizes = np.diff(np.r_[0:resamplings:1000, resamplings])
    maxima = [np.abs(rng.standard_normal((size, len(standard)), np.float32) @ standard).max(1) for size in sizes]
    corrected = exceedance(np.concatenate([[np.inf], *maxima]), stats.norm.isf(np.maximum(p / 2, 1e-300)))
    columns = {"effect": effect, "t": t, "p": p, "p_corrected": np.maximum(corrected, p), "q": false_discovery_rate(p)}
    return pd.DataFrame({"vertex": np.arange(len(t))} | columns)


def effect_maps(
    measures: Measures, subjects: pd.DataFrame, choices: Choices, individuals: pd.DataFrame | None = None
) -> tuple[list[EffectMap], list[str]]:
    """A map for each measure and contrast, and the warnings that only the subjects with follow-up give rise to.

    With the model's `individuals`, the maps allow for scanners and for who leaves the study early, as the tests do.
    """
    if not measures.shape.size:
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
                tested = design.tested[:, column]
                nuisance = np.hstack([design.nuisance, np.delete(design.tested, column, axis=1)])
                values, rng = getattr(measures, measure)[rows], generator(choices.seed, design.term.name)
                if own is None or measure == "shape":
                    vertices = vertex_tests(values, tested, nuisance, weights[rows], choices.permutations, rng)
                else:
                    columns = np.column_stack([tested, nuisance])
                    vertices = _change_tests(values, measures.change_variance[rows], columns, own, choices, rng)
                maps.append(EffectMap(measure, design.term.name, level, reference, len(rows), vertices))
    return maps, [f"In the maps of yearly change: {text}" for text in doubts["change"] if text not in doubts["shape"]]


def _adjusted(design: Design, subjects: pd.DataFrame, readings: Readings | None) -> Design:
    """With the age at entry among the nuisance, and with `readings` the scanners at entry."""
    if readings is not None:
        design = replace(design, nuisance=with_scanners(design, readings)[0])
    ages = subjects.set_index("subject").reindex(index=design.subjects, columns=["baseline_age"]).to_numpy(float)
    blocks = {"age": ages} if np.isfinite(ages).all() else {}
    return replace(design, nuisance=widened(design.tested, design.nuisance, blocks)[0])


def _change_tests(
    slopes: Array, variances: Array, design: Array, readings: Readings, choices: Choices, rng: np.random.Generator
) -> pd.DataFrame:
    regression = SlopeRegression(slopes, readings.column("weight"), design, readings.at_entry())
    # A scanner's error at a vertex is to that in a reading as their noises are.
    scale = np.sqrt(np.median(variances * readings.column("acceleration_precision")))
    return slope_tests(regression, design, scale * readings.scanner_errors, choices.permutations, rng)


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


def write_maps(model_folder: Path, measures_file: Path, subjects_file: Path, choices: Choices, out: Path) -> None:
    """Write the folder of maps: tables, `template.vtk` for ParaView, and a surface with overlays for FreeView."""
    model, measures = load_model(model_folder), Measures.load(measures_file)
    template, (_, (velocity,)) = model.template, mean_course(model, np.array([model.reference_age]))
    individuals = read_result(model_folder / "individuals.tsv")
    maps, warnings = effect_maps(measures, read_result(subjects_file), choices, individuals)
    summary, weights = summarize(maps), measures.change_weights()
    fields = {"change_per_year" if has_normals(template) else "speed": outward(template, velocity)}
    if weights.any():
        fields["observed_change_per_year"] = np.average(measures.change[weights > 0], 0, weights[weights > 0])
    tables = [found.vertices.assign(map=name) for name, found in zip(summary["map"], maps, strict=True)]
    for name, table in zip(summary["map"], tables, strict=True):
        significance = -np.log10(table["p_corrected"]) * np.sign(table["effect"])
        fields |= {f"{name}.effect": table["effect"], f"{name}.t": table["t"], f"{name}.sig": significance}
    inputs = [model_folder / MODEL_FILE, measures_file, subjects_file]
    with atomic_folder(out) as scratch:
        write_shape(scratch / "template.vtk", template, fields | {"velocity": velocity})
        if has_normals(template) and template.dimension == 3:
            write_shape(scratch / "freeview" / "template.surf", template, fields)
        plain = {name: values for name, values in fields.items() if "." not in name}
        write_table(scratch / "change.tsv", pd.DataFrame({"vertex": np.arange(len(velocity))} | plain))
        write_table(scratch / "maps.tsv", summary)
        write_table(scratch / "vertices.tsv", pd.concat(tables)[VERTICES] if tables else pd.DataFrame(columns=VERTICES))
        write_json(scratch / "maps.json", {"warnings": warnings} | provenance(choices, inputs))
