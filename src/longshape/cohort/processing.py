"""How scans were processed, and the differences between them that would look like change."""

import os
import re
from collections import Counter
from collections.abc import Container, Iterable
from pathlib import Path

from longshape.cohort.problems import Problems, some
from longshape.core.errors import InputError

SOFTWARE = "software_version"  # the column that can serve as a scanner column
FASTSURFER_LABELS = "aparc.DKTatlas+aseg.deep.mgz"
_EXCERPT = 8192  # bytes read from one end of a log
_SIDES = re.compile(r"hemi-([LR])|(?<![A-Za-z])([lr])h[._]|-([LR])_[A-Za-z]+_first")


def software(folder: Path, scripts: Container[str], mri: Container[str]) -> str:
    """The program that made a subject's folder, and its version if known. `scripts` and `mri` list those folders."""
    if FASTSURFER_LABELS in mri:
        log = "".join(_excerpt(f"{folder}/scripts/{name}") for name in ("build.log", "BUILD.log") if name in scripts)
        version = re.match(r"\s*v?(\d+\.\d+\.\d+)", log)
        return f"FastSurfer {version[1]}" if version else "FastSurfer"
    program = "recon-all-clinical" if "recon-all-clinical.log" in scripts else "FreeSurfer"
    stamp = _excerpt(f"{folder}/scripts/build-stamp.txt").strip() if "build-stamp.txt" in scripts else ""
    if stamp:
        version = re.search(r"(?:^|[-\s])v?(\d+\.\d+(?:\.\d+)?)", stamp)
        return f"{program} {version[1] if version else stamp.split()[0][:80]}"
    version = re.search(r"# cvs_version (\d+\.\d+\.\d+)", _excerpt(f"{folder}/stats/aseg.stats"))
    return f"{program} {version[1]}" if version else program


def recon_doubt(folder: Path, scripts: Iterable[str]) -> str:
    """What recon-all's own records hold against using a folder; "" if nothing."""
    names = set(scripts)
    advice = "Look at scripts/recon-all.log"
    if "recon-all.error" in names:
        return f"recon-all ended with an error. {advice}"
    if locks := sorted(name for name in names if name.startswith("IsRunning")):
        return f"recon-all did not finish: scripts/{locks[0]} shows that it is running, or was interrupted. {advice}"
    logs = [f"{folder}/scripts/{name}" for name in ("recon-all.log", "recon-all-status.log") if name in names]
    done = names & {"recon-all.done", "recon-surf.done"}
    if logs and not done and "finished without error" not in _excerpt(logs[0], end=True):
        return f"recon-all's log does not say that it finished. {advice}"
    calls = "".join(_excerpt(f"{folder}/scripts/{name}") for name in names & {"recon-all.log", "recon-all.done"})
    if len(sessions := sorted(set(re.findall(r"\s-i +\S*(ses-[A-Za-z0-9]+)", calls)))) > 1:
        return f"recon-all averaged the sessions {some(sessions)} into this one anatomy. Process each by itself"
    return ""


def check_software(labels: list[tuple[str, str]], file: Path, problems: Problems) -> None:
    """Warn of mixed programs or versions, given each visit's subject and `software`."""
    counts = Counter(label for _, label in labels if label)
    if any(label.startswith("FreeSurfer ") for label in counts):
        del counts["FreeSurfer"]  # of an unknown version, which may be the same
    if len(counts) < 2:
        return
    kinds = Counter(subject for subject, label in set(labels) if label in counts)
    changing = sorted(subject for subject, count in kinds.items() if count > 1)
    listed = ", ".join(f"{label} ({count})" for label, count in sorted(counts.items()))
    effect = (
        f"would look like change in {some(changing)}" if changing else "would look like a difference between people"
    )
    remedy = f"Process all scans alike, or list `{SOFTWARE}` under `scanner`"
    problems.add(
        "warning", file, f"the labels come from different programs or versions: {listed}. That {effect}. {remedy}"
    )


def check_files(paths: list[str], kinds: list[str], file: Path, problems: Problems) -> None:
    """Notice files of both hemispheres, or of several kinds. `kinds` are the names of those found by a pattern."""
    sides = {side.upper(): path for path in paths if (side := _side(path))}
    if len(sides) > 1:
        problem = f"the files are of both hemispheres, such as {sides['L']} and {sides['R']}"
        if any(kinds):
            raise InputError(problem, "Name one hemisphere in `cohort.segmentation`", file=file)
        problems.add("warning", file, f"{problem}. Give each hemisphere a run of its own")
    if len(distinct := sorted(set(filter(None, kinds)))) > 1:
        problem = f"the labels come from several kinds of file, which would look like change: {some(distinct)}"
        problems.add("warning", file, f"{problem}. Name one in `cohort.segmentation`")


def _side(path: str) -> str:
    found = _SIDES.search(os.path.basename(path))  # noqa: PTH119 (speed)
    return "".join(filter(None, found.groups())) if found else ""


def _excerpt(path: str, end: bool = False) -> str:
    try:
        with open(path, "rb") as stream:  # noqa: PTH123 (speed)
            stream.seek(max(0, stream.seek(0, os.SEEK_END) - _EXCERPT) if end else 0)
            return stream.read(_EXCERPT).decode("utf-8-sig", errors="replace")
    except OSError:
        return ""
