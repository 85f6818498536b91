"""The check of the cofactors that the workflow makes before it starts any job."""

import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from longshape.analysis.statistics.design import Choices, build_designs
from longshape.cohort import Cohort, load_cohort
from longshape.core.errors import InputError
from longshape.demo import design


def planned_cohort(config: Mapping[str, Any]) -> Cohort:
    """What the tables of `cohort/` will hold. The demo's table is not written yet, so it is drawn again."""
    if "demo" not in config:
        return load_cohort(config["cohort"], need_scans=False)
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, design.TABLE)
        design.study_table(design.draw_people(config["demo"])).to_csv(table, index=False)
        return load_cohort({"table": str(table)}, need_scans=False)


def planned_subjects(config: Mapping[str, Any]) -> pd.DataFrame:
    return planned_cohort(config).subjects


def check_cofactors(config: Mapping[str, Any], source: str = "config") -> list[str]:
    """Refuse a cofactor that cannot be tested, naming the config file `source`; return warnings on doubtful ones."""
    subjects = planned_subjects(config)
    try:
        return build_designs(subjects, Choices.of(config))[1]
    except InputError as error:
        raise InputError(error.problem, error.remedy, file=source) from None
