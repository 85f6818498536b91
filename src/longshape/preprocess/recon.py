"""FreeSurfer's recon-all through nipype: the cross-sectional, base and long stages.

Each stage runs in a scratch SUBJECTS_DIR of links with plain names, because nipype hands its command line to a shell
and recon-all cannot cope with spaces. Only a finished folder moves to the results.
"""

import os
import re
import shlex
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from longshape.cohort import load_cohort
from longshape.cohort.planned import PRODUCTS, base_name, time_point_name
from longshape.core.errors import InputError
from longshape.io.atomic import atomic_folder

_PLAIN = re.compile(r"[A-Za-z0-9_./+-]+")


@dataclass(frozen=True)
class Stage:
    """One call of recon-all, which makes the folder `name` from a T1 image or from the folders in `needs`."""

    kind: str  # cross, base or long
    name: str
    subject: str
    visit: str = ""
    t1: str = ""
    needs: tuple[str, ...] = ()


def plan_stages(settings: Mapping[str, Any], longitudinal: bool) -> dict[str, Stage]:
    """Every stage, by folder name, for the config's `cohort` block."""
    stages = []
    for subject, own in load_cohort(settings).visits.groupby("subject", sort=False):
        cross = [
            Stage("cross", time_point_name(subject, visit), subject, visit, t1)
            for visit, t1 in zip(own["visit"], own["path"], strict=True)
        ]
        stages += cross
        if longitudinal:  # single visits too, so that every scan goes through the same steps
            base = Stage("base", base_name(subject), subject, needs=tuple(sorted(stage.name for stage in cross)))
            stages.append(base)
            stages += [
                Stage("long", f"{stage.name}.long.{base.name}", subject, stage.visit, needs=(base.name, *base.needs))
                for stage in cross
            ]
    return {stage.name: stage for stage in stages}


def interface(stage: Stage, subjects_dir: Path, t1: Path | None, flags: Sequence[str] = (), threads: int = 1) -> Any:
    """nipype's `ReconAll` for a stage."""
    os.environ["NIPYPE_NO_ET"] = "1"  # or nipype goes online to look for a newer version
    from nipype.interfaces.freesurfer import ReconAll

    inputs: dict[str, Any]
    if stage.kind == "cross":
        inputs = {"subject_id": stage.name, "T1_files": [str(t1)]}
    elif stage.kind == "base":
        inputs = {"base_template_id": stage.name, "base_timepoint_ids": list(stage.needs)}
    else:
        time_point, _, base = stage.name.partition(".long.")
        inputs = {"longitudinal_timepoint_id": time_point, "longitudinal_template_id": base}
    if flags:
        inputs["flags"] = [shlex.quote(flag) for flag in flags]
    environment = dict.fromkeys(("OMP_NUM_THREADS", "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS"), str(threads))
    return ReconAll(
        subjects_dir=str(subjects_dir),
        openmp=threads,
        environ=environment | {"SUBJECTS_DIR": str(subjects_dir)},
        terminal_output="file",
        **inputs,
    )


def run_stage(stage: Stage, folder: Path, log: Path, flags: Sequence[str] = (), threads: int = 1) -> None:
    """Make `folder / stage.name`, whole or not at all; recon-all's output is added to `log`."""
    if shutil.which("recon-all") is None:
        remedy = "Source FreeSurfer's SetUpFreeSurfer.sh, or replace `cohort.recon_all` by `cohort.freesurfer`"
        raise InputError("recon-all is not on the PATH", remedy, subject=stage.subject)
    with tempfile.TemporaryDirectory(prefix="recon-") as temporary:
        scratch = Path(temporary).resolve()
        if not _PLAIN.fullmatch(str(scratch)):
            raise InputError("recon-all cannot work in this folder", "Set TMPDIR to a plain path", file=scratch.parent)
        subjects = scratch / "subjects"
        subjects.mkdir()
        for name in stage.needs:
            (subjects / name).symlink_to(folder.absolute() / name)
        recon = interface(stage, subjects, _link_image(Path(stage.t1), scratch) if stage.t1 else None, flags, threads)
        command = recon.cmdline
        status = getattr(recon.run(cwd=str(scratch), ignore_exception=True).runtime, "returncode", None)
        with log.open("ab") as stream:
            stream.write(f"{command}\n".encode())
            stream.writelines(path.read_bytes() for path in scratch.glob("*.nipype"))
        made = subjects / stage.name
        missing = [file for file in PRODUCTS.values() if not (made / file).is_file()]
        if status != 0 or missing:
            outcome = f"ended with status {status}" if status != 0 else f"did not write {missing[0]}"
            name = "/".join(filter(None, (stage.subject, stage.visit)))
            remedy = f'Read {log}; to go on without it, add "{name}" to `cohort.recon_all.skip`'
            problem = f"recon-all's {stage.kind} stage {outcome}"
            raise InputError(problem, remedy, file=stage.t1 or folder / stage.name, subject=stage.subject)
        _move(made, folder / stage.name)


def _link_image(image: Path, scratch: Path) -> Path:
    if _PLAIN.fullmatch(image.name):  # by its folder, since DICOM and Analyze images have sibling files
        (scratch / "input").symlink_to(image.parent)
        return scratch / "input" / image.name
    suffix = re.search(r"(\.[A-Za-z0-9]+)?(\.gz)?$", image.name)
    link = scratch / f"t1{suffix[0] if suffix else ''}"
    link.symlink_to(image)
    return link


def _move(made: Path, target: Path) -> None:
    """Move a subject's folder out of the scratch folder, without links that would lead back there."""
    for link in [path for path in made.rglob("*") if path.is_symlink()]:
        if (source := link.readlink()).is_relative_to(made.parent):
            link.unlink()
            link.symlink_to(os.path.relpath(source, link.parent))
    with atomic_folder(target) as staging:
        for entry in list(made.iterdir()):
            shutil.move(entry, staging / entry.name)
