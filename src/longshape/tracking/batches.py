"""Many subjects to a job. A folder whose stamp shows the same files and settings is not made again."""

import json
import logging
import multiprocessing
import shutil
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TextIO

from longshape.core.code import function_digest
from longshape.core.threads import Workers
from longshape.io.atomic import write_json, write_text
from longshape.preprocess.batches import STAMP, file_states, read_stamp, text_digest
from longshape.preprocess.names import MEASURES
from longshape.tracking.names import FOLDER, RECORD
from longshape.tracking.subject import track_subject

Job = Mapping[str, Any]  # see `longshape.tracking.subject`


def track_batch(jobs: Mapping[str, Job], results: Path, receipt: Path, log: TextIO) -> None:
    """Bring `<structure>/tracked/<key>` up to date for each subject's key, in the frame of its meshes."""
    tracked = []
    for key, job in jobs.items():
        structures = {name: _placed(own, results / name / "meshes" / key) for name, own in job["structures"].items()}
        print(f"tracking {key}", file=log, flush=True)
        if update({**job, "structures": structures}, {name: results / name / FOLDER / key for name in structures}):
            tracked.append(key)
    write_json(receipt, {"subjects": list(jobs), "tracked": tracked})


def update_all(jobs: Mapping[str, Job], folder: Path, processes: int) -> None:
    """Bring `tracked/<key>` up to date below the `folder` of the jobs' one structure, without meshes."""
    folders = [dict.fromkeys(job["structures"], folder / FOLDER / key) for key, job in jobs.items()]
    with ExitStack() as stack:
        run: Callable[..., Iterable[bool]] = map
        if min(processes, len(jobs)) > 1:  # threads would wait for each other in LAPACK
            pool = ProcessPoolExecutor(min(processes, len(jobs)), multiprocessing.get_context("spawn"))
            stack.callback(pool.shutdown, cancel_futures=True)
            run = pool.map
        for done, _ in enumerate(run(update, jobs.values(), folders), 1):
            if done % 10 == 0:
                logging.getLogger(__name__).info("%d of %d subjects are tracked", done, len(jobs))


def _placed(structure: Mapping[str, Any], meshes: Path) -> dict[str, Any]:
    """The structure's settings for the visits that were meshed; the others are set aside already."""
    rows = json.loads((meshes / MEASURES).read_text(encoding="utf-8"))
    placements = {row["visit"]: row["matrix"] for row in rows if "matrix" in row}
    return {
        **structure,
        "visits": [name for name in structure["visits"] if name in placements],
        "placements": placements,
    }


def update(job: Job, folders: Mapping[str, Path]) -> bool:
    """Track the structures whose `folders` are out of date; returns whether any was."""
    files = file_states([visit[key] for visit in job["visits"] for key in ("path", "image", "transform")])
    shared = [function_digest(update), job["visits"], job["audit"], files]
    stamps = {name: text_digest(json.dumps([shared, job["structures"][name]], sort_keys=True)) for name in folders}
    stale = {
        name: folder
        for name, folder in folders.items()
        if read_stamp(folder / STAMP) != stamps[name] or not (folder / RECORD).exists()
    }
    if stale:
        for folder in filter(Path.exists, stale.values()):
            shutil.rmtree(folder)
        with Workers(1):
            track_subject(job, stale)
        for name, folder in stale.items():
            write_text(folder / STAMP, stamps[name])
    return bool(stale)
