from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from eroded import asked, measures, spot, visits

import longshape
from longshape.analysis.questions.maps import Choices, Field
from longshape.analysis.surfaces.clusters import clusters
from longshape.analysis.surfaces.mesh import vertex_areas
from longshape.analysis.surfaces.names import mapped
from longshape.analysis.surfaces.standard import standard_surface
from longshape.core.config import load_config
from longshape.core.errors import InputError
from longshape.pipeline.surface_plan import plan_atlas, plan_question_maps

SURFACE = standard_surface("left_amygdala")
FORMULA = "years * (sex + moved) + (1 + years | subject)"
TABLE = visits(60, np.random.default_rng(0))
WOMEN = ((TABLE["sex"] == "female") * TABLE["years"]).to_numpy()[:, None]
BUMP = spot(SURFACE, "medial_posterior", 5)
FOCAL = measures(SURFACE, TABLE, np.random.default_rng(1), further=-0.15 * WOMEN * BUMP)


@pytest.fixture(scope="module")
def maps():
    return asked(TABLE, FOCAL, FORMULA, ["years:sex", "years:moved"], resamples=199)


def test_a_planted_spot_is_named_and_a_change_of_scanner_is_not(maps):
    found = clusters(SURFACE, maps)
    assert found["term"].tolist() == ["years:sex[female]"] and found["place"][0] == "medial_posterior"
    assert found["estimate"][0] == pytest.approx(-0.15, rel=0.25) and set(maps["unit"]) == {"mm per year"}


def test_the_map_sums_to_the_effect_on_volume(maps):
    areas = vertex_areas(SURFACE.shape)
    volume = longshape.effects(
        TABLE.drop(columns="years").assign(v=FOCAL.displacement @ areas), FORMULA, "v", reference_levels={"sex": "male"}
    )
    wanted = volume.set_index("term").loc["years:sex[female]"]
    assert areas @ maps["estimate"][maps["term"] == wanted.name] == pytest.approx(
        wanted["estimate"], abs=wanted["se"] / 2
    )


def test_at_equal_size_an_even_effect_is_gone():
    even = measures(SURFACE, TABLE, np.random.default_rng(1), further=-0.1 * WOMEN)
    plain, equal = (asked(TABLE, even, FORMULA, ["years:sex"], own, resamples=99) for own in (False, True))
    assert (plain["p_corrected"] <= 0.05).mean() > 0.9 and equal["p_corrected"].min() > 0.05


def test_a_second_grouping_factor_gets_the_models_errors_and_holms_correction():
    found = asked(TABLE, FOCAL, "years * sex + (1 | subject) + (1 | site)", ["years:sex"], measure="area")
    assert not found["robust"].any() and set(found["unit"]) == {"% per year"}
    assert found["p_corrected"].min() == pytest.approx(len(found) * found["p"].min())
    assert BUMP[found["p"].argmin()] > 0.5


def test_asymmetry_pairs_the_visits_that_have_both_sides():
    left = Field.of(FOCAL, Choices(smoothing=0))
    right = replace(left, values=left.values + BUMP).at(np.arange(len(TABLE) - 1, 4, -1))
    difference = left.less(replace(right, visits=right.visits.reset_index(drop=True)))
    pd.testing.assert_frame_equal(difference.visits, left.visits[5:].reset_index(drop=True))
    np.testing.assert_allclose(difference.values + BUMP, 0, atol=1e-9)
    assert mapped(["Right-Amygdala", "brainstem", "left_amygdala"])["amygdala_asymmetry"] == [
        "left_amygdala",
        "Right-Amygdala",
    ]


def test_what_cannot_be_mapped_is_refused_by_name(tmp_path):
    with pytest.raises(InputError, match="`left_amygdala` have no thickness"):
        Field.of(replace(FOCAL, thickness=FOCAL.thickness * np.nan), Choices("thickness"))
    with pytest.raises(InputError, match=r"`questions\.a\.surfaces` names `left_caudate`"):
        plan_question_maps(load_config({"questions": {"a": {"formula": "years", "surfaces": ["left_caudate"]}}}))
    with pytest.raises(InputError, match=r"`atlas\.image`"):
        plan_atlas(load_config({"atlas": {"image": str(tmp_path / "none.nii")}}))
