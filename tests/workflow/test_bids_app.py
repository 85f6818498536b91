"""A BIDS folder goes to a report with one command, and gives the numbers of a run from a config."""

import json
import subprocess
import sys

import pandas as pd
import pytest
import yaml

import longshape
from longshape.demo import design
from longshape.demo.write import write_cohort
from longshape.io.tables import write_table

pytestmark = pytest.mark.slow
SETTINGS = {"meshing": {"triangles": 120}, "model": {"sources": 1, "max_iterations": 1}, "maps": False}
SETTINGS |= {"cofactors": ["sex"], "questions": {"loss": {"formula": "years * sex + (1 | subject)"}}}


def run(folder, *arguments):
    done = subprocess.run([sys.executable, "-m", "longshape", *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_app_gives_the_numbers_of_a_config(tmp_path):
    demo, dataset = {"subjects": 8, "controls": 0.3, "seed": 1}, tmp_path / "bids"
    write_cohort(demo, tmp_path / "demo")
    (folders := dataset / "derivatives/freesurfer").mkdir(parents=True)
    people = {f"sub-{person.number:02}": person for person in design.draw_people(demo)}
    sexes = ["F" if person.female else "M" for person in people.values()]
    write_table(dataset / "participants.tsv", pd.DataFrame({"participant_id": list(people), "sex": sexes}))
    for name, person in people.items():
        sessions = {f"ses-{number}": visit for number, visit in enumerate(person.days, 1)}
        rows = {"session_id": list(sessions), "age": [person.age(visit) for visit in sessions.values()]}
        write_table(dataset / name / f"{name}_sessions.tsv", pd.DataFrame(rows))
        for session, visit in sessions.items():
            (tmp_path / "demo" / design.FOLDERS / person.folder(visit)).rename(
                folders / f"{name}_{session}.long.{name}"
            )
    (tmp_path / "more.yaml").write_text(yaml.safe_dump(SETTINGS))
    cohort = {"table": str(dataset / "participants.tsv"), "freesurfer": str(folders)}
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(SETTINGS | {"cohort": cohort}))

    run(tmp_path, "bids", "bids", "out", "participant", "--participant-label", "03", "--configfile", "more.yaml")
    assert [path.name for path in (tmp_path / "out/left_hippocampus/meshes").glob("sub-*")] == ["sub-03"]
    run(tmp_path, "bids", "bids", "out", "group", "--configfile", "more.yaml")
    run(tmp_path, "run", "--configfile", "study.yaml")

    app, plain = (longshape.load_results(tmp_path / name) for name in ("out", "results"))
    assert (tmp_path / "out/report.html").exists() and len(app.effects) == 4
    for table in "questions/loss/effects", "left_hippocampus/model/individuals", "findings":
        pd.testing.assert_frame_equal(app.table(table), plain.table(table))
    assert json.loads((tmp_path / "out/dataset_description.json").read_text())["DatasetType"] == "derivative"
