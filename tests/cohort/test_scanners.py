"""Scanner columns, and the rows of the clinic."""

import json

import pandas as pd
import pytest

from longshape.cohort import load_cohort
from longshape.cohort.scanners import default_scanner_columns, scanner_columns, with_scanners
from longshape.core.config import load_config
from longshape.core.errors import InputError
from longshape.io.tables import write_table
from longshape.io.visits import read_visits
from longshape.preprocess.source import open_cohort

VISITS = pd.DataFrame({"SITE": ["01", "02"], "Scanner": ["Trio", "Trio"], "FLDSTRENG": ["3", ""], "coil": ["8", "32"]})


@pytest.mark.parametrize(
    ("config", "expected"),
    [
        ({}, ["SITE", "FLDSTRENG"]),
        ({"scanner": []}, []),
        ({"cofactors": ["sex", "site"]}, ["FLDSTRENG"]),
        ({"cofactors": ["site"], "scanner": ["Coil", "site", "scanner"]}, ["coil", "SITE"]),
    ],
)
def test_choice_of_columns(config, expected):
    assert scanner_columns(load_config(config), VISITS) == expected


def test_names_alone_and_unknown_names():
    assert default_scanner_columns(list(VISITS)) == ["Scanner", "SITE", "FLDSTRENG"]
    with pytest.raises(InputError, match=r"`magnet`.*`coil`"):
        scanner_columns({"scanner": ["magnet"]}, VISITS)


@pytest.fixture
def study(tmp_path):
    for name in ("a0", "a2", "b0"):
        (tmp_path / f"{name}.vtk").touch()
    (tmp_path / "scans.csv").write_text(
        "subject;visit;age;path;FLDSTRENG;ADAS\n"
        "a;bl;70,1;a0.vtk;1.5T;10,5\na;m12;71,1;;;NA\na;m24;72,2;a2.vtk;3T;14\nb;bl;60,5;b0.vtk;n/a;7\nc;bl;80,5;;;9\n"
    )
    (tmp_path / "people.csv").write_text("subject,site\nb,011\na,002\n")
    (tmp_path / "clinic.csv").write_text("subject,age,visit,dx,MMSE\na,73.1,m36,AD,21\n")
    return {"table": [str(tmp_path / name) for name in ("people.csv", "scans.csv", "clinic.csv")]}


def test_levels_reach_the_visits_table_as_text(study, tmp_path):
    source = open_cohort({"cohort": study})
    levels = pd.DataFrame(json.loads(source.levels(source.scanner_columns({}))))
    write_table(tmp_path / "visits.tsv", with_scanners(source.visits[["subject", "age", "path", "visit"]], levels))
    read = read_visits(tmp_path / "visits.tsv")
    assert read[["site", "FLDSTRENG"]].to_numpy().tolist() == [["002", "1.5T"], ["002", "3T"], ["011", ""]]


def test_records_hold_every_row_with_an_age(study):
    records = load_cohort(study).records
    assert list(records)[:4] == ["subject", "age", "visit", "diagnosis"]
    assert records["age"].tolist() == pytest.approx([70.1, 71.1, 72.2, 73.1, 60.5, 80.5])
    assert records["ADAS"].tolist() == ["10.5", "", "14", "", "7", "9"]
    assert records.loc[3, ["diagnosis", "MMSE"]].tolist() == ["dementia", "21"]
    assert set(load_cohort(study | {"min_visits": 2}).records["subject"]) == {"a"}
