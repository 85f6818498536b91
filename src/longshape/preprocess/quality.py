"""Quality control: flags from each visit's measures, and the decision to use it or set it aside."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from longshape.core.errors import InputError
from longshape.preprocess.flags import find_flags
from longshape.preprocess.names import MEASURES, file_name
from longshape.preprocess.plan import selected

FIRST = ["subject", "visit", "age", "status", "flags", "reason", "score"]
MEASURED = [
    *("volume", "native_volume", "distance", "mirror_ratio", "step", "offset", "fragments", "handles"),
    *("scale", "stretch", "shift", "rotation", "anchor", "affine", "repairs", "path"),
]
USED, SET_ASIDE, EXCLUDED = "used", "set aside", "excluded"


def read_measures(visits: pd.DataFrame, folder: Path) -> pd.DataFrame:
    """Add to `visits` (`subject`, `visit`, `age`) what the subjects' jobs wrote under a structure's folder."""
    rows = []
    for subject in visits["subject"].unique():
        meshes = Path("meshes", file_name(subject))
        for row in json.loads((folder / meshes / MEASURES).read_text(encoding="utf-8")):
            rows.append(row | {"subject": subject, "path": (meshes / row["file"]).as_posix() if "file" in row else ""})
    columns = ["subject", "visit", "error", "swapped", "border", "closed", *MEASURED]
    return visits.merge(pd.DataFrame(rows, columns=columns), how="left", on=["subject", "visit"])


def assess(visits: pd.DataFrame, folder: Path, radius: float, settings: Mapping[str, Any]) -> pd.DataFrame:
    """The quality table of the structure in `folder`, worst first, with a row for every visit.

    Parameters
    ----------
    visits : `subject`, `visit` and `age`, sorted by subject and age.
    radius : that of the reference shape; distances are judged against it.
    settings : the config's `quality`.
    """
    meshed = ~selected(settings["exclude"], visits)
    table = visits.merge(read_measures(visits[meshed], folder).drop(columns="age"), how="left", on=["subject", "visit"])
    excluded, kept = (selected(settings[key], table, folder.name) for key in ("exclude", "keep"))
    failed = table["error"].notna() & ~excluded
    flags = find_flags(table[~excluded & ~failed], radius, settings["threshold"])

    table["status"], table["flags"], table["reason"], table["score"] = USED, "", "", flags.score
    for index, found in flags.reasons.items():
        serious = not set(found).isdisjoint(settings["set_aside"])
        reason = "; ".join(found.values()) + "; kept by the config" * bool(serious and kept[index])
        status = SET_ASIDE if serious and not kept[index] else USED
        table.loc[index, ["status", "flags", "reason"]] = [status, ", ".join(found), reason]
    table.loc[failed, ["status", "flags"]] = [SET_ASIDE, "failed"]
    table.loc[failed, "reason"] = table["error"][failed].astype(str)
    table.loc[excluded, ["status", "reason"]] = [EXCLUDED, "excluded by the config"]
    return worst_first(table[FIRST + MEASURED])


def worst_first(quality: pd.DataFrame) -> pd.DataFrame:
    status, flags = quality["status"], quality["flags"]
    rank = np.select([flags == "failed", status == SET_ASIDE, flags != "", status == USED], [0, 1, 2, 3], 4)
    return quality.iloc[np.lexsort((-quality["score"].fillna(0), rank))].reset_index(drop=True)


def usable_visits(quality: pd.DataFrame, limit: float, file: str | Path) -> pd.DataFrame:
    """The visits table of the visits in use. Stops if more than one, and more than the share `limit`, are set aside."""
    aside, used = quality[quality["status"] == SET_ASIDE], quality[quality["status"] == USED]
    if used.empty or len(aside) > max(limit * (len(aside) + len(used)), limit > 0):
        first = "".join(
            f" The first is subject {row.subject}, visit {row.visit}: {row.reason.rstrip('.')}."
            for row in aside[:1].itertuples()
        )
        problem = f"{len(aside)} of {len(aside) + len(used)} visits were set aside.{first}"
        remedy = (
            "Look at quality.html beside this file; then mend the inputs, list visits under `quality.exclude` or "
            f"`quality.keep`, or raise `quality.max_set_aside` (now {limit:g})"
        )
        raise InputError(problem, remedy, file=file)
    table = used.sort_values(["subject", "age", "visit"], ignore_index=True)
    return table.filter(["subject", "age", "path", "visit", "volume", "label_volume", "measured_from"])


def set_aside_warnings(quality: pd.DataFrame, structure: str) -> list[str]:
    """What a reader must know of the visits that were set aside, if any."""
    aside = quality[quality["status"] == SET_ASIDE]
    lost = len(set(aside["subject"]) - set(quality["subject"][quality["status"] == USED]))
    whole = f", which leaves {lost} subject{'s' * (lost > 1)} with none" * (lost > 0)
    name = structure.replace("_", " ")
    return [f"Quality control of {name} set aside {len(aside)} of {len(quality)} visits{whole}."] * bool(len(aside))


def summary(quality: pd.DataFrame) -> str:
    """One sentence with the counts."""
    status = quality["status"]
    flagged = ((status == USED) & (quality["flags"].fillna("") != "")).sum()
    return (
        f"{(status == USED).sum()} of {len(quality)} visits are used, {flagged} of them with a flag; "
        f"{(status == SET_ASIDE).sum()} set aside, {(status == EXCLUDED).sum()} excluded by the config."
    )
