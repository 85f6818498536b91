"""What a run prints."""

import os
import subprocess
import sys

import pytest

from longshape.core.progress import BRIEF
from longshape.pipeline.closing import Failure, Messages, failure_lines, warning_lines
from longshape.pipeline.progress import Task, seconds_left, under_way

SNAKEFILE = """
from pathlib import Path
from longshape.pipeline.supervision import supervise

supervise(workflow, Path("results"))

rule page:
    input: expand("results/{number}.txt", number=range(30))
    output: "results/report.html"
    log: "results/logs/page.log"
    shell: "echo 'longshape: error: table.csv: no ages. Add them.' > {log}; test -e mended && touch {output}"

rule part:
    output: "results/{number}.txt"
    shell: "echo chatter; echo 'longshape: warning: few subjects' >&2; touch {output}"
"""


def run(folder, *arguments):
    (folder / "Snakefile").write_text(SNAKEFILE)
    command = [sys.executable, "-m", "snakemake", "--cores", "1", "--scheduler", "greedy", *arguments]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True, "env": os.environ | {BRIEF: "1"}}
    done = subprocess.run(command, cwd=folder, **options)
    return done.returncode, done.stdout.splitlines()


def test_a_failure_ends_with_cause_remedy_and_log_and_a_success_with_the_report(tmp_path):
    status, lines = run(tmp_path)
    (log,) = (tmp_path / "results/logs/runs").iterdir()
    assert status == 1 and lines[0].startswith("31 jobs to run") and len(lines) < 15
    assert lines[-6:-2] == [
        "Warning: few subjects",
        "The job page failed.",
        "  longshape: error: table.csv: no ages. Add them.",
        "  Its log: results/logs/page.log",
    ]
    assert lines[-1] == f"Full log: {log}"
    assert log.read_text().count("chatter\n") == log.read_text().count("rule part:") == 30

    (tmp_path / "mended").touch()
    status, lines = run(tmp_path)
    assert status == 0 and "1 job done" in lines[-3] and lines[-1] == f"Report: {tmp_path}/results/report.html"


@pytest.mark.slow
def test_verbose_shows_all_and_results_without_a_record_are_named(tmp_path):
    (tmp_path / "results").mkdir()
    (tmp_path / "results/0.txt").touch()
    (tmp_path / "mended").touch()
    status, lines = run(tmp_path, "--verbose")
    assert status == 0 and sum(line.endswith("chatter") for line in lines) == 29
    assert any(line.startswith("Warning: results were kept") and "results/0.txt" in line for line in lines)


@pytest.mark.parametrize(
    ("logged", "printed", "said"),
    [
        ("Traceback (most recent call last):\nKeyError: 'age'\n", "", "KeyError: 'age'. Run `longshape doctor`"),
        ("numpy._core._exceptions._ArrayMemoryError: 9 GiB\n", "", "more memory"),
        ("", "longshape: error: results: the disk is full.", "results: the disk is full"),
        ("iteration 3\n", "", "killed for memory or time"),
    ],
)
def test_every_kind_of_failure_has_a_cause(tmp_path, logged, printed, said):
    (tmp_path / "job.log").write_text(logged)
    (messages := Messages()).read(printed)
    lines = failure_lines([Failure("fit", [str(tmp_path / "job.log")])] * 40, messages)
    assert len(lines) == 3 and "39 more" in lines[0] and said in lines[1]


def test_warnings_are_few_and_not_repeated(tmp_path):
    repeated = {"Model: 3 % folds.": str(tmp_path / "report.log"), "3 % folds.": "", "12 % folds.": ""}
    assert warning_lines(repeated, tmp_path) == ["Warning: Model: 3 % folds."]
    assert "88 more" in warning_lines({f"subject {number}.": "" for number in range(100)}, tmp_path)[-1]


def test_a_warning_that_the_report_lacks_names_its_log(tmp_path):
    (tmp_path / "fold_2.log").write_text("longshape: warning: Not converged.\n")
    warnings = Messages().read_logs([tmp_path / "fold_2.log"]).warnings
    assert warning_lines(warnings, tmp_path) == ["Warning: Not converged. (logs/fold_2.log)"]


def test_the_time_left_is_learnt_from_finished_jobs():
    tasks = [Task("Meshes", "mesh", expected=10, abreast=2) for _ in range(5)] + [Task("Model", "fit", expected=100)]
    assert seconds_left(tasks, now=0) is None
    tasks[0].began, tasks[0].ended, tasks[1].began = 0, 50, 40
    assert seconds_left(tasks, now=50) is None, "it would be mostly a guess at the fit"
    tasks[-1].expected = 10
    assert seconds_left(tasks, now=50) == (40 + 3 * 50) / 2 + 2 * 10
    assert under_way(tasks) == "Meshes 1/5"
