"""Saved timelines: those of format 1, and tables that are spelt or scaled otherwise than the first."""

import json
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from longshape.cli import main
from longshape.core.errors import InputError
from longshape.io.tables import read_result
from longshape.timeline import summaries
from longshape.timeline.data import timeline_data
from longshape.timeline.mismatch import mismatches, unshared
from longshape.timeline.model import load_timeline
from longshape.timeline.synthetic import STRUCTURES, synthetic_cohort

OLD = Path(__file__).with_name("format_1")  # written by release 613ef8e, with the tables that it gave
NEW = synthetic_cohort(12, 3)
TABLE = NEW.visits.drop(columns="stage").join(NEW.people["carrier"], on="subject")


def test_a_timeline_of_format_1_gives_what_it_gave():
    timeline = load_timeline(OLD)
    placed = timeline.place(synthetic_cohort(5, 9, kinds=2).data())
    found = {"individuals": placed.individuals(), "visits": placed.stages(), "forecasts": placed.forecasts([2])}
    found |= {"order": summaries.order(timeline), "cofactors": summaries.cofactor_effects(timeline)}
    for name, table in found.items():
        stored = read_result(OLD / f"{name}.tsv").select_dtypes("number")
        pd.testing.assert_frame_equal(table[stored.columns], stored, check_dtype=False, rtol=2e-3, atol=2e-3)
    assert summaries.effects(timeline)["outcome"].tolist() == ["log_pace"]


def test_the_command_reads_a_timelines_structures_from_the_tables_columns(timeline, tmp_path):
    timeline.save(tmp_path / "saved")
    TABLE.to_csv(tmp_path / "new.csv", index=False)
    main(["timeline", str(tmp_path / "new.csv"), "--saved", str(tmp_path / "saved"), "--out", str(tmp_path / "out")])
    wanted = timeline.place(NEW.data()).individuals()["onset_age"]
    assert read_result(tmp_path / "out/individuals.tsv")["onset_age"].tolist() == pytest.approx(wanted, abs=0.01)
    assert json.loads((tmp_path / "out/summary.json").read_text())["notes"] == []


def test_a_scanner_is_known_in_any_spelling(timeline):
    layout = replace(timeline.layout, levels={"scanner": ["1.5", "3.0"]})
    numbered = TABLE.assign(SCANNER=TABLE["scanner"].map({"A": "1.5", "B": "3"})).drop(columns="scanner")
    found = replace(timeline, layout=layout).place(timeline_data(numbered, like=timeline.needs)).forecasts([1])
    pd.testing.assert_frame_equal(found, timeline.place(NEW.data()).forecasts([1]))


def test_what_a_saved_timeline_cannot_match_is_named(timeline):
    unnamed = timeline_data(TABLE.drop(columns="scanner"), like=timeline.needs)
    assert "`scanner`" in mismatches(timeline.layout, unnamed)[0]
    other = timeline_data(TABLE.assign(scanner="C", carrier="maybe"), like=timeline.needs)
    notes = " ".join(unshared(timeline.layout, other))
    assert "`C` of `scanner`" in notes and "`maybe` of `carrier`" in notes


def test_other_units_do_not_pass_in_silence(timeline, caplog):
    millilitres = TABLE.assign(**{name: TABLE[name] / 1000 for name in STRUCTURES})
    with pytest.raises(InputError, match=r"hippocampus.*same units"):
        timeline.place(timeline_data(millilitres, like=timeline.needs))
    timeline.place(timeline_data(TABLE.assign(MMSE=TABLE["MMSE"] / 30), like=timeline.needs))
    assert "`MMSE`" in caplog.text and "units" in caplog.text
