"""The model file of a model folder."""

from os import PathLike
from pathlib import Path

import numpy as np

from longshape.core.errors import InputError
from longshape.geometry.clock import Clock
from longshape.io.records import Format, adding
from longshape.models.longitudinal import Cluster, Frame, Model, Noise
from longshape.models.scanners import Scanners
from longshape.models.timing import Timing, TimingLaw
from longshape.stats.levels import Levels
from longshape.stats.scanners import LevelEffects
from longshape.stats.screen import Screen

MODEL_FILE = "model.npz"
MODEL_FORMAT = Format(
    "shape model",
    {"Model": Model, "Frame": Frame, "Cluster": Cluster, "Noise": Noise}
    | {"Scanners": Scanners, "Levels": Levels, "LevelEffects": LevelEffects}
    | {"Timing": Timing, "Screen": Screen, "TimingLaw": TimingLaw, "Clock": Clock},
    [adding({"Model": {"scanners": None, "timing": None, "clock": None}})],
)
FORMAT = MODEL_FORMAT.version


def save_model(model: Model, folder: str | PathLike[str]) -> None:
    MODEL_FORMAT.save(Path(folder) / MODEL_FILE, model)


def load_model(folder: str | PathLike[str]) -> Model:
    """Read the model of a folder that `calibrate` or `cluster` wrote."""
    path = Path(folder) / MODEL_FILE
    if not path.is_file():
        raise InputError(
            f"there is no {MODEL_FILE} here", "Give a folder that `longshape calibrate` wrote", file=folder
        )
    model = MODEL_FORMAT.load(path)
    if not isinstance(model, Model) or not all(_is_sound(frame, model.cells) for frame in model.frames):
        raise InputError("the model is damaged", "Restore it from a copy, or calibrate again", file=path)
    return model


def _is_sound(frame: Frame, cells: np.ndarray) -> bool:
    """The kernels check no bounds, so sizes must agree."""
    shapes = {frame.momenta.shape[1:], frame.columns.shape[1:], (len(frame.controls), frame.template.shape[1])}
    inside = cells.size == 0 or (cells.min() >= 0 and cells.max() < len(frame.template) and cells.shape[1] in (2, 3))
    return shapes == {frame.controls.shape} and frame.template.shape[1] in (2, 3) and bool(inside)
