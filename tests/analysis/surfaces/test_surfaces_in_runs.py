"""The steps of a run, on results folders written by hand."""

from dataclasses import replace

import numpy as np
import pytest
from eroded import measures, spot, visits
from synthetic import ellipsoid, outline

from longshape.analysis.gains import gains_for_run
from longshape.analysis.questions.maps import Choices, write_question_maps
from longshape.analysis.surfaces.files import write_surface_folder, write_vertex_measures
from longshape.analysis.surfaces.standard import standard_surface
from longshape.analysis.surfaces.vertices import FILE
from longshape.core.config import load_config
from longshape.core.shapes import Shape
from longshape.core.threads import Workers
from longshape.io.atomic import write_json
from longshape.io.shapes import write_shape
from longshape.io.tables import read_result, write_table
from longshape.preprocess import topology
from longshape.report.sections import question_maps, surface

QUESTION = {
    "formula": "years * sex + (1 + years | subject)",
    "scanner": ["scanner"],
    "reference_levels": {"sex": "male"},
}
BALL = ellipsoid(60)
SHAPES = {
    "outline": outline(24),
    "sheet": topology.subset(BALL, BALL.points[BALL.cells, 2].min(1) > -1),
    "landmarks": Shape(BALL.points, np.empty((0, 3), int)),
}


def write_cohort(results, table, columns):
    write_table(results / "cohort/records.tsv", table[["subject", "age", *columns]])
    write_table(results / "cohort/subjects.tsv", table[["subject", "sex"]].drop_duplicates())


def test_a_loss_on_one_side_shows_in_the_asymmetry(tmp_path):
    table, sides = visits(50, rng := np.random.default_rng(0)), ["left_amygdala", "right_amygdala"]
    table.loc[table["subject"] == "s003", "sex"] = None
    write_cohort(tmp_path, table, ["diagnosis"])
    for name, rows, size in zip(sides, (table, table.drop([1, 20]).reset_index(drop=True)), (0, -0.2), strict=True):
        own, women = standard_surface(name), ((rows["sex"] == "female") * rows["years"]).to_numpy()[:, None]
        measures(own, rows, rng, further=size * women * spot(own, "lateral_anterior", 5)).save(tmp_path / name / FILE)
        write_surface_folder(tmp_path / name / FILE, None, tmp_path / name / "surface")
        write_table(
            tmp_path / name / "visits.tsv", rows[["subject", "age", "visit", "scanner"]].assign(volume=1.0)[::-1]
        )
    write_question_maps(
        tmp_path, QUESTION, sides, Choices(resamples=199), out := tmp_path / "questions/q/amygdala_asymmetry"
    )
    first = read_result(out / "clusters.tsv").iloc[0]
    assert first["place"] == "lateral_anterior" and first["estimate"] == pytest.approx(0.2, rel=0.3)
    assert set(read_result(out / "vertices.tsv")["visits"]) == {table["sex"].count() - 2}
    (section,) = question_maps.sections(tmp_path, {"questions": {"q": {"surfaces": sides}}})
    assert "left amygdala less that of the right" in section.findings[0] and "no value of `sex`" in section.warnings[0]


@pytest.mark.parametrize(
    "kind, followed", [("outline", True), ("outline", False), ("sheet", True), ("landmarks", True)]
)
def test_other_shapes_get_a_surface_of_their_own_or_none(tmp_path, kind, followed):
    rng, shape, folder = np.random.default_rng(0), SHAPES[kind], tmp_path / "left_hippocampus"
    table = visits(24 if kind == "outline" else 3, rng)
    table = table if followed else table.drop_duplicates("subject")
    shapes = [replace(shape, points=shape.points * rng.normal(1 - 0.02 * years, 0.01)) for years in table["years"]]
    for row, own in enumerate(shapes):
        write_shape(folder / f"{row}.vtk", own)
    columns = {"path": [f"{row}.vtk" for row in range(len(table))], "volume": [own.volume for own in shapes]}
    write_table(folder / "visits.tsv", table[["subject", "age", "visit"]].assign(**columns))
    write_shape(folder / "reference.vtk", shape)
    write_json(folder / "preprocessing.json", {"alignment": {"correspondence": False, "affine": "none"}})
    write_cohort(tmp_path, table, [])

    write_vertex_measures(folder, folder / FILE, Workers(1))
    write_surface_folder(folder / FILE, None, folder / "surface")
    write_table(folder / "shape_gains.tsv", gains := gains_for_run(folder, [], {}))
    assert list(gains["task"][gains["gain"].notna()]) == ["forecast", "trial"] * (kind == "outline" and followed)
    sections = surface.sections(tmp_path, load_config({"demo": {}}))
    assert len(sections) == 2 * (kind != "landmarks")
    assert all("a surface of this study's own" in own.blocks[0].text and not own.warnings for own in sections[:1])
