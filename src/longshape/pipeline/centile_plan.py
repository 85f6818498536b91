"""The config's `centiles`, checked against the cohort before any job starts."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from longshape.analysis.centiles.saved import require_norms
from longshape.analysis.groups import group_labels
from longshape.cohort.problems import some
from longshape.core.errors import InputError
from longshape.core.switches import switched_on
from longshape.io.cells import keyword
from longshape.pipeline.cofactor_plan import planned_subjects
from longshape.preprocess.names import file_name
from longshape.preprocess.source import Source
from longshape.timeline.scores import find_column

_RESULTS = ("cohort", "demo", "figures", "hgm", "logs", "questions", "timeline", "trial")


def plan_centiles(config: Mapping[str, Any], subjects: Iterable[str], source: str = "") -> dict[str, dict[str, Any]]:
    """The settings of each structure's job, for a cohort of these `subjects`. Errors name the config `source`."""
    if not (block := switched_on(config, "centiles")):
        return {}
    try:
        _check(config, block, set(subjects))
        return {structure: _settings(config, block, structure) for structure in config["structures"]}
    except InputError as error:
        raise InputError(
            error.problem, error.remedy, file=error.file or source or None, subject=error.subject
        ) from None


def plan_measure_centiles(
    config: Mapping[str, Any], cohort: Source | None, source: str = ""
) -> dict[str, dict[str, Any]]:
    """The same for columns of the tables, by the name of their folder; the settings name the `column`."""
    block = switched_on(config, "centiles")
    if not block or cohort is None or (config["structures"] and "measures" not in block):
        return {}
    columns = list(cohort.details if cohort.records is None else cohort.records)
    try:
        usual = [name for name in columns if "hippocamp" in name.casefold()]
        folders = {file_name(own := find_column(name, columns)): own for name in block.get("measures", usual)}
        if not (folders or config["structures"]):
            raise InputError("`centiles` has no structure to chart", "List columns in `centiles.measures`")
        if taken := set(folders) & {*config["structures"], *_RESULTS}:
            raise InputError(f"`centiles.measures` names `{min(taken)}`, as other results are", "Rename the column")
        return {folder: _settings(config, block, folder) | {"column": name} for folder, name in folders.items()}
    except InputError as error:
        raise InputError(error.problem, error.remedy, file=error.file or source or None) from None


def _check(config: Mapping[str, Any], block: Mapping[str, Any], subjects: set[str]) -> None:
    if not subjects:
        raise InputError("`centiles` has no volumes", "Add `cohort` or `demo`")
    if unknown := set(map(str, block["subjects"])) - subjects:
        problem = "`centiles.subjects` names this subject, who has no usable visit"
        raise InputError(problem, "Correct the ID, or remove it", subject=min(unknown))
    if block["adapt"] and "model" not in block:
        raise InputError("`centiles.adapt` has no saved model to adapt", "Add `centiles.model`, or leave it out")
    if (block["by"], block["controls"]) != ("group", ["CN"]):  # a cohort without the usual controls only gets a note
        group_labels(planned_subjects(config), block["by"], "centiles.by", block["controls"])


def _settings(config: Mapping[str, Any], block: Mapping[str, Any], structure: str) -> dict[str, Any]:
    settings = {key: block[key] for key in ("by", "controls", "adapt")} | {"maps": config["maps"]}
    if block.get("covariates"):
        if "model" in block:
            raise InputError("a saved model brings its own covariates", "Leave out `centiles.covariates`")
        columns = {keyword(name): name for name in planned_subjects(config)}
        if unknown := [name for name in block["covariates"] if keyword(name) not in columns]:
            remedy = f"Choose among {some(list(columns.values()), 30)}"
            raise InputError(f"`centiles.covariates` names {some(unknown)}, which is no column", remedy)
        named = (columns[keyword(name)] for name in block["covariates"])
        settings["covariates"] = [name for name in dict.fromkeys(named) if name != "sex"]  # every chart has that
    if "model" in block:
        folder = Path(block["model"].replace("{structure}", structure)).expanduser().absolute()
        if folder.resolve().is_relative_to(Path(config["results"], structure).resolve()):
            raise InputError("this run would overwrite the saved centiles", "Give it other `results`", file=folder)
        settings["model"] = str(require_norms(folder).parent)
    return settings
