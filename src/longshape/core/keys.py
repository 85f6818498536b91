"""Every config key with its values, default and meaning, as the schemas give them."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from longshape.core.config import schema

_TYPES = {"array": "list", "object": "block", "string": "text", "integer": "whole number", "boolean": "true, false"}


@dataclass(frozen=True)
class Key:
    """`name` is dotted. `default` is YAML, and empty where the schema has none or it depends on the data."""

    name: str
    values: str
    default: str
    meaning: str


def config_keys() -> list[Key]:
    """All keys, each block before its own."""
    return list(_keys(schema(), ""))


def _keys(rules: Mapping[str, Any], prefix: str) -> Iterator[Key]:
    for name, rule in rules.get("properties", {}).items():
        default = "" if rule.get("default", {}) == {} else json.dumps(rule["default"]).replace('"', "")
        values = _values(rule) + "; required" * (name in rules.get("required", ()))
        yield Key(prefix + name, values, default, rule.get("description", ""))
        yield from _keys(rule, f"{prefix}{name}.")
        if isinstance(named := rule.get("additionalProperties"), Mapping) and "required" in named:
            yield from _keys(named, f"{prefix}{name}.NAME.")


def _values(rule: Mapping[str, Any]) -> str:
    if "anyOf" in rule:
        return ", ".join(map(_values, rule["anyOf"]))
    if "enum" in rule or "const" in rule:
        return ", ".join(f"`{value}`" for value in rule.get("enum") or [rule["const"]])
    if "enum" in rule.get("items", {}):
        return f"list of {_values(rule['items'])}"
    types = rule.get("type", [])
    return ", ".join(_TYPES.get(name, name) for name in ([types] if isinstance(types, str) else types))
