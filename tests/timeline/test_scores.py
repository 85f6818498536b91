import numpy as np
import pandas as pd
import pytest

from longshape.core.errors import InputError
from longshape.timeline.data import timeline_data
from longshape.timeline.layout import encode, learn_layout
from longshape.timeline.scores import read_scores, usual_scores


def table(**columns):
    count = len(next(iter(columns.values())))
    return pd.DataFrame(
        {"subject": [f"s{index // 2}" for index in range(count)], "age": 70 + np.arange(count) % 2, **columns}
    )


def test_the_usual_scores_are_found_once_each():
    assert usual_scores(["AGE", "ADAS11", "adas13", "MMSE_bl", "Mmse", "CDR-SB"]) == ["adas13", "Mmse", "CDR-SB"]


@pytest.mark.parametrize(
    ("name", "cell"),
    [("MMSE", "-1"), ("MMSE", "-4"), ("MMSE", "31"), ("MMSE", "refused"), ("own", "-4"), ("own", "999")],
)
def test_codes_and_text_count_as_missing_and_are_named(name, cell):
    scores, notes = read_scores(table(**{name: ["28", "25", "", "NA", cell, "30", "12", "20", "21", "22"]}), [name])
    assert scores[name].isna().tolist() == [False, False, True, True, True] + [False] * 5
    assert len(notes) == 1 and f"`{cell}` of subject s2" in notes[0]


def test_a_score_that_can_be_negative_keeps_its_minus_one():
    scores, notes = read_scores(table(z=[0.5, -1, -2.3, 1.2, -4]), ["z"])
    assert scores["z"].notna().all() and not notes


@pytest.mark.parametrize(("name", "message"), [("mood", "holds text"), ("MMES", "no column"), ("age", "meaning")])
def test_a_score_that_cannot_be_one_is_refused(name, message):
    with pytest.raises(InputError, match=f"{message}"):
        read_scores(table(mood=["good", "bad"]), [name], "scores.csv")


def test_a_constant_score_is_left_out_by_name():
    layout, notes = learn_layout(timeline_data(table(MMSE=[29, 27] * 12, FAQ=[0] * 24)))
    assert list(layout.measures) == ["MMSE"] and "`FAQ`" in notes[0]


def test_a_diagnosis_that_is_taken_back_is_overruled_by_the_other_visits():
    rows = table(MMSE=[29, 27] * 12, diagnosis=["CN", "AD"] * 12)
    wavering = pd.DataFrame({"subject": "w", "age": range(70, 76), "diagnosis": ["CN", "AD", "CN", "CN", "AD", "AD"]})
    data = timeline_data(pd.concat([rows, wavering]))
    layout = learn_layout(data)[0]
    assert layout.thresholds == ["dementia"]
    assert encode(layout, data).crossings[0, :, -1] * layout.time_unit == pytest.approx([3, 4])
