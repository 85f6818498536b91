"""A cohort's tracked volumes, and what becomes of a visit that could not be tracked.

All of a subject's volumes come from its images, or all from its labels. If most of its visits were tracked, the others
are set aside. If not, or if the config keeps one of those others, the subject keeps its labels.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from longshape.preprocess.flags import MIN_SUBJECTS
from longshape.preprocess.quality import SET_ASIDE, USED, worst_first
from longshape.tracking.names import CLEAN, IMAGES, LABELS, NOISIER, SLICES, read_record, subject_folder

COLUMNS = ["subject", "scan", "age", "volume", "label_volume", "visit", "measured_from", "flag", "reason", "mismatch"]
KEEPS_LABELS = "the subject keeps its labels' volumes"


def tracking_table(visits: pd.DataFrame, folder: Path) -> pd.DataFrame:
    """A row for each of `visits` (`subject`, `visit`, `scan`, `age`, perhaps `kept`), from the jobs' files in `folder`.

    `measured_from` and `volume` are blank for a visit that is set aside. `path` is that of its tracked mesh, if any.
    """
    rows = [
        row | {"subject": subject, "path": row["file"] and (subject_folder(subject) / row["file"]).as_posix()}
        for subject in visits["subject"].unique()
        for row in read_record(folder, subject)["visits"]
    ]
    numbers, texts = (
        ["volume", "label_volume", "mismatch"],
        {"flag": "no_label", "reason": "it has no mesh", "path": ""},
    )
    found = pd.DataFrame(rows, columns=["subject", "visit", *numbers, *texts]).astype(dict.fromkeys(numbers, float))
    table = visits.merge(found, how="left", on=["subject", "visit"]).fillna(texts)
    subjects, tracked, labelled = table["subject"], table["volume"].notna(), table["label_volume"].notna()
    poor = _poor_subjects(table)
    given_up = poor | (table.get("kept", False) & ~tracked & labelled)
    by_images = tracked.groupby(subjects).transform("any") & ~given_up.groupby(subjects).transform("any")
    table["measured_from"] = np.select([by_images & tracked, ~by_images & labelled], [IMAGES, LABELS], "")
    table["volume"] = table["volume"].where(by_images, table["label_volume"])
    table["path"] = table["path"].where(by_images, "")
    fallback = np.where(table["measured_from"] == LABELS, f", so {KEEPS_LABELS}", ", so it is set aside")
    table["reason"] = (table["reason"] + fallback).where(table["flag"] != "", "")
    return table[[*COLUMNS, "path"]]


def _poor_subjects(table: pd.DataFrame) -> pd.Series:
    """Flag those whose images all differ far more than is usual. With two visits, only this shows noise."""
    own = table["mismatch"].groupby(table["subject"]).median().dropna()
    times = table["subject"].map(own / max(own.median(), CLEAN / NOISIER)).astype(float)
    poor = (times > NOISIER) & table["mismatch"].notna() & (len(own) >= MIN_SUBJECTS)
    table.loc[poor, "flag"] = "motion"
    table.loc[poor, "reason"] = [f"the images differ {value:.1f} times as much as is usual" for value in times[poor]]
    return poor


def with_tracking(quality: pd.DataFrame, tracking: pd.DataFrame) -> pd.DataFrame:
    """The quality table with tracking's flags, and the tracked volumes and meshes in place of the labels'."""
    keys = ["subject", "visit"]
    found = quality[keys].merge(tracking, how="left", on=keys).set_axis(quality.index)
    source, flag, reason = (found[name].astype(object).fillna("") for name in ("measured_from", "flag", "reason"))
    table = quality.assign(label_volume=quality["volume"], measured_from=source, slices="")
    for name in "volume", "path":
        table[name] = table[name].mask(source == IMAGES, found[name])
    flagged = (flag != "") & (table["flags"] != "failed")
    table.loc[flagged, "flags"] = (table["flags"] + ", " + flag).str.removeprefix(", ")
    table.loc[flagged, "reason"] = (table["reason"] + "; not tracked: " + reason).str.removeprefix("; ")
    table.loc[flagged, "slices"] = [(subject_folder(name) / SLICES).as_posix() for name in table["subject"][flagged]]
    table.loc[(source == "") & (table["status"] == USED), "status"] = SET_ASIDE
    return worst_first(table)


def summary(tracking: pd.DataFrame) -> str:
    """One sentence with the counts."""
    source = tracking["measured_from"].fillna("")
    tracked, labelled = (tracking["subject"][source == kind] for kind in (IMAGES, LABELS))
    alone = (labelled.value_counts() == 1).sum()
    return (
        f"Subjects measured from their images: {tracked.nunique()}, with {len(tracked)} visits; from their labels: "
        f"{labelled.nunique()}, of whom {alone} have one visit. Visits set aside: {(source == '').sum()}."
    )
