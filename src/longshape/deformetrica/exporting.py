"""A model folder as a study that Deformetrica can start from."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from longshape.core.errors import InputError
from longshape.core.shapes import Array
from longshape.deformetrica.parameters import total_noise_sd, write_parameters
from longshape.deformetrica.tags import ACCOUNT_FILE, announce
from longshape.io.atomic import atomic_folder
from longshape.io.outputs import require_output_folder
from longshape.io.shapes import write_shape
from longshape.io.tables import read_result, write_table
from longshape.models.dataset import Dataset
from longshape.models.longitudinal import Model
from longshape.models.storage import load_model

OBJECT = "shape"
PARAMETERS = "parameters"  # not `output`: Deformetrica writes there by default, and first empties it
_STARTS = {
    "initial-control-points": "ControlPoints",
    "initial-momenta": "Momenta",
    "initial-modulation-matrix": "ModulationMatrix",
    "initial-onset-ages": "OnsetAges",
    "initial-accelerations": "Accelerations",
    "initial-sources": "Sources",
}


def export_model(
    model_folder: str | PathLike[str],
    out: str | PathLike[str],
    visits: str | PathLike[str] | pd.DataFrame | Dataset | None = None,
) -> None:
    """Write a study in the new folder `out`. With `visits`, it gets their shapes and the subjects' values too."""
    model, folder = load_model(model_folder), require_output_folder(out)
    if len(model.clusters) > 1 or model.pieces > 1:
        raise InputError("Deformetrica has no mixtures or ruptures", "Export a calibrated model", file=model_folder)
    if model.sources == 0:
        raise InputError("a Deformetrica model needs a source", "Calibrate with --sources 1", file=model_folder)
    if folder.exists() and any(folder.iterdir()):
        raise InputError("this folder is not empty", "Give a new folder", file=out)
    data, values, lost = None if visits is None else Dataset.load(visits), None, _lost(model)
    if data is not None:
        data.require_comparable(model.template, model.metric)
        values, unknown = _subject_values(Path(model_folder) / "individuals.tsv", model, data.subjects)
        lost += [(f"subject {name}", "not in the model", False, "it starts as the typical subject") for name in unknown]
    with atomic_folder(folder) as scratch:
        write_study(scratch, model, data, values)
        write_table(scratch / ACCOUNT_FILE, announce(lost))


def _lost(model: Model) -> list[tuple[str, str, bool, str]]:
    rows = [
        ("intervals", "individuals.tsv", "Deformetrica keeps point estimates only"),
        ("noise dimension", f"{model.noise.visit_dimension:.4g}", "noise-std is restated for Deformetrica's count"),
        ("priors and integration steps", "longshape's", "Deformetrica uses its own"),
    ]
    if model.noise.subject_variance > 0:
        rows.append(("noise", "shared", "the subjects' residual is added to noise-std, as independent noise"))
    if model.log_pace:
        rows.append(("distribution of the pace", "log-normal", "Deformetrica takes it as normal, with the same σ"))
    if model.timing is not None:
        rows.append(
            ("method", "clinical", "Deformetrica has no scanners, discounted scans or joint prior of stage and pace")
        )
    if model.clock is not None:
        rows.append(("speed of the course", "by volume", "Deformetrica keeps the speed at the template throughout"))
        rows.append(("sources", "keep the volume", "Deformetrica makes them orthogonal to the course, which moves it"))
    return [(setting, value, False, note) for setting, value, note in rows]


def _subject_values(path: Path, model: Model, subjects: list[str]) -> tuple[Array, list[str]]:
    """Parameters (s, 2 + q), and the subjects that the table lacks."""
    table = read_result(path).set_index("subject") if path.exists() else pd.DataFrame()
    values = table.reindex(index=subjects, columns=model.layout.names).to_numpy(float)
    unknown = np.isnan(values).any(1)
    return np.where(unknown[:, None], model.typical(), values), np.array(subjects)[unknown].tolist()


def write_study(folder: Path, model: Model, data: Dataset | None, values: Array | None) -> None:
    """Write the XML files, the parameters, and the shapes of `data`, whose subjects' `values` are (s, 2 + q)."""
    written = write_parameters(folder / PARAMETERS, OBJECT, model, values)
    files = {key: path.relative_to(folder).as_posix() for key, path in written.items()}
    kind = "Landmark" if len(model.cells) == 0 else "SurfaceMesh" if model.cells.shape[1] == 3 else "PolyLine"
    kernel = {} if model.metric == "landmark" else {"kernel-type": "torch", "kernel-width": model.metric_width}
    shape = {"deformable-object-type": kind, "attachment-type": model.metric.title(), **kernel}
    shape |= {"noise-std": total_noise_sd(model), "filename": files["Template"]}
    deformation = {"kernel-type": "torch", "kernel-width": model.deformation_width}
    root = _element(
        "model",
        {
            "model-type": "LongitudinalAtlas",
            "dimension": model.template.dimension,
            "template": {"object": shape},
            "deformation-parameters": deformation | {"number-of-sources": model.sources, "t0": model.reference_age},
            "initial-time-shift-std": model.onset_sd,
            "initial-acceleration-std": model.acceleration_sd,
            **{tag: files[key] for tag, key in _STARTS.items() if key in files},
        },
    )
    next(root.iter("object")).set("id", OBJECT)
    _write_xml(folder / "model.xml", root)
    # By default it shoots by Euler's method, and takes a first step that is far too long for a fitted model.
    write_options(folder, {"optimization-method-type": "McmcSaem", "use-rk2": "On", "initial-step-size": 1e-4})
    if data is not None:
        _write_data_set(folder, data)


def write_options(folder: Path, options: Mapping[str, Any]) -> None:
    _write_xml(folder / "optimization_parameters.xml", _element("optimization-parameters", options))


def _write_data_set(folder: Path, data: Dataset) -> None:
    root = ElementTree.Element("data-set")
    for index, name in enumerate(data.subjects):
        subject = ElementTree.SubElement(root, "subject", id=name)
        for rank, row in enumerate(range(data.bounds[index], data.bounds[index + 1])):
            file = f"data/subject_{index}_visit_{rank}.vtk"  # a subject's name may not be a file's
            write_shape(folder / file, data.shapes[row])
            visit = _element("visit", {"age": float(data.ages[row])})
            visit.set("id", f"v{rank}")
            ElementTree.SubElement(visit, "filename", object_id=OBJECT).text = file
            subject.append(visit)
    _write_xml(folder / "data_set.xml", root)


def _element(tag: str, content: Any) -> ElementTree.Element:
    element = ElementTree.Element(tag)
    if isinstance(content, Mapping):
        element.extend([_element(*item) for item in content.items()])
    else:
        element.text = str(content)
    return element


def _write_xml(path: Path, root: ElementTree.Element) -> None:
    ElementTree.indent(root)
    path.write_bytes(ElementTree.tostring(root, encoding="utf-8", xml_declaration=True) + b"\n")
