"""The config's `atlas` and its questions' `surfaces`, checked before any job starts."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from longshape.analysis.surfaces.names import mapped
from longshape.core.errors import InputError


def plan_atlas(config: Mapping[str, Any], source: str = "config") -> dict[str, str]:
    """The block with absolute paths; empty without one. Errors name the config `source`."""
    atlas = dict(config.get("atlas", {}))
    for key in sorted({"image", "names"} & set(atlas)):
        atlas[key] = str(Path(atlas[key]).expanduser().absolute())
        if not Path(atlas[key]).is_file():
            raise InputError(f"`atlas.{key}` names {atlas[key]}, which is no file", "Correct the path", file=source)
    return atlas


def plan_question_maps(config: Mapping[str, Any], source: str = "config") -> dict[tuple[str, str], dict[str, Any]]:
    """By question and folder, a job's `structures` and the `Choices` of its maps."""
    jobs = {}
    for name, question in (config.get("questions") or {}).items():
        if unknown := [own for own in question.get("surfaces", ()) if own not in config["structures"]]:
            problem = f"`questions.{name}.surfaces` names `{unknown[0]}`, which is not among the `structures`"
            raise InputError(problem, "Add it there, or correct it", file=source)
        choices = {key: question[key] for key in ("measure", "smoothing", "resamples") if key in question}
        for folder, structures in mapped(question.get("surfaces", [])).items():
            jobs[name, folder] = {"structures": structures, "seed": config["statistics"].get("seed", 0), **choices}
    return jobs
