"""The segmentations below a folder: FreeSurfer, FastSurfer, Clinica's CAPS or BIDS derivatives."""

import fnmatch
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from longshape.cohort.problems import Problems
from longshape.core.errors import InputError

MAX_DEPTH = 8  # CAPS keeps longitudinal results 7 folders down
MAX_FOLDERS = 500_000
_FASTSURFER = "aparc.DKTatlas+aseg.deep.mgz"
_IMAGES = ("norm.mgz", "brain.mgz", "brainmask.mgz", "orig_nu.mgz", "nu.mgz", "T1.mgz", "orig.mgz")
_TRANSFORMS = ("talairach.xfm", "talairach.xfm.lta")  # talairach.lta leads to another atlas
_BASE_LISTS = ("base-tps", "base-tps.fastsurfer")
_BIDS_LABELS = ("*desc-aseg_dseg.*", "*seg-aseg_*dseg.*", "*desc-aparcaseg_dseg.*", "*_dseg.*")
_NOT_SUBJECTS = ("fsaverage", "cvs_avg35", "lh.EC_average", "rh.EC_average", "V1_average")
_NO_ANATOMY = {"func", "dwi", "fmap", "pet", "perf", "figures", "logs", "qdec", "trash"}


@dataclass(frozen=True)
class Scan:
    """One time point's files, as absolute paths; "" where there is none.

    `name` is the time point's, without `.long.<base>`. `base` names the within-subject template, if it has one.
    `parents` are the folders between the root and it. `doubt` is a warning that goes with its use.
    """

    name: str
    place: str
    path: str
    transform: str = ""
    image: str = ""
    base: str = ""
    parents: tuple[str, ...] = ()
    doubt: str = ""


def find_scans(root: Path, segmentation: str | None, problems: Problems) -> list[Scan]:
    """Every time point below `root`; templates are left out. `segmentation` is a file name, or a glob for one."""
    if not root.is_dir():
        raise InputError("no such folder", "Set `cohort.freesurfer` to the folder that holds the subjects", file=root)
    scans: list[Scan] = []
    bases: dict[str, str] = {}  # a FastSurfer time point's folder, and its template
    for folder, parents, entries in _walk(root, problems):
        if "base-tps.fastsurfer" in entries:
            listed = (folder / "base-tps.fastsurfer").read_text(encoding="utf-8", errors="replace").split()
            bases |= {str(folder.parent / name): folder.name for name in listed}
        if any(name in entries for name in _BASE_LISTS):
            continue
        if _is_recon(entries):
            scans.append(_recon_scan(folder, parents, entries, segmentation))
        else:
            scans += _bids_scans(folder, parents, entries, segmentation)
    scans = [replace(scan, base=bases[scan.place]) if scan.place in bases else scan for scan in scans]
    templates = {scan.base for scan in scans if scan.base}
    scans = [scan for scan in scans if scan.base or scan.name not in templates]
    if not scans:
        remedy = "Set `cohort.freesurfer` to the folder that holds the subjects' folders, each with mri/aseg.mgz"
        raise InputError("no FreeSurfer folders or BIDS segmentations here", remedy, file=root)
    return [_with_base_transform(scan) for scan in scans]


def _is_recon(entries: dict[str, bool]) -> bool:
    return "mri" in entries or ("scripts" in entries and "touch" in entries)


def _entries(folder: Path) -> dict[str, bool]:
    """The names in a folder, each with whether it is a folder."""
    with os.scandir(folder) as found:
        return {entry.name: entry.is_dir() for entry in found if not entry.name.startswith(".")}


def _walk(root: Path, problems: Problems) -> Iterator[tuple[Path, tuple[str, ...], dict[str, bool]]]:
    queue: list[tuple[Path, tuple[str, ...]]] = [(root, ())]
    for folder, parts in queue:
        try:
            entries = _entries(folder)
        except OSError as error:
            problems.add("warning", folder, f"cannot look into this folder ({error.strerror}). Check its permissions")
            continue
        if not parts:
            entries.pop("mri", None)  # the root is never a subject
        yield folder, parts[:-1], entries
        if len(queue) > MAX_FOLDERS:
            remedy = "Set `cohort.freesurfer` closer to the subjects"
            raise InputError(f"more than the limit of {MAX_FOLDERS:,} folders", remedy, file=root)
        if len(parts) < MAX_DEPTH and not (parts and _is_recon(entries)):
            below = sorted(name for name, is_folder in entries.items() if is_folder and name not in _NO_ANATOMY)
            queue += [
                (folder / name, (*parts, name))
                for name in below
                if not name.startswith(_NOT_SUBJECTS) and not _leads_back(folder / name)
            ]


def _leads_back(folder: Path) -> bool:
    return folder.is_symlink() and folder.parent.resolve().is_relative_to(folder.resolve())


def _first_file(folder: str, names: tuple[str, ...]) -> str:
    return next((path for name in names if os.path.isfile(path := f"{folder}/{name}")), "")  # noqa: PTH113 (speed)


def _recon_scan(folder: Path, parents: tuple[str, ...], entries: dict[str, bool], segmentation: str | None) -> Scan:
    mri = f"{folder}/mri"
    if segmentation:
        path = _first_file(mri, (segmentation,)) or str(min(Path(mri).glob(segmentation), default=""))
    else:
        path = _first_file(mri, ("aseg.mgz",))
        if not path and _first_file(mri, (_FASTSURFER,)):  # in FreeSurfer's folders the first is only a draft
            path = _first_file(mri, ("aseg.auto_noCCseg.mgz", _FASTSURFER))
    failed = "scripts" in entries and _first_file(f"{folder}/scripts", ("recon-all.error",))
    doubt = "recon-all ended with an error. Look at scripts/recon-all.log" if failed else ""
    name, _, base = folder.name.partition(".long.")
    transform = _first_file(f"{mri}/transforms", _TRANSFORMS)
    return Scan(name, str(folder), path, transform, _first_file(mri, _IMAGES), base, parents, doubt)


def _with_base_transform(scan: Scan) -> Scan:
    if scan.transform or not scan.base:
        return scan
    return replace(scan, transform=_first_file(f"{Path(scan.place).parent}/{scan.base}/mri/transforms", _TRANSFORMS))


def _bids_scans(
    folder: Path, parents: tuple[str, ...], entries: dict[str, bool], segmentation: str | None
) -> list[Scan]:
    """The label volumes in one folder, one for each session and run."""
    volumes = sorted(name for name in entries if name.startswith("sub-") and name.endswith((".nii", ".nii.gz", ".mgz")))
    native = [name for name in volumes if "_space-" not in name or "_space-T1w_" in name or "_space-orig_" in name]
    scans: dict[str, Scan] = {}
    for pattern in [f"*{segmentation}"] if segmentation else _BIDS_LABELS:
        for file in fnmatch.filter(volumes if segmentation else native, pattern):
            name = "_".join(part for part in file.split("_") if part.startswith(("sub-", "ses-", "acq-", "run-")))
            images = fnmatch.filter(native, f"{name}_desc-preproc_T1w.*") if file in native else []
            doubt = "the labels may be tissue classes. Name the right file in `cohort.segmentation`"
            doubt = doubt if pattern == _BIDS_LABELS[-1] and not segmentation else ""
            path, image = str(folder / file), str(folder / images[0]) if images else ""
            scans.setdefault(name, Scan(name, path, path, "", image, "", parents, doubt))
    return list(scans.values())
