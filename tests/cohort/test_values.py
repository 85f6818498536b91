"""Codes, limits and other names in columns of scores and measures, through each command's reader."""

import numpy as np
import pandas as pd
import pytest

from longshape.analysis.questions.visits import Visits
from longshape.cli import main
from longshape.cohort import load_cohort
from longshape.cohort.values import Reader
from longshape.core.errors import InputError
from longshape.io.sheet import Sheet
from longshape.io.tables import read_result, read_table, write_table
from longshape.timeline.scores import read_scores


def table(**columns):
    rows = np.arange(len(next(iter(columns.values()))))
    return pd.DataFrame({"subject": [f"s{row // 3}" for row in rows], "age": 70.5 + rows % 3, **columns})


def read(name, cells):
    values, remarks = Reader(table(**{name: cells})).read(name)
    return values, " ".join(remarks)


SPREAD = list(np.linspace(5, 90, 57).round())
SIZES = list(np.linspace(3000, 4500, 57).round(1))


@pytest.mark.parametrize(
    ("name", "rest", "code"),
    [
        ("WAIS", SPREAD, 96),
        ("ANIMALS", [value // 1.2 for value in SPREAD], 95),
        ("TRAILB", [*SPREAD, 95, 96, 300], 996),
        ("NACCMMSE", [value // 3 for value in SPREAD], 88),
        ("EDUC", [8, 12, 16, 20], 99),
        ("own", SPREAD, -4),
        ("own", SPREAD, 999),
        ("Left-Lateral-Ventricle", [value**2 for value in SPREAD], 0),
        ("lh_insula_thickness", [2.5, 2.9], 0),
        ("hippocampus", SIZES, 0),
    ],
)
def test_a_code_is_no_value_for_any_command(name, rest, code):
    rows = table(**{name: [*rest, code, code, code]})
    scores, notes = read_scores(rows, [name])
    (outcomes,), remarks = Visits(rows).outcomes([name])
    for values, said in (scores[name], notes[0]), (outcomes, remarks[name]):
        np.testing.assert_array_equal(values, [*rest, np.nan, np.nan, np.nan])
        assert f"`{code}`" in said


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("WAIS", list(range(70, 135))),  # an IQ
        ("BOSTON", list(range(20, 61))),  # of 60 items
        ("MMSE", list(np.linspace(-0.5, 3, 36).round(1))),
        ("percent", list(range(40, 101))),
        ("contrast", [-1, 0, 1] * 20),
        ("rating", [0, 0.5, 0, 1, 0, 2, 0.5, 3] * 8),
        ("seconds", [*SPREAD, *[91] * 12]),
        ("nfl", [*SPREAD, -0.3]),
        ("5th-Ventricle", [0] * 30 + [1, 1.5, 2, 4]),
        ("lesion_volume", [0] * 5 + [value**2 / 25 for value in SPREAD]),
    ],
)
def test_true_values_that_look_like_codes_stay_without_a_word(name, cells):
    values, said = read(name, cells)
    assert values.tolist() == cells and not said


@pytest.mark.parametrize(("rest", "pile"), [(SPREAD, 96), (SPREAD, 555), (SPREAD, -77), ([0, 1, 2] * 10, 9)])
def test_a_pile_beyond_the_rest_is_named_and_kept(rest, pile):
    values, said = read("own", [*rest, *[pile] * 8])
    assert values[-1] == pile and f"`{pile}`" in said and "--missing" in said


def test_a_value_beyond_an_assays_limit_is_that_limit():
    values, said = read("ABETA", ["900", ">1700", "<200"])
    assert values.tolist() == [900, 1700, 200] and "`>1700`" in said


def test_a_declaration_replaces_the_guesses_even_in_a_runs_own_table(tmp_path):
    table(own=[*SPREAD, 999, 50.5, 2000], other=[*SPREAD, 999, 1, 2]).to_csv(tmp_path / "t.csv", index=False)
    settings = {"table": str(tmp_path / "t.csv"), "values": {"OWN": {"missing": [50.5], "max": 1000}}}
    cohort = load_cohort(settings, need_scans=False)
    write_table(tmp_path / "records.tsv", cohort.records)
    scores = read_scores(read_table(tmp_path / "records.tsv"), ["own", "other"])[0].dropna(how="all")
    assert (scores["own"].max(), scores["own"].count(), scores["other"].max()) == (999, 58, 90)
    assert "`2000.0`, `50.5`" in cohort.problems["message"].iloc[0]
    with pytest.raises(InputError, match="`none`, which is no column"):
        load_cohort(settings | {"values": {"none": {"min": 0}}}, need_scans=False)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("MMSE", "MMSCORE"),
        ("CDRSB", "CDRSUM"),
        ("Left-Thalamus-Proper", "Left-Thalamus"),
        ("lhCorticalWhiteMatterVol", "lhCerebralWhiteMatterVol"),
        ("lh_G_and_S_paracentral_thickness", "lh_G&S_paracentral_thickness"),
    ],
)
def test_one_measure_under_two_names_is_joined(first, second):
    true, early = np.linspace(2, 17, 12), np.arange(12) < 5
    blank = np.nan if first.isupper() else 0  # as FreeSurfer's tables fill what a version lacks
    rows = table(**{first: np.where(early, true, blank), second: np.where(early, blank, true)})
    scores, notes = read_scores(rows, [first, second])
    assert scores.to_dict("list") == {first: true.tolist()} and f"`{second}`" in notes[-1]
    visits = Visits(rows)
    assert visits.outcome_names(["*"], []) == [first] and visits.outcomes([second])[0][0].tolist() == true.tolist()
    assert ["versions of FreeSurfer" in note and "`s1`" in note for note in visits.notes] == [True] * (blank == 0)


def test_different_tests_and_disagreeing_columns_stay_apart():
    rows = table(ADAS13=[20, np.nan], ADAS11=[14, 15], MMSE=[28, 27], MMSCORE=[28, 25])
    scores = read_scores(rows, ["ADAS13", "MMSE", "MMSCORE"])[0]
    assert scores["ADAS13"].count() == 1 and scores["MMSCORE"].tolist() == [28, 25]


def test_the_quick_reading_of_numbers_agrees_with_the_careful_one(tmp_path):
    for separator, cells, expected in [
        (",", ["1.046", "", "NA", "-2e3"], [1.046, None, None, -2000]),
        (",", ["1_0", "inf", "1e999", "89+"], [None, None, None, 89]),
        (";", ["1.046", "12"], [1046, 12]),
    ]:
        assert Sheet(tmp_path, {"a": cells, "b": ["0,5"]}, [2], separator).numbers("a") == expected


def test_effects_takes_declared_codes_and_keeps_names_as_text(tmp_path, caplog):
    rng = np.random.default_rng(0)
    rows = table(**{"=1+1": rng.normal(50, 9, 60).round(), "sex": np.arange(60) // 3 % 2}).replace({"s0": "=2+2"})
    rows.loc[:2, "=1+1"] = 52.5
    rows.to_csv(tmp_path / "t.csv", index=False)
    options = ["--outcomes", "=1+1", "--formula", "sex + (1 | subject)", "--missing", "=1+1=52.5"]
    main(["effects", str(tmp_path / "t.csv"), *options, "--out", str(tmp_path / "out")])
    said, found = caplog.text, read_result(tmp_path / "out/effects.tsv")
    assert "`52.5`" in said and "cohort.codes.sex" not in said
    assert found["visits"].tolist() == [57, 57] and found["term"][1] == "sex"
    assert "\n'=1+1\t" in (tmp_path / "out/effects.tsv").read_text()
    assert "\n'=2+2\t" in (tmp_path / "out/left_out.tsv").read_text()
