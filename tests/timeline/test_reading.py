"""Events, diagnoses, scales and very many visits, from a table to arrays."""

import numpy as np
import pandas as pd
import pytest

from longshape.cohort.scales import Scale
from longshape.core.errors import InputError
from longshape.timeline.data import timeline_data
from longshape.timeline.layout import MOST_VISITS, encode, learn_layout
from longshape.timeline.scales import GENTLE, link_bends, scale_of
from longshape.timeline.synthetic import synthetic_disease

ROWS = pd.DataFrame({"subject": list("aaabbbcc"), "age": [60, 61, 62, 70, 71, 72, 80, 81.0], "x": np.arange(8.0)})


def ended(events, ages, **options):
    rows = ROWS.assign(how=ROWS["subject"].map(events), when=ROWS["subject"].map(ages))
    return timeline_data(rows, scores=["x"], event="how", event_age="when", **options)


@pytest.mark.parametrize(
    ("labels", "kinds"),
    [
        (["Death", None, "censored"], ["Death", "", ""]),
        ([1.0, 0.0, None], ["how", "", ""]),
        ([2, 1, 0], ["how_2", "how_1", ""]),
        (["Dementia", "dead", "NA"], ["dementia", "dead", ""]),
    ],
)
def test_kinds_of_event_are_read_as_they_come(labels, kinds):
    data = ended(dict(zip("abc", labels, strict=True)), {"a": 63, "b": 75})
    assert data.endings["event"].tolist() == kinds and not data.notes


def test_visits_after_an_event_are_dropped_or_kept_and_named():
    events, ages = {"a": "transplant", "c": "transplant"}, {"a": 61.5, "b": 71, "c": 79}
    dropped, kept = (ended(events, ages, after_event=how) for how in ("drop", "keep"))
    assert dropped.visits["age"].tolist() == [60, 61, 70, 71, 72] and len(kept.visits) == 8
    assert [note.split()[0] for note in dropped.notes] == ["1", "3", "1"] and "count like" in kept.notes[1]


@pytest.mark.parametrize(("ages", "message"), [({"b": 75}, "subject a.*no age"), ({"a": "soon"}, "subject a.*`soon`")])
def test_an_event_without_an_age_is_refused(ages, message):
    with pytest.raises(InputError, match=message):
        ended({"a": "death"}, ages)


def test_a_cdr_has_one_rule_which_is_stated_and_can_be_changed(tmp_path):
    rows = ROWS.assign(CDR=[0, 0, 0.5, 0.5, 1, 2, 0, None], state=list("nnyyyynn"))
    rows.to_csv(tmp_path / "plain.csv", index=False)
    oasis = {"Subject ID": rows["subject"], "MRI ID": rows.index, "MR Delay": 365 * rows.groupby("subject").cumcount()}
    pd.DataFrame(oasis).join(rows[["age", "x", "CDR"]]).to_csv(tmp_path / "oasis.csv", index=False)
    for table in rows, tmp_path / "plain.csv", tmp_path / "oasis.csv":
        data = timeline_data(table, scores=["x"])
        assert data.records["diagnosis"].tolist() == ["CN", "CN", "MCI", "MCI", "dementia", "dementia", "CN", ""]
        assert "0.5 is MCI" in data.notes[-1]
    for options in (
        {"diagnosis": "cdr", "diagnosis_codes": {0.5: "dementia"}},
        {"diagnosis": "state", "diagnosis_codes": {"n": "CN", "y": "dementia"}},
    ):
        assert timeline_data(tmp_path / "plain.csv", scores=["x"], **options).records["diagnosis"][2] == "dementia"
    assert set(timeline_data(rows, scores=["x"], diagnosis=False).records["diagnosis"]) == {""}
    with pytest.raises(InputError, match="none of the stages"):
        timeline_data(rows, diagnosis="state", diagnosis_codes={"y": "ill"})


def test_limits_are_where_values_pile_up_or_at_zero():
    assert scale_of("own", pd.Series([3, 7, 9, 15, 15, 15])) == Scale(0, 15)
    assert scale_of("own", pd.Series([200, 200, 200, 950])) == Scale(200, np.inf)
    assert scale_of("own", pd.Series([-3.0, 0.2, 1.5])) == Scale(-np.inf, np.inf)
    assert scale_of("MMSE", pd.Series([20, 28])) == Scale(0, 30, -1)


def test_a_skewed_marker_gets_the_bend_of_its_logarithm():
    rng, subjects = np.random.default_rng(0), np.arange(300).repeat(4)
    values = np.exp(rng.normal(0, 1, 300)[subjects] + rng.normal(0, 0.1, 1200))
    scaled = pd.DataFrame({"subject": subjects, "value": (values - values.min()) / np.ptp(values)})
    low, high = link_bends(scaled)
    assert 0.5 < low / (values.min() / np.ptp(values)) < 2 and high == GENTLE
    assert link_bends(scaled.assign(value=1 - scaled["value"])) == (high, low)


def test_a_subject_with_thousands_of_visits_is_pooled_and_loses_none():
    dense = pd.DataFrame({"subject": "watch", "age": np.linspace(50, 55, 2000), "uptake": np.linspace(1, 2, 2000)})
    data = timeline_data(pd.concat([synthetic_disease(40), dense]), scores=["uptake"])
    layout, notes = learn_layout(data)
    batch, (channel,) = encode(layout, data).batches["clinic"][-1], layout.blocks["clinic"]
    assert batch.values.shape == (1, MOST_VISITS, 1) and batch.pooled.sum() == 2000 and "watch" in notes[0]
    assert channel.origin + channel.unit * np.average(batch.values, weights=batch.pooled) == pytest.approx(1.5)
