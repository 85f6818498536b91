"""Many subjects to a job, since starting one costs more than meshing a subject does.

A subject's batch follows from a hash of its name, so a new subject changes one batch. A job skips each folder whose
stamp shows that it was made from the same files, settings and code, and ends by writing the batch's receipt.
"""

import hashlib
import json
import shutil
import traceback
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TextIO

from longshape.core.code import function_digest
from longshape.core.errors import InputError, LongshapeError
from longshape.core.shapes import Shape
from longshape.io.atomic import write_json, write_text
from longshape.preprocess.names import MEASURES, RECORD
from longshape.preprocess.reference import read_reference
from longshape.preprocess.subject import preprocess_subject

STAMP = ".stamp"
Job = Mapping[str, Any]  # a subject's entry in `Plan.jobs`


def mesh_batch(jobs: Mapping[str, Job], results: Path, receipt: Path, log: TextIO, threads: int = 1) -> None:
    """Bring `<structure>/meshes/<key>` under `results` up to date for each subject's key in `jobs`.

    A batch that is run again although nothing of it has changed has been forced, and is meshed afresh.
    """
    stamps = json.dumps([_stamps(job, results) for job in jobs.values()])
    digest, finished = text_digest(stamps), receipt.with_suffix(STAMP)
    folders = [results / name / "meshes" / key for key, job in jobs.items() for name in job["settings"]["structures"]]
    forced = read_stamp(finished) == digest and all((folder / MEASURES).exists() for folder in folders)
    for other in receipt.parent.glob("*"):  # its own, and those of batches that it was split from or into
        if other.stem.startswith(receipt.stem) or receipt.stem.startswith(other.stem):
            other.unlink(missing_ok=True)
    meshed = mesh_subjects(jobs, results, log, threads, forced)
    write_text(finished, digest)
    write_json(receipt, {"subjects": list(jobs), "meshed": meshed})


def mesh_subjects(
    jobs: Mapping[str, Job], results: Path, log: TextIO, threads: int = 1, forced: bool = False
) -> list[str]:
    """Mesh the subjects that are out of date, and return their keys."""
    names = {name for job in jobs.values() for name in job["settings"]["structures"]}
    references = {name: read_reference(results / name / "meshes" / RECORD) for name in names}
    meshed = []
    for key, job in jobs.items():
        stamps = _stamps(job, results)
        folders = {name: results / name / "meshes" / key for name in stamps}
        stale = {name: folder for name, folder in folders.items() if forced or not _fresh(folder, stamps[name])}
        if not stale:
            continue
        print(f"meshing {key}", file=log, flush=True)
        meshed.append(key)
        if _mesh(job, references, stale, log, threads):
            for name, folder in stale.items():
                write_text(folder / STAMP, stamps[name])
    return meshed


def _mesh(job: Job, references: Mapping[str, Shape], folders: Mapping[str, Path], log: TextIO, threads: int) -> bool:
    """Whether it ran to its end. If not, the subject's visits are set aside; a fault of the machine stops the job."""
    subject, settings = job["visits"][0]["subject"], job["settings"]
    settings = settings | {"structures": {name: settings["structures"][name] for name in folders}}
    for folder in filter(Path.exists, folders.values()):
        shutil.rmtree(folder)
    try:
        preprocess_subject(subject, job["visits"], settings, {n: references[n] for n in folders}, folders, threads)
    except Exception as error:
        if isinstance(error, OSError | MemoryError | ImportError | LongshapeError) and not isinstance(
            error, InputError
        ):
            raise
        traceback.print_exc(file=log)
        problem = f"meshing stopped ({type(error).__name__}: {str(error)[:200]})"
        message = str(InputError(problem, "Check its files; the job's log has the details", subject=subject))
        for folder in folders.values():
            if not folder.exists():
                write_json(folder / MEASURES, [{"visit": visit["visit"], "error": message} for visit in job["visits"]])
        return False
    return True


def _stamps(job: Job, results: Path) -> dict[str, str]:
    """For each structure, a digest of all that the subject's meshes depend on."""
    settings = job["settings"]
    files = [visit[key] for visit in job["visits"] for key in ("path", "transform", "image")]
    templates = [settings["alignment"].get(key) for key in ("template", "registration_template")]
    code = function_digest(mesh_subjects)
    shared = [code, job["visits"], settings["meshing"], settings["alignment"], file_states([*files, *templates])]
    return {
        name: text_digest(
            json.dumps([shared, structure, file_states([results / name / "meshes" / RECORD])], sort_keys=True)
        )
        for name, structure in settings["structures"].items()
    }


def file_states(files: Sequence[Any]) -> list[tuple[int, int] | None]:
    """Each named file's size and time of change; None where it is missing, which its reader will report."""
    states: list[tuple[int, int] | None] = []
    for file in filter(None, files):
        states.append(None)
        with suppress(OSError):
            status = Path(file).stat()
            states[-1] = status.st_size, status.st_mtime_ns
    return states


def text_digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def read_stamp(stamp: Path) -> str:
    return stamp.read_text(encoding="utf-8", errors="replace") if stamp.is_file() else ""


def _fresh(folder: Path, stamp: str) -> bool:
    return read_stamp(folder / STAMP) == stamp and (folder / MEASURES).exists()
