import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from eroded import spot

from longshape.analysis.meta.pooling import pool
from longshape.analysis.meta.studies import pool_studies
from longshape.analysis.surfaces.files import save_maps
from longshape.analysis.surfaces.standard import standard_surface
from longshape.cli import main
from longshape.core.errors import InputError
from longshape.io.atomic import write_json
from longshape.io.tables import read_result, write_table

SURFACE, TERM = standard_surface("left_amygdala"), "years:sex[female]"
LOSS = -0.06 * spot(SURFACE, "lateral_anterior")


def write_study(folder, seed, term=TERM, unit="mm³ per year", surface=SURFACE, measure="displacement"):
    rng = np.random.default_rng(seed)
    effects = pd.DataFrame(
        {"outcome": "volume", "term": ["years", term, f"site[{seed}]"], "estimate": rng.normal(-9, 3, 3)}
    )
    write_table(
        folder / "effects.tsv",
        effects.assign(se=9.0, robust_se=[1 + seed, np.nan, 1], unit=unit, subjects=50, visits=99),
    )
    write_json(folder / "question.json", {"formula": "f", "scanners": ["site"]})
    vertices = pd.DataFrame(
        {"term": term, "vertex": range(len(LOSS)), "estimate": rng.normal(LOSS, 0.015), "se": 0.015}
    )
    vertices = vertices.assign(p_corrected=1.0, unit="mm per year").sample(frac=1, random_state=seed)
    save_maps(folder / "left_amygdala", surface, vertices, {"formula": "f", "measure": measure})
    return folder


@pytest.fixture
def studies(tmp_path):
    return [write_study(tmp_path / f"study{seed}", seed) for seed in range(3)]


def test_tables_and_maps_are_pooled_into_a_report(studies, tmp_path):
    main(["meta", *map(str, studies), "--out", str(out := tmp_path / "out")])
    effects = read_result(out / "effects.tsv").set_index("term")
    own = np.array([read_result(study / "effects.tsv")["estimate"][:2] for study in studies]).T
    wanted = pool(own, np.array([[1, 2, 3], [9, 9, 9]]))
    assert effects.index.tolist() == ["years", TERM] and set(effects["subjects"]) == {150}
    np.testing.assert_allclose(effects[wanted.columns], wanted)
    vertices = read_result(out / "left_amygdala/vertices.tsv")
    assert vertices["parcel"].tolist() == SURFACE.parcels
    assert np.std(vertices["estimate"] - LOSS) == pytest.approx(0.015 / 3**0.5, rel=0.1)
    assert read_result(out / "left_amygdala/clusters.tsv")["place"][0] == "lateral_anterior"
    assert "peak at the lateral anterior" in (out / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "change, message",
    [
        (
            {"term": "years:sex[male]"},
            r"odd: the terms differ .*study0 has `years:sex\[female\]`.*odd has `years:sex\[male\]`",
        ),
        ({"unit": "cm³ per year"}, "odd: the unit of `years` .* is `cm³ per year`, and `mm³ per year` in .*study0"),
        (
            {"surface": replace(SURFACE, shape=SURFACE.shape.moved_to(SURFACE.shape.points + 1))},
            "odd: the surface of `left_amygdala`",
        ),
        ({"measure": "thickness"}, "odd: the measures of `left_amygdala` differ"),
    ],
)
def test_unlike_folders_are_refused_by_name(studies, tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        pool_studies([*studies, write_study(tmp_path / "odd", 5, **change)])


def test_incomplete_folders_are_refused_by_name(studies, tmp_path):
    for folders, message in (
        ([studies[0]] * 2, "given twice"),
        (studies[:1], "one study"),
        ([studies[0], tmp_path], "no effects.tsv"),
    ):
        with pytest.raises(InputError, match=message):
            pool_studies(folders)
    write_json(studies[2] / "question.json", {"formula": "g", "scanners": ["site"]})
    with pytest.raises(InputError, match="left from an earlier formula"):
        pool_studies(studies)
    shutil.rmtree(studies[1] / "left_amygdala")
    with pytest.raises(InputError, match="study1: the surfaces differ"):
        pool_studies(studies[:2])


@pytest.mark.parametrize("out", ["study0", "study0/pooled", "study2"])
def test_no_study_is_written_to(studies, tmp_path, out):
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    with pytest.raises(SystemExit):
        main(["meta", *map(str, studies[:2]), "--out", str(tmp_path / out)])
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
