"""The FreeSurfer folders that the workflow will make for a cohort of T1 images."""

import hashlib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

# The columns of a cohort's visits, and the file in a subject's folder that fills each.
PRODUCTS = {"path": "mri/aseg.mgz", "transform": "mri/transforms/talairach.xfm", "image": "mri/norm.mgz"}


def recon_options(settings: Mapping[str, Any]) -> dict[str, Any] | None:
    """`cohort.recon_all` in full, from `true` or a block; None if it is off."""
    given = settings.get("recon_all")
    if given is None or given is False:
        return None
    longitudinal = settings.get("stream") != "cross_sectional"
    return {"flags": [], "threads": 1, "skip": [], **({} if given is True else given), "longitudinal": longitudinal}


def base_name(subject: str) -> str:
    return f"sub-{_plain(subject)}"


def time_point_name(subject: str, visit: str) -> str:
    return f"{base_name(subject)}_ses-{_plain(visit)}"


def segmented_visits(visits: pd.DataFrame, folder: Path, longitudinal: bool) -> pd.DataFrame:
    """The visits with their T1 images replaced by the files that recon-all will make in `folder`."""
    names = [
        time_point_name(subject, visit) + f".long.{base_name(subject)}" * longitudinal
        for subject, visit in zip(visits["subject"], visits["visit"], strict=True)
    ]
    files = {column: [f"{folder}/{name}/{file}" for name in names] for column, file in PRODUCTS.items()}
    return visits.assign(**files, shared_space=longitudinal)


def _plain(text: str) -> str:
    """Letters, digits and underscores; a digest keeps apart the names that lose anything else."""
    plain = re.sub(r"[^A-Za-z0-9_]", "", text.removeprefix("sub-").removeprefix("ses-"))[:40]
    return plain if plain == text else f"{plain}-{hashlib.sha256(text.encode()).hexdigest()[:8]}"
