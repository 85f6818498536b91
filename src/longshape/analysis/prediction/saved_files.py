"""The files of saved models and classifiers. Light enough for planning."""

from os import PathLike
from pathlib import Path

from longshape.core.errors import InputError

CLASSIFIER_FILE = "classifier.npz"
PREPROCESSING = ("reference.vtk", "preprocessing.json")
MODEL_FILES = ("model.npz", "template.vtk", "summary.json", "individuals.tsv", "trace.tsv")


def require_classifier(folder: str | PathLike[str]) -> Path:
    """The classifier's file in `folder`."""
    if not (path := Path(folder, CLASSIFIER_FILE)).is_file():
        remedy = "Give the folder <structure>/classifier of a run with `classification`"
        raise InputError(f"there is no {CLASSIFIER_FILE} here", remedy, file=folder)
    return path
