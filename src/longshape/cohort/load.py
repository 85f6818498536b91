"""The cohort that a config's `cohort` block describes."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from longshape.io.tables import read_table


@dataclass(frozen=True)
class Cohort:
    visits: pd.DataFrame
    subjects: pd.DataFrame
    problems: pd.DataFrame


def input_files(settings: Mapping[str, Any]) -> list[Path]:
    return [Path(settings["table"]).absolute()]


def load_cohort(settings: Mapping[str, Any]) -> Cohort:
    source = input_files(settings)[0]
    table = read_table(source)
    if "PTID" in table:
        table = table.assign(
            subject=table["PTID"],
            visit=table["VISCODE"],
            age=table["AGE"].astype(float) + table["Years_bl"].astype(float),
            diagnosis=table["DX"],
            sex=table["PTGENDER"].str.lower(),
            apoe4=table["APOE4"].map({"0": "non-carrier", "1": "carrier", "2": "carrier"}),
            education=table["PTEDUCAT"].astype(float),
            married=(table["PTMARRY"] == "Married").map({True: "married", False: "not married"}),
        )
    table["age"] = table["age"].astype(float)
    table = table.sort_values(["subject", "age"])
    if "visit" not in table:
        table["visit"] = (table.groupby("subject").cumcount() + 1).astype(str)
    visits, problems = [], []
    for row in table.to_dict("records"):
        subject, visit = row["subject"], row["visit"]
        files = {
            name: str(source.parent / row[name]) if row.get(name) else "" for name in ("path", "transform", "image")
        }
        shared = False
        if not files["path"]:
            folder = Path(settings["freesurfer"]).absolute() / f"{subject}_{visit}.long.{subject}"
            shared = folder.is_dir()
            folder = folder if shared else folder.with_name(f"{subject}_{visit}")
            for name, file in {
                "path": "aseg.mgz",
                "transform": "transforms/talairach.xfm",
                "image": "norm.mgz",
            }.items():
                files[name] = str(folder / "mri" / file) if (folder / "mri" / file).exists() else ""
        if files["path"]:
            place = {"subject": subject, "visit": visit, "age": row["age"]}
            visits.append(place | files | {"shared_space": shared, "diagnosis": row.get("diagnosis", "")})
        else:
            problems.append((subject, visit, "note", "no scan"))
    subjects = table.groupby("subject", as_index=False).first().rename(columns={"age": "baseline_age"})
    return Cohort(
        pd.DataFrame(visits), subjects, pd.DataFrame(problems, columns=["subject", "visit", "severity", "message"])
    )
