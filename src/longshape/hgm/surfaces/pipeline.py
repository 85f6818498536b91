"""The whole hierarchy on a visits table of shapes, written in the same layout as that of images."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from longshape.core.shapes import Shape
from longshape.core.threads import Workers
from longshape.estimation.start.template import control_points, observe
from longshape.geometry.control_points import gaussian
from longshape.hgm.settings import Settings
from longshape.hgm.storage import load_arrays, save_arrays
from longshape.hgm.study import POOLED, Layout, Study
from longshape.hgm.summaries import summarize
from longshape.hgm.surfaces.change import OwnChange, change_map, measured_change, own_change, percent_between
from longshape.hgm.surfaces.hierarchy import MeshFit, MeshGeodesic, fit_mesh_group, regress_shapes
from longshape.io.atomic import atomic_folder, write_json
from longshape.io.shapes import write_shape
from longshape.io.tables import write_table
from longshape.models.dataset import Dataset
from longshape.models.settings import Settings as Geometry

FRAMES = 5


def run_meshes(
    study: Study, folder: Path, settings: Settings, geometry: Geometry, permutations: int, seed: int
) -> None:
    """`geometry` gives the shape metric, the widths and the threads."""
    layout, settings, data = Layout(folder), study.timed(settings), Dataset.load(study.visits)
    with Workers(geometry.threads) as workers:
        torch.set_num_threads(workers.threads)
        cohort = observe(data, geometry, workers)
        controls = control_points(cohort.template, cohort.width, geometry.control_point_spacing)
        individuals, changes = {}, {}
        for number, subject in enumerate(data.subjects):
            own = individuals[subject] = regress_shapes(cohort, number, controls)
            facts = {
                "subject": subject,
                "rate": own.rate,
                "visits": int(data.counts[number]),
                "follow_up": data.follow_up[number],
            }
            changes[subject] = own_change(cohort, number, controls)
            facts["measured_change"] = measured_change(data, number)
            save_geodesic(layout.regression(subject), own, facts)
        for name, subjects in reversed(study.models.items()):
            members = {subject: individuals[subject] for subject in subjects}
            fit = fit_mesh_group(cohort, list(members.values()), controls, settings)
            settings = dataclasses.replace(settings, slope_sd=fit.slope_sd)  # the pooled model's serves all
            described = {"metric": cohort.metric, "metric_width": cohort.metric_width}
            with atomic_folder(layout.model(name)) as scratch:
                described |= settings.subset(("time_span", "intercept_sd", "slope_sd"))
                _write_model(scratch, fit, members, [changes[subject] for subject in subjects], described)
                if name == POOLED and len(study.groups) > 1:
                    tangents = np.concatenate(fit.tangents)
                    save_arrays(scratch / "products.npz", "residual products", {}, {"products": tangents @ tangents.T})
    summarize(study, layout, permutations, seed)


def save_geodesic(path: Path, geodesic: MeshGeodesic, facts: dict[str, Any]) -> None:
    arrays = dataclasses.asdict(geodesic.shape) | {"controls": geodesic.controls}
    if geodesic.momenta is not None:
        arrays["momenta"] = geodesic.momenta
    save_arrays(path, "mesh geodesic", {"age": geodesic.age, "width": geodesic.width, "facts": facts}, arrays)


def load_geodesic(path: Path) -> MeshGeodesic:
    header, arrays = load_arrays(path, "mesh geodesic")
    shape = Shape(arrays["points"], arrays["cells"])
    return MeshGeodesic(shape, arrays["controls"], arrays.get("momenta"), header["age"], header["width"])


def _write_model(
    folder: Path, fit: MeshFit, members: dict[str, MeshGeodesic], changes: list[OwnChange], described: dict[str, Any]
) -> None:
    model, (distance, shape, slope) = fit.model, fit.norms
    assert model.momenta is not None and fit.matched is not None
    ages = [own.age for own in members.values()]
    has_slope = np.array([own.momenta is not None for own in members.values()])
    frames = [model.at(age) for age in np.linspace(min(ages), max(ages), FRAMES).tolist()]
    facts = described | {
        "reference_age": model.age,
        "deformation_width": model.width,
        "subjects": len(members),
        "single_visit_subjects": int((~has_slope).sum()),
        "age_range": [min(ages), max(ages)],
        "momentum_norm": model.rate,
        "converged": fit.converged,
        "geodesic_change": percent_between(model, model.age - 0.5, model.age + 0.5),
    }
    own_map = change_map(model.shape, fit.matched, changes)
    velocity = gaussian(model.shape.points, model.controls, model.width) @ model.momenta
    write_shape(folder / "template.vtk", model.shape, {"velocity": velocity} | own_map)
    if "own_outward" in own_map:
        write_table(folder / "own_outward.tsv", pd.DataFrame({"outward": own_map["own_outward"]}))
    for number, frame in enumerate(frames, start=1):
        write_shape(folder / f"frame-{number}.vtk", frame.shape)
    course = [(frame.age, f"frame-{number}.vtk", frame.shape.volume) for number, frame in enumerate(frames, start=1)]
    write_table(folder / "course.tsv", pd.DataFrame(course, columns=["age", "path", "volume"]))
    residuals = {"subject": list(members), "age": ages, "intercept_residual": np.hypot(distance, shape)}
    residuals |= {"distance": distance, "shape_residual": shape, "slope_residual": np.where(has_slope, slope, np.nan)}
    residuals["change"] = [own.percent for own in changes]
    write_table(folder / "residuals.tsv", pd.DataFrame(residuals))
    save_geodesic(folder / "model.npz", model, facts)
    write_json(folder / "summary.json", facts)
