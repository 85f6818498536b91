import re
import subprocess
import sys

import numpy as np
import pandas as pd
import yaml
from phantoms import phantom, pose, save
from project import SNAKEFILE

from longshape.io.shapes import read_shape
from longshape.io.transforms import xfm_text
from longshape.io.visits import read_visits

STRUCTURES = ["left_hippocampus", "whole"]


def snakemake(folder, config, *arguments):
    """Run the workflow; returns the number of jobs of each rule."""
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    command = ["-s", SNAKEFILE, "-d", folder, "--configfile", folder / "config.yaml", "--cores", "1", *arguments]
    done = subprocess.run([sys.executable, "-m", "snakemake", *command], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    jobs = dict(re.findall(r"(?m)^(\w+) +(\d+)$", done.stdout + done.stderr))
    return {rule: int(count) for rule, count in jobs.items() if rule != "total"}


def add_subject(folder, subject):
    for visit, size in ("bl", 1), ("m12", 0.95):
        mri = folder / "free surfer é" / f"{subject}_{visit}.long.{subject}" / "mri"
        save(mri / "aseg.mgz", phantom(size=size))
        (mri / "transforms").mkdir()
        (mri / "transforms/talairach.xfm").write_text(xfm_text(pose(scale=1.1), "synthetic"))
    return [
        {"PTID": subject, "VISCODE": visit, "AGE": 70.5, "Years_bl": years, "PTEDUCAT": 12}
        for visit, years in (("m12", 1.1), ("bl", 0))
    ]


def test_only_what_changed_runs_again(tmp_path):
    rows, table = add_subject(tmp_path, "900_S_0001") + add_subject(tmp_path, "900_S_0002"), tmp_path / "table.csv"
    pd.DataFrame(rows).to_csv(table, index=False)
    cohort = {"table": str(table), "freesurfer": str(tmp_path / "free surfer é")}
    config = {"cohort": cohort, "structures": STRUCTURES, "labels": {"whole": "nonzero"}, "results": "my results"}
    targets = [f"my results/{name}/visits.tsv" for name in STRUCTURES] + ["my results/cohort/subjects.tsv"]
    later = {"quality_control": 2, "visits_table": 2, "cohort_tables": 1}

    assert snakemake(tmp_path, config, *targets) == {"reference_shape": 2, "mesh_subject": 1, **later}
    visits = read_visits(tmp_path / targets[0])
    expected = [np.count_nonzero(phantom(size=size).data) * 1.1**3 for size in (1, 0.95)] * 2
    assert visits["age"].tolist() == [70.5, 71.6] * 2
    np.testing.assert_allclose(visits["volume"].astype(float), expected, rtol=1e-5)
    np.testing.assert_allclose([read_shape(path).volume for path in visits["path"]], expected, rtol=1e-5)
    assert snakemake(tmp_path, config, "-n", *targets) == {}

    pd.DataFrame(rows).assign(PTEDUCAT=16).to_csv(table, index=False)
    assert snakemake(tmp_path, config, "-n", *targets) == {"cohort_tables": 1}

    pd.DataFrame(rows[2:] + add_subject(tmp_path, "900_S_0003")).to_csv(table, index=False)
    for gone in (tmp_path / "free surfer é").glob("900_S_0001*"):
        gone.rename(tmp_path / gone.name)
    assert snakemake(tmp_path, config, "-n", *targets) == {"mesh_subject": 1, **later}

    changed = snakemake(tmp_path, config | {"meshing": {"triangles": 500}}, "-n", *targets)
    assert changed == {"reference_shape": 2, "mesh_subject": 1, **later}


def test_a_subjects_folder_can_be_asked_for(tmp_path):
    jobs = snakemake(tmp_path, {"demo": {"subjects": 3}}, "-n", "results/left_hippocampus/meshes/synthetic_0001")
    assert jobs == {"demo_cohort": 1, "reference_shape": 1, "mesh_one_subject": 1}


def test_the_demo_plans_before_its_files_exist(tmp_path):
    jobs = snakemake(tmp_path, {"demo": {"subjects": 3}}, "-n", "results/left_hippocampus/visits.tsv")
    assert (jobs["demo_cohort"], jobs["mesh_subject"]) == (1, 1)


def test_a_subjects_job_imports_little():
    code = "import sys, longshape.preprocess.batches; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"torch", "numba", "pandas", "scipy", "vtkmodules", "SimpleITK"} & set(loaded)
