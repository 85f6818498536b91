"""What the workflow assumes of Snakemake's private parts, and a run without them."""

import re
import subprocess
import sys

import pytest
from planning import planned
from project import ROOT, SNAKEFILE

from longshape.pipeline import internals
from longshape.pipeline.lock import STATE

ONE_RULE = """
from pathlib import Path
from longshape.pipeline.supervision import supervise
supervise(workflow, Path("results"))
rule one:
    output: touch("results/done")
"""


def lacking(*comforts):
    lines = [f"internals.ASSUMED[{comfort!r}].append('_renamed')\n" for comfort in comforts]
    return "from longshape.pipeline import internals\n" + "".join(lines)


def test_this_snakemake_has_all_that_is_assumed(tmp_path):
    (tmp_path / "Snakefile").write_text(f"{lacking()}assert internals.missing(workflow) == {{}}\n{ONE_RULE}")
    assert planned(tmp_path, {}, snakefile=tmp_path / "Snakefile").rules == {"one"}


@pytest.mark.parametrize("comfort", [internals.RECORDS, internals.LOCK, internals.DISPLAY])
def test_a_run_goes_on_without_a_comfort_and_keeps_the_others(tmp_path, comfort):
    (tmp_path / "Snakefile").write_text(lacking(comfort) + ONE_RULE)
    command = [sys.executable, "-m", "snakemake", "--cores", "1"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and (tmp_path / "results/done").exists(), done.stderr
    assert f"no `_renamed`, so the run goes on without the {comfort}" in done.stderr
    assert (tmp_path / "results" / STATE / "records").exists() == (comfort != internals.RECORDS)
    assert (tmp_path / "results" / STATE / "lock").exists() == (comfort != internals.LOCK)
    assert ("1 job to run" in done.stderr) == (comfort == internals.RECORDS)  # the display needs the lock's hook


def test_the_whole_workflow_is_planned_without_any(tmp_path):
    (tmp_path / "Snakefile").write_text(f"{lacking(*internals.ASSUMED)}include: {str(SNAKEFILE)!r}\n")
    assert "calibrate" in planned(tmp_path, {"demo": {"subjects": 8}}, ["all"], tmp_path / "Snakefile").rules


def test_the_modules_load_whatever_has_moved(tmp_path):
    program = "import sys; sys.modules['snakemake'] = sys.modules['snakemake_interface_logger_plugins'] = None\n"
    program += "from longshape.pipeline import internals, ledger, supervision\n"
    program += "assert set(internals.missing(None)) == set(internals.ASSUMED); ledger.Ledger('.').distrust(['a'])"
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)


def test_no_other_module_reaches_into_snakemake():
    pattern = r"(?m)^\s*(from|import) snakemake|\b(workflow|rules?|params|job|dag|snakemake)\._|\"_cores\""
    files = [*(ROOT / "src").rglob("*.py"), *(ROOT / "workflow").glob("*/*.smk"), *(ROOT / "workflow").glob("*/*.py")]
    assert [p.name for p in files if re.search(pattern, p.read_text(encoding="utf-8"))] == ["internals.py"]
