"""A change of any config key makes again what depends on it, and keeps the costly work that does not."""

import copy
import functools
from fnmatch import fnmatchcase

import pandas as pd
import pytest
from config_changes import BASES, CHANGES, COSTLY
from planning import cohort_table, planned, pretend_to_run, write_cohort, write_saved
from studies import write

from longshape.core.config import schema

SUBJECTS = 22
ENTRIES = {
    "cohort.values": "MMSE",
    "trial.entry": "age",
    "cohort.select": "education",
    "mixtures.scores": "memory",
    "questions": "loss",
}  # the names that stand for a `*`


def keys_of(rule, path=()):
    """The dotted keys that hold values. A `*` is a name of the user's choice, under which there are further keys."""
    if not isinstance(rule, dict):
        return
    parts = [rule, *rule.get("anyOf", []), *rule.get("oneOf", [])]
    properties = {name: inner for part in parts for name, inner in part.get("properties", {}).items()}
    if not properties and path[-1] != "*":
        yield ".".join(path)
    for name, inner in (properties | {"*": rule.get("additionalProperties")}).items():
        yield from keys_of(inner, (*path, name))


def changed(config, key, value):
    *path, last = key.replace("*", ENTRIES.get(key.partition(".*")[0], "")).split(".")
    block = config = copy.deepcopy(config)
    for name in path:
        if not isinstance(block.get(name), dict):
            block[name] = {}
        block = block[name]
    assert block.get(last) != value
    block[last] = value
    return config


def write_inputs(folder):
    write_cohort(folder / "ADNIMERGE.csv", folder / "freesurfer", SUBJECTS)
    write_cohort(folder / "copy.csv", folder / "other_freesurfer", SUBJECTS)
    adni = cohort_table(SUBJECTS)
    with pd.ExcelWriter(folder / "sheets.xlsx") as workbook:
        for sheet in "first", "second":
            adni.to_excel(workbook, sheet_name=sheet, index=False)
    visits = pd.DataFrame({"subject": adni["PTID"], "visit": adni["VISCODE"], "age": adni["AGE"] + adni["Years_bl"]})
    images = "freesurfer/" + adni["PTID"] + "_" + adni["VISCODE"] + "/mri/norm.mgz"
    scores = visits.assign(memory=adni["ADAS13"], speech=adni["MMSE"], outcome=adni["DX_bl"])
    people = visits[["subject"]].drop_duplicates()
    tables = {
        "t1.csv": visits.assign(t1=images).head(9),
        "images.csv": visits.assign(path=images),
        "scores.csv": scores.assign(year=adni["Years_bl"], patient=adni["PTID"]),
        "other_scores.csv": scores,
        "labels.csv": people.head(2).assign(cluster=1),
        "other_labels.csv": people.head(3).assign(cluster=1),
    }
    for name, table in tables.items():
        table.to_csv(folder / name, index=False)
    for name in "template.mgz", "other_template.mgz", "reference.vtk":
        write(folder / name)
    for name in "saved", "other":
        write_saved(folder / name, "left_hippocampus")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """Gives the folder in which a base config seems to have run."""

    @functools.cache
    def folder_of(base):
        folder = tmp_path_factory.mktemp(base)
        write_inputs(folder)
        pretend_to_run(folder, BASES[base])
        assert planned(folder, BASES[base]).rules == set()
        return folder

    return folder_of


def test_every_key_has_its_change():
    assert set(keys_of(schema())) == set(CHANGES), "Bring CHANGES in tests/config_changes.py up to date"


@pytest.mark.keys
@pytest.mark.parametrize("key", sorted(CHANGES, key=lambda key: CHANGES[key].base))
def test_a_change_repeats_what_depends_on_it(finished, key):
    value, again, base = CHANGES[key]
    plan = planned(finished(base), changed(BASES[base], key, value))
    assert {*again.split(), "report_page"} - plan.rules == set(), "these would be stale"
    costly = {rule for rule in plan.first if any(fnmatchcase(rule, pattern) for pattern in COSTLY)}
    assert costly - set(again.split()) == set(), "these would be repeated needlessly"
