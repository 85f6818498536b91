"""What model.xml and data_set.xml say about a study's shapes and visits."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import pandas as pd

from longshape.core.errors import InputError
from longshape.deformetrica.tags import Tags, finite_number, locate, read_xml
from longshape.io.outputs import require_output_folder


@dataclass(frozen=True)
class Study:
    """The part of model.xml that defines the model.

    Attributes
    ----------
    tags : all of its settings.
    name : the id of the chosen template object, whose settings have keys that begin with `prefix`.
    metric_width : None for landmarks. Widths mean the same in both programs: σ in exp(−d²/σ²).
    """

    tags: Tags
    name: str
    prefix: str
    metric: str
    metric_width: float | None
    deformation_width: float


def read_study(model_xml: str | PathLike[str], name: str | None = None) -> Study:
    """Read model.xml; `name` chooses among several template objects."""
    tags = Tags(Path(model_xml))
    kinds = ("LongitudinalAtlas", "LongitudinalRegistration")
    tags.choice("model-type", kinds, "the longitudinal model", "See `longshape --help` for atlases and regressions")
    objects = ", ".join(tags.objects)
    if not tags.objects or len(set(tags.objects)) < len(tags.objects):
        raise InputError("the template's objects are missing or share an id", "Give each once", file=tags.path)
    if name is None and len(tags.objects) > 1:
        problem = f"the template has several objects ({objects}), and a longshape model has one"
        raise InputError(problem, "Choose one with --object", file=tags.path)
    name = tags.objects[0] if name is None else name
    if name not in tags.objects:
        raise InputError(f"the template has no object `{name}`", f"Choose one of: {objects}", file=tags.path)
    for other in set(tags.objects) - {name}:
        tags.leave(f"template/object[{other}]/", f"the model holds the object {name} alone")

    prefix, remedy = f"template/object[{name}]/", "Use meshes, curves or landmarks; for images see `longshape hgm`"
    metric = tags.choice(f"{prefix}deformable-object-type", ("SurfaceMesh", "PolyLine", "Landmark"), "shapes", remedy)
    if metric != "Landmark":
        metric = tags.choice(f"{prefix}attachment-type", ("Current", "Varifold", "Landmark"), "metric", "Choose one")
    if metric == "Landmark":
        tags.leave(f"{prefix}kernel-width", "the landmark metric has no width")
        tags.text(f"{prefix}attachment-type", "metric")
    metric_width = None if metric == "Landmark" else tags.width(f"{prefix}kernel-width", "metric_width")
    width = tags.width("deformation-parameters/kernel-width", "deformation_width")
    return Study(tags, name, prefix, metric.lower(), metric_width, width)


def read_data_set(data_set_xml: str | PathLike[str], name: str) -> pd.DataFrame:
    """The visits table (`subject`, `age`, `path`) of the object `name`, in the file's order, which results follow."""
    path, rows = Path(data_set_xml), []
    subjects = read_xml(path).findall("subject")
    if not subjects:
        raise InputError("there is no `subject`", "Check that this is the data set file", file=path)
    uses = Counter(element.get("id", "").strip() for element in subjects)
    for position, element in enumerate(subjects, 1):
        subject, visits = element.get("id", "").strip(), element.findall("visit")
        if not subject:
            raise InputError(f"subject number {position} has no id", 'Write <subject id="...">', file=path)
        if uses[subject] > 1:
            raise InputError("it is listed twice", "Put all its visits in one element", file=path, subject=subject)
        if not visits:
            raise InputError("it has no `visit`", "Add its visits, or remove it", file=path, subject=subject)
        for number, visit in enumerate(visits, 1):
            age = finite_number(visit.findtext("age", ""), f"the age of visit {number}", path, subject)
            files = [file.text for file in visit.findall("filename") if file.get("object_id") == name]
            if len(files) != 1 or not files[0]:
                remedy = f'Give it one <filename object_id="{name}">'
                raise InputError(f"visit {number} has no single file of {name}", remedy, file=path, subject=subject)
            rows.append((subject, age, str(locate(path, files[0]))))
    return pd.DataFrame(rows, columns=["subject", "age", "path"])


def folder_apart(out: str | PathLike[str], inputs: Iterable[str | PathLike[str]]) -> Path:
    """`out` as a path, if none of the input files lies in it, where a result of the same name would replace it."""
    folder = require_output_folder(out)
    resolved = folder.resolve()
    for parent in {Path(path).absolute().parent for path in inputs}:
        if parent.resolve() == resolved:
            raise InputError("this folder holds input files", "Give another output folder", file=out)
    return folder
