import subprocess
import sys

import pytest
import yaml
from project import SNAKEFILE
from scores import trial
from studied import drawn

from longshape.analysis.clusters.selection import job_scenario
from longshape.core.config import load_config
from longshape.core.errors import InputError
from longshape.io.tables import read_result
from longshape.pipeline.cofactor_plan import planned_subjects
from longshape.pipeline.mixture_plan import mixture_seeds, plan_mixtures

DEMO = {"demo": {"subjects": 12, "controls": 0.5}, "structures": ["left_hippocampus"]}
SUBJECTS = [f"synthetic_{number:04d}" for number in range(1, 13)]


def planned(block):
    return plan_mixtures(load_config(DEMO | {"mixtures": block}), SUBJECTS, "study.yaml")["left_hippocampus"].candidates


def snakemake(folder, config, *arguments):
    (folder / "study.yaml").write_text(yaml.safe_dump(config))
    command = [sys.executable, "-m", "snakemake", *arguments, "-s", SNAKEFILE, "-c1", "--configfile", "study.yaml"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def test_the_grid_holds_each_possible_mixture_once():
    assert plan_mixtures(load_config(DEMO), SUBJECTS) == {}
    assert list(planned(True)) == [
        "single_c1_p1",
        "single_c1_p2",
        "separate_c2_p1",
        "separate_c2_p2",
        "branching_c2_p2",
        "direction_c2_p1",
        "direction_c2_p2",
    ]
    steady = [name for name, scenario in planned({"steady": [1]}).items() if scenario.steady]
    assert steady == ["separate_c2_p2", "branching_c2_p2", "direction_c2_p2"]
    assert mixture_seeds(load_config({"mixtures": {"restarts": 3}, "model": {"seed": 5}})) == [5, 6, 7]


def test_labels_come_from_a_column_and_outlast_an_excluded_subject(caplog):
    config = load_config(DEMO | {"mixtures": {"labels": {"column": "group", "groups": ["CN"]}}})
    grid, table = plan_mixtures(config, SUBJECTS)["left_hippocampus"], planned_subjects(config)
    first, *others = table["subject"][table["group"] == "CN"]
    assert {scenario.clusters for scenario in grid.candidates.values()} == {2}
    scenario = job_scenario(grid.scenario("branching_c2_p2"), set(SUBJECTS) - {first})
    assert scenario["labels"] == dict.fromkeys(others, 1) and first in caplog.text


@pytest.mark.parametrize(
    ("block", "message"),
    [
        ({"clusters": [2, 13]}, "12 subjects cannot fill 13"),
        ({"pieces": [1]}, "`branching` in `mixtures.scenarios` fits no mixture.*need a rupture"),
        ({"scenarios": ["branching"], "shared_pieces": 2}, "cannot share 2 of 2"),
        ({"scenarios": ["separate"], "shared_pieces": 1}, "shared_pieces` applies to no mixture"),
        ({"steady": [3]}, "no cluster 3"),
        ({"labels": {"column": "group"}}, "no single source"),
        ({"labels": {"column": "group", "groups": ["healthy"]}}, "no subject has `healthy`"),
        ({"labels": {"column": "group", "groups": ["CN", "converter"]}, "clusters": [3]}, "leave a cluster empty"),
        ({"compare": "grup"}, "Did you mean `group`"),
        ({"structures": ["left_amygdala"]}, "there are no shapes"),
        ({"structures": []}, "nothing to cluster"),
    ],
)
def test_impossible_grids_are_refused_while_planning(block, message):
    with pytest.raises(InputError, match=f"study.yaml: .*{message}"):
        planned(block)


def test_each_restart_is_a_job(tmp_path):
    plan = snakemake(tmp_path, DEMO | {"mixtures": {"restarts": 3}}, "results/left_hippocampus/mixtures/bic.tsv", "-n")
    assert (plan.count("rule fit_mixture:"), plan.count("rule mixture_baseline:")) == (21, 1)


def test_a_score_is_clustered_without_any_shapes(tmp_path):
    trial(20, 5)[0].to_csv(tmp_path / "trial.csv", index=False)
    score = {"table": "trial.csv", "value": "size", "time": "day", "subject": "patient", "compare": "outcome"}
    config = {"mixtures": {"scenarios": ["branching"], "clusters": [2], "pieces": [2], "restarts": 1}}
    config["mixtures"]["scores"] = {"size": score}
    snakemake(tmp_path, config, "results/scores/size/mixtures/bic.tsv")
    assert read_result(tmp_path / "results/scores/size/mixtures/agreement.tsv")["agreement"].tolist() == [1]
    section = drawn("mixtures", tmp_path / "results", **config)
    assert "agree with `outcome` for 100 %" in section.findings[1]
