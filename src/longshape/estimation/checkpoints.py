"""Checkpoints, from which a calibration resumes to the very result that it would have reached."""

import hashlib
import json
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from longshape.core.errors import InputError
from longshape.estimation.updates.laws import LawPrior
from longshape.estimation.updates.population import FramePrior
from longshape.estimation.updates.state import State
from longshape.io.records import Format
from longshape.models.individuals import Units
from longshape.models.storage import MODEL_FORMAT

log = logging.getLogger(__name__)
CHECKPOINT_FORMAT = Format(
    "checkpoint",
    {"State": State, "Units": Units, "FramePrior": FramePrior, "LawPrior": LawPrior, **MODEL_FORMAT.records},
    MODEL_FORMAT.migrations,
)
STATE_FILE = "state.npz"
_NO_EFFECT = ("threads", "max_iterations")  # on the state after a given round


def fingerprint(checksum: str, settings: Mapping[str, Any]) -> str:
    """Identifies the data and settings of a calibration. Unset keys are left out, so that new ones can be added."""
    chosen = {key: value for key, value in settings.items() if key not in _NO_EFFECT and value is not None}
    chosen = {key: float(value) if type(value) is int else value for key, value in chosen.items()}
    return hashlib.sha256(json.dumps([checksum, chosen], sort_keys=True, default=str).encode()).hexdigest()


def checkpoint_beside(folder: Path) -> Path:
    """A model folder's checkpoint lies outside it, since Snakemake deletes a failed job's outputs."""
    folder = folder.absolute()
    return folder.with_name(f"{folder.name}.checkpoint.npz")


def save_state(path: Path, state: State, identity: str) -> None:
    CHECKPOINT_FORMAT.save(path, {"fingerprint": identity, "state": state})


def load_state(path: Path, identity: str) -> State:
    """The state in `path`, which must belong to the same data and settings."""
    content = CHECKPOINT_FORMAT.load(path)
    if content["fingerprint"] != identity:
        raise InputError("this fit is of other data or settings", "Give the same ones, or calibrate anew", file=path)
    return content["state"]


def belongs_to(path: Path, identity: str) -> bool:
    """Whether `path` holds a fit of these data and settings."""
    try:
        return path.is_file() and CHECKPOINT_FORMAT.load(path, skip_arrays=True)["fingerprint"] == identity
    except InputError:
        return False


def resume(path: Path | None, identity: str) -> State | None:
    """The state of an interrupted run, if there is a usable one."""
    if path is None or not path.exists():
        return None
    try:
        state = load_state(path, identity)
    except InputError as error:
        log.warning("%s: %s; starting afresh", path, error.problem)
        return None
    log.info("resuming from %s after %d rounds and %d iterations", path, state.rounds, state.iteration)
    return state
