"""The public surface as lines. `python tests/surface.py` adds what is new to the snapshot, and removes nothing."""

import argparse
import inspect
import pkgutil
import re
from pathlib import Path

import longshape
from longshape.cli import build_parser
from longshape.core.config import schema, workflow_folder

SNAPSHOT = Path(__file__).parent / "public" / "surface.txt"
# Beside `longshape.__all__`; docs/architecture.md has the same list.
NAMES = [
    "longshape:Dataset.of",
    "longshape:Dataset.load",
    "longshape.blocks:register",
    "longshape.blocks:regress",
    "longshape.blocks:atlas",
    "longshape.cohort:load_cohort",
    "longshape.io.shapes:read_shape",
    "longshape.io.shapes:write_shape",
    "longshape.config:workflow_folder",
    "longshape.errors:InputError",
    "longshape.settings:Settings",
    "longshape.scenarios:Scenario",
    "longshape.analysis.cofactors:cofactor_tests",
    "longshape.analysis.cofactors:Choices",
]


def calls(name, target):
    """A further optional argument at the end adds lines; any other change of a signature loses one."""
    parameters = list(inspect.signature(target).parameters.values())
    required = [p.name for p in parameters if p.default is p.empty and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    yield f"python {name} requires ({', '.join(required)})"
    for place, parameter in enumerate(parameters):
        where = f"at {place}" if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else "by keyword"
        yield f"python {name} takes {parameter.name} {where}"


def flags(parser):
    yield f"command {parser.prog}"
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                yield from flags(command)
        elif not isinstance(action, argparse._HelpAction):
            for flag in action.option_strings:
                yield f"command {parser.prog} {flag}"
                yield from (f"command {parser.prog} {flag} {choice}" for choice in action.choices or ())


def keys(rule, path=()):
    if not isinstance(rule, dict):
        return
    name = ".".join(path)
    if path:
        yield f"config {name}"
    yield from (f"config {name} = {choice}" for choice in rule.get("enum", ()))
    for key, part in rule.get("properties", {}).items():
        yield from keys(part, (*path, key))
    yield from keys(rule.get("additionalProperties"), (*path, "*"))
    for alternative in (rule.get("items"), *rule.get("anyOf", ()), *rule.get("oneOf", ())):
        yield from keys(alternative, path)


def surface():
    lines = {*flags(build_parser()), *keys(schema())}
    for name in (*NAMES, *(f"longshape:{name}" for name in longshape.__all__)):
        lines.update(calls(name, pkgutil.resolve_name(name)))
    for path in (workflow_folder() / "Snakefile", *workflow_folder().glob("rules/*.smk")):
        lines.update(f"rule {name}" for name in re.findall(r"(?m)^\s*(?:rule|checkpoint) (\w+):", path.read_text()))
    return lines


def snapshot():
    return set(SNAPSHOT.read_text(encoding="utf-8").splitlines())


if __name__ == "__main__":
    SNAPSHOT.write_text("\n".join(sorted(snapshot() | surface())) + "\n", encoding="utf-8")
