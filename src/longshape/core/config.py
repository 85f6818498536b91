"""The workflow's config: checked against the schemas, with defaults filled in."""

import copy
import difflib
import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jsonschema
import yaml

from longshape.core.errors import InputError


def workflow_folder() -> Path:
    """The workflow: inside the installed package, or beside `src/` in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "workflow" if (package / "workflow").is_dir() else package.parents[1] / "workflow"


def schema() -> dict[str, Any]:
    """One schema from `workflow/schemas/*.schema.yaml`, each of which describes some top-level keys."""
    properties: dict[str, Any] = {}
    for path in sorted((workflow_folder() / "schemas").glob("*.schema.yaml")):
        properties |= copy.deepcopy(_parsed(path.read_text(encoding="utf-8"))["properties"])
    return {"type": "object", "properties": properties, "additionalProperties": False}


@functools.cache
def _parsed(text: str) -> dict[str, Any]:
    """Planning asks for the schemas many times, and in every job of a cluster."""
    return yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))


def load_config(raw: Mapping[str, Any], source: str = "config") -> dict[str, Any]:
    """Return a checked copy of `raw` with defaults; `source` names the file in errors."""
    rules, config = schema(), copy.deepcopy(dict(raw))
    error = jsonschema.exceptions.best_match(jsonschema.Draft202012Validator(rules).iter_errors(config))
    if error is not None:
        raise _explain(error, source)
    _fill_defaults(config, rules)
    return config


def _fill_defaults(values: dict[str, Any], rules: Mapping[str, Any]) -> None:
    for key, rule in rules.get("properties", {}).items():
        if key not in values and "default" in rule:
            values[key] = copy.deepcopy(rule["default"])
        if isinstance(values.get(key), dict):
            _fill_defaults(values[key], rule)


def _explain(error: Any, source: str) -> InputError:
    place = [str(part) for part in error.absolute_path]
    if error.validator == "additionalProperties":
        known = sorted(error.schema.get("properties", {}))
        key = str(next(key for key in error.instance if key not in known))
        close = difflib.get_close_matches(key, known, n=1)
        remedy = f"Rename it to `{close[0]}`, or remove it" if close else f"Use one of: {', '.join(known)}"
        return InputError(f"unknown config key `{'.'.join([*place, key])}`", remedy, file=source)
    meaning = error.schema.get("description", "see docs/configuration.md") if isinstance(error.schema, dict) else ""
    return InputError(f"config key `{'.'.join(place)}`: {error.message}", f"Correct it ({meaning})", file=source)
