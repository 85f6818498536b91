"""The config's `apply`: saved folders, checked, and the preprocessing settings that they bring."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from longshape.analysis.prediction.saved_files import MODEL_FILES, PREPROCESSING, require_classifier
from longshape.core.errors import InputError
from longshape.preprocess.plan import FORMAT_VERSION, upgraded

_BINDING = ("to_reference", "correspondence", "scale")  # the other alignment keys describe a cohort's own files


def saved_folder(config: Mapping[str, Any], key: str, structure: str) -> Path:
    """The folder that `apply.<key>` names for a structure."""
    return Path(config["apply"][key].replace("{structure}", structure)).expanduser().absolute()


def adopted_settings(config: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """`labels`, `meshing` and `alignment` that prepare the cohort as the saved models' own was.

    `config` has defaults and `given` has none: a key that the user set against the model's is an error.
    """
    records = {structure: _record(config, structure) for structure in config["structures"]}
    adopted = {key: dict(config[key]) for key in ("labels", "meshing", "alignment")}
    first, triangles, references = next(iter(records.values())), {}, {}
    if "reference" in given.get("alignment", {}):
        raise InputError("`alignment.reference` is set, and the saved model brings its own", "Remove that key")
    for structure, record in records.items():
        folder = saved_folder(config, "model", structure)
        bound = {("meshing", key): value for key, value in record["meshing"].items()}
        bound |= {("alignment", key): record["alignment"][key] for key in _BINDING}
        bound[("labels", structure)] = record["labels"].get(structure)
        for (block, key), value in bound.items():
            own = given.get(block, {}).get(key, value)
            if (own.get(structure, value) if isinstance(own, dict) else own) != value:
                problem = f"`{block}.{key}` is {own}, and this model's cohort had {value}"
                raise InputError(problem, "Remove the key: the model brings its own settings", file=folder)
            if block != "labels" and key != "triangles" and first[block][key] != value:
                problem = f"the saved models differ in `{block}.{key}`"
                raise InputError(problem, "Apply each in a run of its own", file=folder)
            if value is not None:
                adopted[block][key] = value
        triangles[structure], references[structure] = record["meshing"]["triangles"], str(folder / PREPROCESSING[0])
    own = {key: value for key, value in given.get("alignment", {}).items() if (key, value) != ("affine", "auto")}
    adopted["alignment"] |= first["alignment"] | own | {"reference": references}
    adopted["meshing"]["triangles"] = triangles
    if (adopted["alignment"]["affine"] == "none") != (first["alignment"]["affine"] == "none"):
        problem = f"`alignment.affine` is {own['affine']}, and the model's cohort had {first['alignment']['affine']}"
        raise InputError(problem, "Remove the key: sizes with and without an affine do not compare")
    return adopted


def _record(config: Mapping[str, Any], structure: str) -> dict[str, Any]:
    """A saved model's preprocessing settings, once its folders are found whole and fit for `structure`."""
    folders = {key: saved_folder(config, key, structure) for key in ("model", "classifier") if key in config["apply"]}
    folder, own = folders["model"], Path(config["results"], structure).resolve()
    for saved in folders.values():
        if saved.resolve().is_relative_to(own):
            raise InputError("this run would overwrite the saved folder", "Give it other `results`", file=saved)
    for name in (*MODEL_FILES, *PREPROCESSING):
        if not (folder / name).is_file():
            remedy = "Set `apply.model` to <structure>/model of a run of the workflow, or use `longshape personalize`"
            raise InputError(f"there is no {name} here", remedy, file=folder)
    record = _read(folder / PREPROCESSING[1], "format_version", "structures", "labels", "meshing", "alignment")
    if record["format_version"] > FORMAT_VERSION:
        raise InputError("a newer longshape prepared this model's cohort", "Upgrade longshape", file=folder)
    if record["structures"] != [structure]:
        remedy = "Correct `structures`, or write {structure} in `apply.model` for several"
        raise InputError(f"this is a model of {record['structures'][0]}, not of {structure}", remedy, file=folder)
    if applied := _read(folder / "summary.json").get("applied"):
        raise InputError("this model was itself applied", f"Give the original, {applied['from']}", file=folder)
    if "classifier" in folders:
        require_classifier(other := folders["classifier"])
        for name in PREPROCESSING:
            if not (other / name).is_file() or (other / name).read_bytes() != (folder / name).read_bytes():
                raise InputError(f"its {name} is not the model's", "Take both from one run", file=other)
    return upgraded(record)


def _read(path: Path, *keys: str) -> dict[str, Any]:
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        content = None
    if not isinstance(content, dict) or set(keys) - set(content):
        raise InputError("this file is damaged", "Restore it from a copy", file=path)
    return content
