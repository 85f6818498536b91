from collections import Counter

import numpy as np
import pandas as pd
import pytest

from longshape.cohort import load_cohort
from longshape.core.config import load_config
from longshape.core.errors import InputError
from longshape.demo import design
from longshape.demo.anatomy import Head
from longshape.demo.write import write_cohort
from longshape.io.volumes import read_volume
from longshape.preprocess.source import open_cohort


def test_the_planned_visits_are_those_that_the_reader_finds(tmp_path):
    config = load_config({"demo": {"subjects": 3, "controls": 0.5}, "results": str(tmp_path)})
    source = open_cohort(config)
    write_cohort(config["demo"], tmp_path / "demo")
    cohort = load_cohort(source.settings)
    pd.testing.assert_frame_equal(source.visits, cohort.visits[source.visits.columns], check_dtype=False, atol=1e-9)
    assert set(cohort.problems["severity"]) == {"note"}  # the same-day rescan
    assert cohort.subjects["group"].tolist() == ["converter", "CN", "CN"]
    labels, image = (read_volume(source.visits[column][0]) for column in ("path", "image"))
    inside = np.linalg.solve(image.affine, labels.affine) @ [*np.median(np.argwhere(labels.data == 18), axis=0), 1]
    assert image.data[tuple(inside[:3].round().astype(int))] == pytest.approx(78, abs=8)


def test_the_effects_are_planted():
    truth = design.truth_table(design.draw_people({"subjects": 800, "controls": 0.2, "seed": 3}))
    converters = truth[truth["group"] == "converter"]
    pace = converters.groupby("sex")["acceleration"].mean()
    onset = converters.groupby(converters["apoe4_alleles"] > 0)["onset_age"].mean()
    assert pace["female"] / pace["male"] == pytest.approx(design.FEMALE_PACE, rel=0.05)
    assert onset[True] - onset[False] == pytest.approx(design.CARRIER_ONSET, abs=0.7)
    assert (truth["group"] == "CN").sum() == 160


def test_controls_only_age_and_patients_lose_tissue_and_scores():
    people = design.draw_people({"subjects": 200, "controls": 0.3, "seed": 2})
    rates = {"CN": [], "converter": []}
    for person in people:
        last = list(person.days)[-1]
        group = "CN" if person.diagnosis_age is None else "converter"
        assert (person.diagnosis("bl"), person.diagnosis(last)) == (
            ("CN", "CN") if group == "CN" else ("MCI", "Dementia")
        )
        rates[group].append((person.atrophy(last) - person.atrophy("bl")) / person.years(last))
    assert rates["CN"] == pytest.approx([design.CONTROL_PACE] * len(rates["CN"]), abs=0.03)
    assert np.mean(rates["converter"]) == pytest.approx(1, abs=0.1)
    table = design.study_table(people)
    scores = pd.to_numeric(table["MMSE"], errors="coerce").groupby(table["DX"]).mean()
    assert scores["CN"] > 28.5 > scores["MCI"] > scores["Dementia"] + 3
    assert 0.2 < (table.groupby("RID")["FLDSTRENG"].nunique() == 2).mean() < 0.45


def test_scanner_size_and_leak_change_the_volume():
    def volume(size=1.0, **troubles):
        rng = np.random.default_rng(0)
        return (Head(0.0, rng, size).labels(0, rng, **troubles) == 17).sum()

    plain = volume()
    assert volume(bias=design.STRONG_FIELD) / plain == pytest.approx(1.03, abs=0.01)
    assert volume(size=1.1) / plain == pytest.approx(1.1, abs=0.03)
    assert volume(leak=True) / plain > 1.15


def test_hippocampi_have_a_real_size_and_shrink():
    rng = np.random.default_rng(0)
    head = Head(0.0, rng)
    early, late = ((head.labels(stage, rng) == 17).sum() * np.linalg.det(head.to_standard) for stage in (-3, 3))
    assert 3000 < late < early < 5500
    assert 0.02 < np.log(early / late) / 6 < 0.045


def test_the_demo_and_a_cohort_exclude_each_other():
    with pytest.raises(InputError, match="both"):
        open_cohort(load_config({"demo": {}, "cohort": {"table": "a.csv"}}))


@pytest.mark.parametrize("share", [0.25, 0.5])
def test_controls_are_spread_evenly_over_sex_and_genotype(share):
    people = design.draw_people({"subjects": 48, "controls": share, "seed": 1})
    strata = Counter((person.female, person.apoe4 > 0) for person in people if person.diagnosis_age is None)
    assert list(strata.values()) == [12 * share] * 4
