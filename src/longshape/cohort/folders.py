"""The segmentations below a folder: FreeSurfer, FastSurfer, Clinica's CAPS or BIDS derivatives."""

import fnmatch
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from longshape.cohort.problems import Problems, some
from longshape.cohort.processing import FASTSURFER_LABELS, recon_doubt, software
from longshape.core.errors import InputError

MAX_DEPTH = 8  # CAPS keeps longitudinal results 7 folders down
MAX_FOLDERS = 500_000
_IMAGES = ("norm.mgz", "brain.mgz", "brainmask.mgz", "orig_nu.mgz", "nu.mgz", "T1.mgz", "orig.mgz")
_TRANSFORMS = ("talairach.xfm", "talairach.xfm.lta")  # talairach.lta leads to another atlas
_BASE_LISTS = ("base-tps", "base-tps.fastsurfer")
_BIDS_LABELS = ("*desc-aseg_dseg.*", "*seg-aseg_*dseg.*", "*desc-aparcaseg_dseg.*", "*_dseg.*")
_OWN_ENTITY = r"(?<![^_])(?:sub|ses|acq|run)-[^_.]+"  # those that tell scans apart
_NOT_SUBJECTS = ("fsaverage", "cvs_avg35", "lh.EC_average", "rh.EC_average", "V1_average")
_NO_ANATOMY = {"func", "dwi", "fmap", "pet", "perf", "figures", "logs", "qdec", "trash"}


@dataclass(frozen=True)
class Scan:
    """One time point's files, as absolute paths; "" where there is none.

    `name` is the time point's, without `.long.<base>`. `base` names the within-subject template, if it has one.
    `parents` are the folders between the root and it. `doubt` is a warning that goes with its use, and `fault`
    says why no file was chosen. `software` made the labels, and `kind` is what a pattern found, less the scan's name.
    """

    name: str
    place: str
    path: str
    transform: str = ""
    image: str = ""
    base: str = ""
    parents: tuple[str, ...] = ()
    doubt: str = ""
    fault: str = ""
    software: str = ""
    kind: str = ""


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
            scans.append(_recon_scan(folder, parents, segmentation))
        else:
            scans += _bids_scans(folder, parents, entries, segmentation)
    scans = [replace(scan, base=bases[scan.place]) if scan.place in bases else scan for scan in scans]
    scans = [scan for scan in scans if not _is_alias(scan, bases)]
    templates = {scan.base for scan in scans if scan.base}
    scans = [scan for scan in scans if scan.base or scan.name not in templates]
    if not scans:
        remedy = "Set `cohort.freesurfer` to the folder that holds the subjects' folders, each with mri/aseg.mgz"
        raise InputError("no FreeSurfer folders or BIDS segmentations here", remedy, file=root)
    return [_with_base_transform(scan) for scan in scans]


def _is_alias(scan: Scan, bases: dict[str, str]) -> bool:
    """Whether this is the link `<tp>.long.<base>` to a FastSurfer time point, which FreeSurfer's tools need."""
    place = Path(scan.place)
    own = place.with_name(scan.name)
    return own != place and str(own) in bases and place.resolve() == own.resolve()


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


def _listing(folder: str) -> list[str]:
    try:
        return os.listdir(folder)  # noqa: PTH208 (speed)
    except OSError:
        return []


def _recon_scan(folder: Path, parents: tuple[str, ...], segmentation: str | None) -> Scan:
    mri = f"{folder}/mri"
    files, scripts = _listing(mri), _listing(f"{folder}/scripts")
    name, _, base = folder.name.partition(".long.")
    program, fault, kind = software(folder, scripts, files), "", ""
    if segmentation:
        fitting = [segmentation] if segmentation in files else fnmatch.filter(files, segmentation)
        fitting = sorted(file for file in fitting if not file.startswith("."))
        path = _first_file(mri, tuple(fitting)) if len(fitting) == 1 else ""
        fault = _several(fitting) if len(fitting) > 1 else ""
        kind = fitting[0].replace(folder.name, "*").replace(name, "*") if path else ""
    else:
        path = _first_file(mri, ("aseg.mgz",))
        if not path and FASTSURFER_LABELS in files:  # in FreeSurfer's folders the first is only a draft
            path = _first_file(mri, ("aseg.auto_noCCseg.mgz", FASTSURFER_LABELS))
            program += f" draft {Path(path).name}"
    transform, image = _first_file(f"{mri}/transforms", _TRANSFORMS), _first_file(mri, _IMAGES)
    doubt = recon_doubt(folder, scripts)
    return Scan(name, str(folder), path, transform, image, base, parents, doubt, fault, program, kind)


def listed_scan(name: str, path: str) -> Scan:
    """A file that the table names. If it lies in a FreeSurfer folder, that folder's records count."""
    mri = Path(path).parent
    if mri.name != "mri":
        return Scan(name, path, path)
    scripts = _listing(f"{mri.parent}/scripts")
    program = software(mri.parent, scripts, _listing(str(mri)))
    return Scan(name, path, path, doubt=recon_doubt(mri.parent, scripts), software=program)


def _several(files: list[str]) -> str:
    return f"several files fit: {some(files)}. Name one, with its hemisphere if it has one, in `cohort.segmentation`"


def may_be_merged(scan: Scan, raw: Path) -> bool:
    """Whether a scan that names no visit shows signs of several. `raw` is its subject's folder beside the table."""
    place = Path(scan.place)
    folders = [raw, *(folder for folder in place.parents[:2] if folder.name == scan.name)]
    sessions = max(sum(name.startswith("ses-") for name in _listing(str(folder))) for folder in folders)
    return sessions > 1 or (place / "mri/orig/002.mgz").is_file()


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
        fitting: dict[str, list[str]] = {}
        for file in fnmatch.filter(volumes if segmentation else native, pattern):
            fitting.setdefault("_".join(re.findall(_OWN_ENTITY, file)), []).append(file)
        for name, files in fitting.items():
            if name in scans:
                continue
            file, *others = [file for file in files if file in native] or files
            images = fnmatch.filter(native, f"{name}_desc-preproc_T1w.*") if file in native else []
            path, image = str(folder / file), str(folder / images[0]) if images else ""
            scan = Scan(name, path, path, "", image, "", parents, kind=re.sub(f"{_OWN_ENTITY}_?", "", file))
            if others:
                scan = replace(scan, path="", fault=_several(files))
            elif len(files) > 1:
                scan = replace(scan, doubt=f"the file in native space was used, but {_several(files)}")
            elif pattern == _BIDS_LABELS[-1] and not segmentation:
                scan = replace(
                    scan, doubt="the labels may be tissue classes. Name the right file in `cohort.segmentation`"
                )
            scans[name] = scan
    return list(scans.values())
