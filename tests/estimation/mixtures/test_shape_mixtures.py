import json
import shutil

import numpy as np
import pandas as pd
import pytest
from forks import OPTIONS, draw, forked_model, paced_model
from studied import drawn
from synthetic import write_visits

import longshape
from longshape.analysis.clusters.agreement import agreement
from longshape.analysis.clusters.selection import choose, known_groups
from longshape.cli import main
from longshape.core.errors import InputError
from longshape.estimation.mixtures.baseline import baseline_clusters
from longshape.io.tables import read_result, write_table
from longshape.models.settings import Settings
from longshape.report.blocks import Figure

EARLY, FIT = 4, "star/mixtures/fits/branching_c2_p2/seed_0"
FLAGS = [text for name, value in OPTIONS.items() for text in (f"--{name.replace('_', '-')}", str(value))]


@pytest.fixture(scope="module")
def cohort():
    return draw(forked_model(), 28, 0, EARLY)


@pytest.fixture(scope="module")
def results(tmp_path_factory, cohort):
    """A branching fit by the command. Two fixed labels give the clusters their true numbers."""
    folder, (data, truth, _) = tmp_path_factory.mktemp("mixture"), cohort
    write_table(folder / "labels.tsv", truth[EARLY:].drop_duplicates("cluster"))
    options = ["--scenario", "branching", "--labels", str(folder / "labels.tsv"), "--baseline", *FLAGS]
    main(["cluster", str(write_visits(folder, data)), "--out", str(folder / FIT), *options])
    return folder


def test_clusters_and_ruptures_are_recovered(results, cohort):
    found, truth = read_result(results / FIT / "individuals.tsv")[EARLY:], cohort[1][EARLY:]
    assert found["cluster"].tolist() == truth["cluster"].tolist()
    assert (found["rupture_age"] - truth["onset_age"]).abs().mean() < 0.25
    assert agreement(read_result(results / FIT / "baseline.tsv")["kmeans_2"][EARLY:], truth["cluster"]).agreement > 0.8


def test_subjects_seen_only_before_the_fork_are_uncertain_and_leave_the_covariance_alone(results, cohort):
    shares = read_result(results / FIT / "individuals.tsv")[["probability_1", "probability_2"]]
    assert shares.sum(axis=1).to_numpy() == pytest.approx(1)
    assert shares[:EARLY].max(axis=1).mean() < 0.9 < shares[EARLY:].max(axis=1).min()
    for index, cluster in enumerate(longshape.load_model(results / FIT).clusters, 1):
        own = cohort[2][cohort[1]["cluster"] == index]
        spreads = np.c_[np.log(own[:, :2]), own[:, 2]].std(0)
        assert np.sqrt(np.diag(cluster.covariance)[:3]) == pytest.approx(spreads, rel=0.4)


def test_a_saved_mixture_assigns_new_subjects(results, tmp_path):
    data, truth, _ = draw(forked_model(), 10, 1)
    main(["cluster", str(write_visits(tmp_path, data)), "--model", str(results / FIT), "--out", str(tmp_path / "new")])
    assert read_result(tmp_path / "new/individuals.tsv")["cluster"].tolist() == truth["cluster"].tolist()


def test_clusters_that_differ_only_in_pace_are_found_and_a_wrong_fixed_label_holds():
    data, truth, _ = draw(paced_model(paces=(0.6, 1.4)), 24, 0)
    slow = truth["subject"][truth["acceleration"].idxmin()]
    fit = longshape.cluster(data, scenario="pace", labels={slow: 2}, max_iterations=20, **OPTIONS)
    assert fit.individuals.set_index("subject")["probability_2"][slow] == 1
    assert (fit.individuals["cluster"] == truth["cluster"]).mean() > 0.8


def test_the_baseline_leaves_out_subjects_seen_once(cohort):
    data = cohort[0].select(range(cohort[0].bounds[5] + 1))
    table = baseline_clusters(data, Settings(**OPTIONS), [2, 3])
    assert table["kmeans_3"].isna().tolist() == [False] * 5 + [True] and table["kmeans_3"].nunique() == 3
    with pytest.raises(InputError, match="5 subjects with visits at two ages cannot fill 6"):
        baseline_clusters(data, Settings(**OPTIONS), [6])


def test_the_report_shows_the_best_fit_whose_clusters_are_filled(results, cohort):
    truth, mixtures, emptied = cohort[1], results / "star/mixtures", results / FIT.replace("seed_0", "seed_1")
    summary = json.loads((shutil.copytree(results / FIT, emptied) / "summary.json").read_text())
    summary["bic"], summary["settings"]["seed"], summary["clusters"][0]["subjects"] = summary["bic"] - 100, 1, 1
    (emptied / "summary.json").write_text(json.dumps(summary))
    subjects = pd.DataFrame(
        {"subject": truth["subject"], "group": truth["cluster"].map({1: "control", 2: "converter"})}
    )
    write_table(results / "cohort/subjects.tsv", subjects.assign(age_at_diagnosis=truth["onset_age"] + 2))
    baseline = read_result(results / FIT / "baseline.tsv")
    choose([results / FIT, emptied], known_groups(subjects, "group"), baseline, mixtures)

    assert read_result(mixtures / "bic.tsv")[["seed", "emptied", "best"]].to_numpy().tolist() == [[1, 1, 0], [0, 0, 1]]
    assert (mixtures / "best/summary.json").read_text() == (results / FIT / "summary.json").read_text()
    assert read_result(mixtures / "agreement.tsv")["method"].tolist() == ["branching_c2_p2", "kmeans_2"]
    section = drawn("mixtures", results, cohort={}, mixtures=True)
    names = [block.name.split("_")[-1] for block in section.blocks if isinstance(block, Figure)]
    assert names == ["progression", "volumes", "memberships", "ruptures"]
    assert "k-means" in section.findings[1] and "no independent test" in section.findings[1]
    assert any("emptied in `branching_c2_p2` (seed 1)" in warning for warning in section.warnings)
