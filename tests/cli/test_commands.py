import hashlib
import json
import os
import subprocess
import sys

import pytest
import yaml

from longshape.cli import build_parser, main
from longshape.cli.run import snakemake_command
from longshape.core.config import load_config
from longshape.core.errors import InputError
from longshape.pipeline import doctor
from longshape.pipeline.provenance import seeds


def program(folder, name, script):
    (folder / name).write_text(f"#!/bin/sh\n{script}\n")
    (folder / name).chmod(0o755)


def test_init_writes_a_valid_study_once(tmp_path, capsys):
    assert main(["init", str(tmp_path / "study")]) == 0
    config = tmp_path / "study/config/config.yaml"
    assert load_config(yaml.safe_load(config.read_text()))["demo"]["subjects"] == 40
    assert yaml.safe_load((tmp_path / "study/profiles/slurm/config.yaml").read_text())["executor"] == "slurm"
    config.write_text("mine")
    with pytest.raises(SystemExit):
        main(["init", str(tmp_path / "study")])
    assert config.read_text() == "mine"
    assert "already here" in capsys.readouterr().err


def test_init_points_to_a_cohort_from_anywhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (table := tmp_path / "é: #1.csv").touch()
    with pytest.raises(SystemExit):
        main(["init", "study", "--table", table.name, "--freesurfer", "missing"])
    assert not (tmp_path / "study").exists()
    main(["init", "study", "--table", table.name, "--freesurfer", "."])
    config = yaml.safe_load((tmp_path / "study/config/config.yaml").read_text(encoding="utf-8"))
    assert config["cohort"] == {"table": str(table), "freesurfer": str(tmp_path)}
    assert "demo" not in config


def test_run_passes_arguments_on_and_needs_a_config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SNAKEMAKE_PROFILE", raising=False)
    with pytest.raises(InputError, match="longshape init"):
        snakemake_command(["--cores", "2"])
    main(["init", "study"])
    for text in "-d study -c2 -n", "--configfile a b --profile slurm -- results/report.html", "--config a=1 --cores":
        arguments = build_parser().parse_known_args(["run", *text.split()])[1]
        assert snakemake_command(arguments)[5:] == text.split()
    assert snakemake_command(["--directory=study"])[3:5] == ["--cores", "all"]


def test_doctor_names_the_fix_for_pymeshlab(tmp_path, monkeypatch, capsys):
    (tmp_path / "pymeshlab.py").write_text("raise ImportError('libGL.so.1: cannot open shared object file')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delitem(doctor.CHECKS, "kernels")
    assert main(["doctor"]) == 1
    said = capsys.readouterr().out
    assert "libGL.so.1" in said and "apt-get install libgl1 libopengl0" in said
    assert "g++ is not on the PATH" in said and "stop the main job: 1." in said


def test_doctor_finds_tools_and_what_they_lack(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("FREESURFER_HOME", str(tmp_path))
    monkeypatch.delenv("FS_LICENSE", raising=False)
    assert doctor.check_fsl().status == "absent"
    for name in "flirt", "recon-all":
        program(tmp_path, name, "")
    program(tmp_path, "g++", "echo 'cmath: No such file' >&2; exit 1")
    assert doctor.check_fsl().status == "ok"
    assert "cmath: No such file" in doctor.check_compiler().detail
    assert "FS_LICENSE" in doctor.check_freesurfer().remedy
    (tmp_path / "license.txt").touch()
    assert doctor.check_freesurfer().status == "ok"


def test_doctor_finds_caches_that_cannot_be_written(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    for name in "XDG_CACHE_HOME", "LONGSHAPE_CACHE":
        monkeypatch.setenv(name, str(tmp_path / "file/cache"))
    assert doctor.check_folders().status == "problem"
    assert "XDG_CACHE_HOME" in doctor.check_folders().remedy
    assert "LONGSHAPE_CACHE" in doctor.check_kernel_cache().remedy


def test_seeds_are_recorded_whether_stated_or_not():
    found = seeds(load_config({"demo": {}, "model": {"seed": 7}, "simulation": True}))
    assert found.items() >= {"demo": 1, "model": 7, "simulation": 0, "statistics": 0}.items()
    assert "hgm" not in found


def test_as_a_module_it_records_provenance_and_keeps_to_its_own_rules(tmp_path):
    """The consumer's config is not ours, and its rule is not sized. Only the cohort's tables are asked for."""
    for visit in "ab":
        (tmp_path / f"{visit}.txt").write_text(f"0 0\n1 0\n{ord(visit)} 1\n")
    (tmp_path / "table.csv").write_text("subject,age,path\ns1,70,a.txt\ns1,71,b.txt\n")
    (tmp_path / "config").mkdir()
    (tmp_path / "config/config.yaml").write_text("theirs: 1\nshape: {cohort: {table: table.csv}, results: out}\n")
    (tmp_path / "Snakefile").write_text(
        "from longshape.core.config import workflow_folder\n"
        "configfile: 'config/config.yaml'\n"
        "rule mine:\n    input: 'out/provenance.json'\n    output: touch('done')\n"
        "module shapes:\n    snakefile: str(workflow_folder() / 'Snakefile')\n    config: config['shape']\n"
        "use rule * from shapes exclude calibrate as shape_*\n"
        "use rule provenance from shapes as shape_provenance with:\n    input: 'out/cohort/visits.tsv'\n"
    )
    command = [sys.executable, "-m", "snakemake", "--cores", "1", "done"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, env=os.environ | {"NO_COLOR": "1"})
    assert done.returncode == 0, done.stdout + done.stderr
    ours, theirs = (done.stdout + done.stderr).split("rule mine:")
    assert "mem_mb" in ours.partition("rule shape_cohort_tables:")[2] and "mem_mb" not in theirs

    record = json.loads((tmp_path / "out/provenance.json").read_text())
    digests = {
        name: hashlib.sha256((tmp_path / name).read_bytes()).hexdigest() for name in ("a.txt", "b.txt", "table.csv")
    }
    assert record["inputs"] == {str(tmp_path / name): digest for name, digest in digests.items()}
    assert list(record["results"]) == ["cohort/visits.tsv"]
    assert record["config"]["meshing"]["triangles"] == 1000
    assert record["seeds"]["model"] == 0
    assert record["versions"]["python"] == sys.version.split()[0]
