"""Displacement, thickness and area at each vertex of each visit.

The surface is carried to a subject once, onto its visit of median volume. Every visit is measured along that carried
surface's normals, so errors of correspondence cancel within the subject, and the order of the visits plays no part:

    displacement_vj = n_j · (x̄_j − s_j) + h_vj,    Σ_j area_j h_vj ≈ volume_v − mean volume

for the surface's vertices s and normals n, the subject's mean surface x̄ once laid rigidly on s, and how far outside
of x̄ visit v lies, h.
"""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any, Self

import numpy as np
import pandas as pd

from longshape.analysis.surfaces.carrying import Carrier, similarity
from longshape.analysis.surfaces.geometry import offsets_to, outward, vertex_normals
from longshape.analysis.surfaces.mesh import vertex_areas
from longshape.analysis.surfaces.standard import MIRROR, Surface, facing_outward
from longshape.core.shapes import Array, Shape
from longshape.core.threads import Workers
from longshape.estimation.start.template import folded_share
from longshape.io.atomic import atomic_file
from longshape.io.records import Format
from longshape.models.dataset import Dataset
from longshape.preprocess import rigid, topology

MEASURES = ("displacement", "thickness", "area")
FILE = "vertex_measures.npz"
POOR_DISTANCE, POOR_VOLUME, POOR_FOLDED = 0.05, 10.0, 0.01  # radii, %, and a share
_FORMAT = Format("file of vertex measures")
_VISITS = ("subject", "visit", "age", "distance", "volume_error", "folded")
_SAME_WALL = 0.5  # the cosine of two normals, above which their vertices do not bound one ball
_WALL_POINTS = 2000


@dataclass(frozen=True, eq=False)
class VertexMeasures:
    """Values (v, n) of v visits at the n vertices of `surface`, in the aligned shapes' units.

    Attributes
    ----------
    visits : `subject`, `visit` and `age`, and how well the vertices describe the visit: their root mean square
        `distance` from its mesh, their `volume_error` in %, and the share of their area that is `folded`.
    displacement : outward from the surface.
    thickness : the diameter of the largest ball inside that touches the vertex; NaN on an open surface.
    area : the vertex's share of the surface.
    """

    surface: Surface
    visits: pd.DataFrame
    displacement: Array
    thickness: Array
    area: Array

    @classmethod
    def none(cls, structure: str) -> Self:
        """For shapes with no outside."""
        surface = Surface(structure, Shape(np.empty((0, 3)), np.empty((0, 3), int)), [], "its shapes have no outside")
        return cls(surface, pd.DataFrame(columns=list(_VISITS)), *np.empty((3, 0, 0)))

    def fits(self) -> pd.DataFrame:
        """`visits`, with whether each fit is `poor`."""
        radius, visits = rigid.centre_and_radius(self.surface.shape)[1], self.visits
        far = (visits["distance"] > POOR_DISTANCE * radius) | (visits["volume_error"].abs() > POOR_VOLUME)
        return visits.assign(poor=far | (visits["folded"] > POOR_FOLDED))

    def save(self, path: str | PathLike[str]) -> None:
        """Each array has its name, so `numpy.load` reads the file too."""
        shape, names = self.surface.shape, {"name": self.surface.name, "own": self.surface.own}
        arrays: dict[str, Any] = {name: getattr(self, name).astype(np.float32) for name in MEASURES}
        arrays |= {name: np.array(self.visits[name].tolist()) for name in _VISITS}
        arrays |= {"points": shape.points, "cells": shape.cells, "parcel": np.array(self.surface.parcels)}
        with atomic_file(path) as scratch, scratch.open("wb") as stream:
            np.savez(stream, header=json.dumps({"kind": _FORMAT.kind, "version": 1} | names), **arrays)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        own = _FORMAT.load(path)
        surface = Surface(own["name"], Shape(own["points"], own["cells"]), own["parcel"].tolist(), own["own"])
        return cls(surface, pd.DataFrame({name: own[name] for name in _VISITS}), *(own[name] for name in MEASURES))


def carrying(surface: Surface, example: Shape, corresponding: bool, in_mni: bool) -> Callable[[Shape], Shape]:
    """What puts the surface's vertices on shapes that lie as `example` does, in their frame.

    The vertices of `corresponding` shapes are already those of a study's own surface. Unless the shapes are `in_mni`,
    a standard surface's pose is searched for. A right structure is treated as the left one that it mirrors.
    """
    if corresponding and surface.own:
        return lambda shape: surface.shape.moved_to(shape.points)
    frame = MIRROR if surface.mirrored else np.eye(example.dimension + 1)
    left = topology.transformed(surface.shape, frame)
    if not (in_mni or surface.own):
        frame = similarity(topology.transformed(facing_outward(example), frame), left, search=True) @ frame
    carrier = Carrier(left)

    def carry(shape: Shape) -> Shape:
        carried = carrier.onto(topology.transformed(facing_outward(shape), frame))
        return surface.shape.moved_to(topology.moved(carried.points, np.linalg.inv(frame)))

    return carry


def measure_vertices(
    surface: Surface, data: Dataset, corresponding: bool = False, in_mni: bool = True, workers: Workers | None = None
) -> VertexMeasures:
    """Measure every visit of `data`, whose shapes are aligned. See `carrying` for the switches."""
    carry = carrying(surface, data.shapes[0], corresponding, in_mni)
    matched = corresponding and bool(surface.own)

    def one(subject: int) -> tuple[Array, ...]:
        return _subject(surface, data.shapes[data.bounds[subject] : data.bounds[subject + 1]], carry, matched)

    found = (workers or Workers(1)).map(one, range(len(data.subjects)))
    *measures, fits = map(np.concatenate, zip(*found, strict=True))
    names = data.columns.get("visit", [""] * len(data.ages))
    columns = np.array(data.subjects)[data.owners], names, data.ages, *fits.T
    return VertexMeasures(surface, pd.DataFrame(dict(zip(_VISITS, columns, strict=True))), *measures)


def height_over(surface: Surface, carried: Shape) -> Array:
    """How far outside of `surface` (n,) its `carried` copy lies. Shapes are already aligned to a study's own."""
    points = carried.points if surface.own else topology.moved(carried.points, rigid.fit(carried, surface.shape, True))
    return outward(surface.shape, points - surface.shape.points)


def _subject(
    surface: Surface, shapes: Sequence[Shape], carry: Callable[[Shape], Shape], matched: bool
) -> tuple[Array, ...]:
    """The three measures (v, n) and the fits (v, 3) of one subject's visits."""
    volumes = np.abs([shape.volume for shape in shapes])
    carried = carry(shapes[np.argsort(volumes)[len(shapes) // 2]])
    normals, closed = vertex_normals(carried), topology.is_closed(carried)
    if matched:
        heights = np.array([outward(carried, shape.points - carried.points) for shape in shapes])
    else:
        heights = np.array([offsets_to(carried.points, normals, shape) for shape in shapes])
    seen = [carried.moved_to(carried.points + own[:, None] * normals) for own in heights]
    mean = carried.moved_to(carried.points + heights.mean(0)[:, None] * normals)
    heights -= heights.mean(0)
    thickness = np.full_like(heights, np.nan)
    if closed:
        diameters, opposite = _inner_balls(mean, normals)
        thickness = diameters + heights + heights[:, opposite]
    areas = np.array([vertex_areas(own) for own in (shapes if matched else seen)])
    folded = folded_share(carried)
    fits = [
        (rigid.distance(own, facing_outward(shape)), 100 * (own.volume / volume - 1) if closed else np.nan, folded)
        for own, shape, volume in zip(seen, shapes, volumes, strict=True)
    ]
    return *(own.astype(np.float32) for own in (height_over(surface, mean) + heights, thickness, areas)), np.array(fits)


def _inner_balls(shape: Shape, normals: Array) -> tuple[Array, Array]:
    """The diameter (n,) of the largest ball that touches each vertex from inside, and the vertex that bounds it.

    A ball that touches p, with normal n, and passes through q has the diameter |p − q|² / (p − q)·n. Vertices of the
    same wall do not count, or its roughness would bound the ball.
    """
    points, normals = (shape.points - shape.points.mean(0)).astype(np.float32), normals.astype(np.float32)
    walls = np.arange(0, len(points), -(-len(points) // _WALL_POINTS))
    squares, heights = np.square(points).sum(1), (points * normals).sum(1)
    inverses, opposite = np.empty(len(points)), np.empty(len(points), int)
    for start in range(0, len(points), 128):
        rows = slice(start, start + 128)
        gaps = squares[rows, None] + squares[walls] - 2 * points[rows] @ points[walls].T
        depths = (heights[rows, None] - normals[rows] @ points[walls].T) * (
            normals[rows] @ normals[walls].T < _SAME_WALL
        )
        inverse = depths / np.maximum(gaps, 1e-6 * squares.mean())
        inverses[rows], opposite[rows] = inverse.max(1), walls[inverse.argmax(1)]
    return 1 / np.maximum(inverses, 0.5 / np.sqrt(squares.max())), opposite
