import numpy as np
import pandas as pd
import pytest

from longshape.analysis.clusters.agreement import agreement
from longshape.core.errors import InputError
from longshape.io.labels import read_labels
from longshape.models.scenarios import Scenario


@pytest.mark.parametrize(
    ("scenario", "frames", "dynamics", "anchor"),
    [
        (Scenario("separate", 2, 2), [0, 1], [(0, 1), (0, 1)], 0),
        (Scenario("separate", 2, 2, steady=[1]), [0, 1], [(0, 0), (0, 1)], 0),
        (Scenario("branching", 2, 2), [0, 0], [(0, 1), (0, 2)], 0),
        (Scenario("branching", 2, 2, steady=[1]), [0, 0], [(0, 0), (0, 1)], 0),
        (Scenario("branching", 2, 3), [0, 0], [(0, 1, 2), (0, 1, 3)], 1),
        (Scenario("branching", 2, 3, shared_pieces=1), [0, 0], [(0, 1, 2), (0, 3, 4)], 0),
        (Scenario("merging", 2, 3, shared_pieces=1), [0, 0], [(0, 1, 2), (3, 4, 2)], 1),
        (Scenario("pace", 3, 2), [0, 0, 0], [(0, 1)] * 3, 0),
    ],
)
def test_routes(scenario, frames, dynamics, anchor):
    assert scenario.routes() == list(zip(frames, dynamics, strict=True))
    assert scenario.anchor == anchor


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"scenario": "forking"}, "unknown scenario"),
        ({"clusters": 0}, "needs a cluster"),
        ({"scenario": "branching"}, "need a rupture"),
        ({"scenario": "merging", "pieces": 2, "shared_pieces": 2}, "cannot share 2 of 2"),
        ({"pieces": 2, "shared_pieces": 1}, "contradicts"),
        ({"labels": {"a": 3}}, "no cluster 3"),
        ({"steady": [1]}, "needs a rupture"),
        ({"scenario": "branching", "clusters": 3, "pieces": 2, "steady": [1, 2]}, "are the same"),
        ({"pieces": 2, "steady": [1, 2]}, "no cluster changes"),
        ({"clusters": 4}, "3 subjects cannot fill 4"),
        ({"labels": {"z": 1}}, "subject z"),
        ({"labels": dict.fromkeys("abc", 1)}, "leave a cluster empty"),
    ],
)
def test_impossible_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Scenario(**settings).allowed(list("abc"))


def test_labels_come_from_a_table_and_fix_some_subjects(tmp_path):
    path = tmp_path / "labels.csv"
    path.write_text("Subject ID;Cluster\na;2,0\nb;NA\nc;\na;2\n")
    assert Scenario(labels=read_labels(path)).allowed(list("abc")).tolist() == [[0, 1, 1], [1, 1, 1]]
    for rows in "a,1\na,2", "a,first", "a,1.5":
        path.write_text(f"subject,cluster\n{rows}\n")
        with pytest.raises(InputError, match=r"subject a: .*not usable"):
            read_labels(path)


def test_agreement_pairs_clusters_with_groups_one_to_one():
    scores = agreement(pd.array([2, 2, 2, 1, 1, 3, None], "Int64"), ["x", "x", "y", "y", "y", "y", "x"])
    assert scores[:3] == pytest.approx((6, 4 / 6, 4 / 6))
    assert agreement([1, 1, 2], ["b", "b", "a"]).adjusted_rand == 1
    assert np.isnan(agreement([1], [None]).agreement)
