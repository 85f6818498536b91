"""A surface and its maps in a folder, in formats that other tools open: GIFTI for meshes, and VTK for outlines."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from longshape.analysis.surfaces.atlas import UNLABELLED, atlas_names
from longshape.analysis.surfaces.clusters import clusters
from longshape.analysis.surfaces.mesh import vertex_areas
from longshape.analysis.surfaces.standard import Surface, study_surface
from longshape.analysis.surfaces.vertices import MEASURES, VertexMeasures, measure_vertices
from longshape.core.errors import InputError
from longshape.core.shapes import Array
from longshape.core.threads import Workers
from longshape.io import gifti
from longshape.io.atomic import atomic_folder, write_json
from longshape.io.shapes import read_shape, write_shape
from longshape.io.tables import read_result, write_table
from longshape.models.dataset import Dataset

RECORD = "surface.json"


def save_surface(folder: Path, surface: Surface, record: Mapping[str, Any] | None = None) -> None:
    """The surface, its labels, `parcels.tsv`, and `surface.json` with any further `record`."""
    if surface.shape.dimension == 3:
        gifti.write_surface(folder / "standard.surf.gii", surface.shape, surface.name, in_mni=not surface.own)
        gifti.write_labels(folder / "parcels.label.gii", surface.parcels, surface.name)
        if surface.atlas:
            gifti.write_labels(folder / "atlas.label.gii", surface.atlas, surface.name)
    else:
        write_shape(folder / "standard.vtk", surface.shape)
    write_table(folder / "parcels.tsv", surface.places.assign(area=vertex_areas(surface.shape)))
    write_json(folder / RECORD, {"name": surface.name, "own": surface.own, **(record or {})})


def read_record(folder: Path) -> dict[str, Any]:
    try:
        record = json.loads((folder / RECORD).read_text(encoding="utf-8"))
        return {**record, "name": record["name"], "own": record["own"]}
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"cannot read {RECORD} ({error})", "Give the whole folder that longshape wrote", file=folder
        ) from error


def load_surface(folder: Path) -> Surface:
    """What `save_surface` wrote."""
    record, places = read_record(folder), read_result(folder / "parcels.tsv")
    shape = read_shape(outline if (outline := folder / "standard.vtk").exists() else folder / "standard.surf.gii")
    if "parcel" not in places or len(places) != len(shape.points):
        raise InputError("parcels.tsv does not name each vertex of the surface", "Copy the folder again", file=folder)
    atlas = places["atlas"].astype(str).tolist() if "atlas" in places else []
    return Surface(record["name"], shape, places["parcel"].tolist(), record["own"], atlas)


def save_fields(stem: Path, surface: Surface, fields: Mapping[str, Array]) -> None:
    """Named maps (n,), as `<stem>.func.gii` or, on an outline, `<stem>.vtk`."""
    if fields and surface.shape.dimension == 3:
        gifti.write_metrics(stem.with_suffix(".func.gii"), fields, surface.name)
    elif fields:
        write_shape(
            stem.with_suffix(".vtk"), surface.shape, {"_".join(name.split()): own for name, own in fields.items()}
        )


def save_maps(folder: Path, surface: Surface, vertices: pd.DataFrame, record: Mapping[str, Any]) -> None:
    """Maps with their surface. `vertices` has `term`, `vertex`, `estimate`, `se`, `p_corrected` and `unit`."""
    save_surface(folder, surface, record)
    named = vertices[["term", "vertex"]].merge(surface.places, how="left")
    write_table(folder / "vertices.tsv", named.join(vertices.drop(columns=["term", "vertex"]).reset_index(drop=True)))
    units = vertices.groupby("term")["unit"].first()
    write_table(
        folder / "clusters.tsv", clusters(surface, vertices).assign(unit=lambda table: table["term"].map(units))
    )
    fields: dict[str, Array] = {}
    for term, own in vertices.groupby("term", sort=False):
        significance = -np.log10(own["p_corrected"].clip(1e-300)) * np.sign(own["estimate"])
        fields |= {f"{term}.estimate": own["estimate"], f"{term}.se": own["se"], f"{term}.sig": significance}
    save_fields(folder / "maps", surface, fields)


def read_alignment(folder: Path) -> tuple[bool, bool]:
    """Whether the shapes in a structure's `folder` of results correspond, and whether they lie in standard space."""
    alignment = json.loads((folder / "preprocessing.json").read_text(encoding="utf-8"))["alignment"]
    return alignment["correspondence"], alignment["affine"] != "none"


def write_vertex_measures(folder: Path, out: Path, workers: Workers) -> None:
    """Measure the visits of the structure whose results are in `folder`. Landmarks get a file with no vertices."""
    surface = study_surface(folder.name, read_shape(folder / "reference.vtk"))
    if surface is None:
        VertexMeasures.none(folder.name).save(out)
    else:
        measure_vertices(surface, Dataset.load(folder / "visits.tsv"), *read_alignment(folder), workers).save(out)


def write_surface_folder(measures_file: Path, atlas: Mapping[str, Any] | None, out: Path) -> None:
    """`<structure>/surface/`: the surface with its names, the subjects' mean measures, and each visit's fit."""
    measures, notes = VertexMeasures.load(measures_file), []
    surface = measures.surface
    with atomic_folder(out) as scratch:
        if not surface.parcels:
            return
        if atlas and surface.own:
            notes.append("The atlas is not used: it names standard surfaces alone.")
        elif atlas and set(names := atlas_names(surface.shape, atlas)) == {UNLABELLED}:
            notes.append(f"The atlas has no label near this surface. Is it in {atlas['space'].upper()} space?")
        elif atlas:
            surface = replace(surface, atlas=names)
        save_surface(scratch, surface, {"notes": notes})
        subjects = measures.visits["subject"]
        means = {name: pd.DataFrame(getattr(measures, name)).groupby(subjects).mean().mean() for name in MEASURES}
        save_fields(scratch / "means", surface, {name: own for name, own in means.items() if own.notna().all()})
        write_table(scratch / "fits.tsv", measures.fits())
