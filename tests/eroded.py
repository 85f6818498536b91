"""Synthetic cohorts on a standard surface: warped and eroded meshes, or only their measures at the vertices."""

import numpy as np
import pandas as pd

from longshape.analysis.questions.maps import Choices, Field, vertex_effects
from longshape.analysis.questions.question import Question
from longshape.analysis.questions.visits import Visits
from longshape.analysis.surfaces.mesh import Smoother, vertex_areas
from longshape.analysis.surfaces.vertices import VertexMeasures
from longshape.analysis.trials.sources import pilot_of, surface_form
from longshape.geometry.moments import vertex_normals
from longshape.preprocess.decimation import simplify
from longshape.timeline.data import timeline_data


def warped(shape, rng, size=1.5, width=12.0):
    """The same vertices under a smooth random displacement of about `size` mm."""
    waves, phases = rng.normal(0, 1 / width, (3, 20)), rng.uniform(0, 2 * np.pi, 20)
    return shape.moved_to(shape.points + np.cos(shape.points @ waves + phases) @ rng.normal(0, size / 10**0.5, (20, 3)))


def offset(shape, heights, triangles=1000):
    """The shape moved outward by `heights`, on other vertices."""
    return simplify(shape.moved_to(shape.points + np.reshape(heights, (-1, 1)) * vertex_normals(shape)), triangles)


def spot(surface, parcel, width=6.0):
    """A bump (n,) of height 1 about the middle of a parcel."""
    points = surface.shape.points
    own = points[np.array(surface.parcels) == parcel]
    centre = own[np.linalg.norm(own - own.mean(0), axis=1).argmin()]
    return np.exp(-np.square(points - centre).sum(1) / width**2)


def visits(count, rng):
    """Patients leave sooner and vary more. The `moved` change scanner more often, and that is all that they do."""
    patient = np.arange(count) % 3 > 0
    moved = rng.random(count) < 0.35
    counts = 2 + np.minimum(rng.geometric(np.where(patient, 0.35, 0.2)) - 1, 5)
    owners = np.repeat(np.arange(count), counts)
    number = np.concatenate([np.arange(own) for own in counts])
    switch = np.where(
        rng.random(count) < np.where(moved, 0.7, 0.2), rng.integers(1, counts), 9 * rng.integers(2, size=count)
    )
    table = pd.DataFrame({"subject": [f"s{owner:03d}" for owner in owners], "visit": [f"v{one}" for one in number]})
    table["years"] = number * 0.8 + rng.normal(0, 0.03, len(table)) * (number > 0)
    return table.assign(
        age=rng.normal(73, 6, count)[owners] + table["years"],
        diagnosis=np.where(patient, "MCI", "CN")[owners],
        sex=np.where(rng.random(count) < 0.5, "female", "male")[owners],
        moved=moved[owners].astype(int),
        scanner=np.where(number >= switch[owners], "new", "old"),
        site=rng.choice(list("abcd"), count)[owners],
    )


def measures(surface, table, rng, pattern=1.0, further=0.0):
    """Patients lose 0.05 mm a year in the `pattern` (n,), and controls a third as much; `further` (v, n) is added.

    Each subject's shape and rate, each scanner and each scan have a smooth field, and each scan an even error too.
    """
    owners, areas = pd.factorize(table["subject"])[0], vertex_areas(surface.shape)
    count, size = owners.max() + 1, len(areas)

    def fields(rows, fwhm):
        values = Smoother(surface.shape, fwhm)(rng.standard_normal((rows, size)) / np.sqrt(areas))
        return values / values.std()

    patient = (table["diagnosis"] != "CN").groupby(owners).first().to_numpy()
    rates = (np.where(patient, 0.05, 0.017) * rng.lognormal(0, 0.3, count))[:, None] * (
        pattern + 0.2 * fields(count, 12)
    )
    heights = 0.6 * fields(count, 10)[owners] - rates[owners] * (table["years"].to_numpy()[:, None] + 4)
    heights += 0.2 * fields(len(table), 4) + 0.02 * rng.standard_t(5, (len(table), 1)) + further
    for column in "scanner", "site":
        codes = pd.factorize(table[column])[0]
        heights += 0.04 * (fields(codes.max() + 1, 20) + rng.normal(size=(codes.max() + 1, 1)))[codes]
    rows = table[["subject", "visit", "age"]].assign(distance=0.1, volume_error=0.0, folded=0.0)
    return VertexMeasures(surface, rows, heights, 7 + 2 * heights, areas * np.exp(heights / 4))


def pilot(surface, count, seed, pattern=1.0):
    """Such a cohort as the pilot of a trial."""
    table = visits(count, rng := np.random.default_rng(seed))
    found = measures(surface, table, rng, pattern)
    volume = surface.shape.volume
    volumes = table.assign(volume=volume * np.exp(found.displacement @ vertex_areas(surface.shape) / volume))
    data = timeline_data(table[["subject", "age", "diagnosis"]], structures={surface.name: volumes}, shape=False)
    return pilot_of(data, stage=False, forms={surface.name: surface_form(found)})


def asked(table, found, formula, terms, equal_size=False, **choices):
    """The maps of a question about such a cohort."""
    question, choices = Question(formula, terms=terms, reference_levels={"sex": "male"}), Choices(**choices)
    design = question.design(Visits(table.drop(columns="years")), np.ones(len(table), bool))
    return vertex_effects(Field.of(found, choices), design, question.reported(design), choices, equal_size)
