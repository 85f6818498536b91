"""What a result was made with."""

import os
import platform
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from longshape.core.version import checksums, versions


def seeds(config: Mapping[str, Any]) -> dict[str, int]:
    """The seed of every block of a checked config that has one, stated or not."""
    from longshape.core.config import schema

    found = {}
    for name, rules in schema()["properties"].items():
        block, rule = config.get(name, False), rules.get("properties", {}).get("seed")
        if rule is not None and block is not False:
            found[name] = (block if isinstance(block, dict) else {}).get("seed", rule.get("default", 0))
    return found


def _named(value: Any, structures: list[str]) -> Iterator[Path]:
    """Every text in a part of the config, read as a path."""
    if isinstance(value, str):
        yield from (Path(os.path.expanduser(value.replace("{structure}", name))) for name in structures or [""])  # noqa: PTH111
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _named(item, structures)


def _files_in(paths: Iterable[Path]) -> Iterator[Path]:
    for path in paths:
        yield from (file for file in (path.rglob("*") if path.is_dir() else [path]) if file.is_file())


def input_files(config: Mapping[str, Any], tables: Iterable[str]) -> set[Path]:
    """The cohort's `tables`, the files that the config names, and the scans and transforms of all visits."""
    from longshape.io.tables import read_result
    from longshape.io.visits import read_visits

    structures, visits = config["structures"], Path(config["results"], "cohort", "visits.tsv")
    names: list[Any] = [*tables, *_named(dict(config), structures), *_files_in(_named(config.get("apply"), structures))]
    if visits.is_file():
        names += read_result(visits).filter(["path", "transform", "image", "t1"]).stack().dropna().tolist()
    if "visits" in config.get("hgm", {}):
        names += read_visits(config["hgm"]["visits"])["path"].tolist()
    return {Path(name) for name in names if os.path.isfile(name)}  # noqa: PTH113 (never raises)


def record(config: Mapping[str, Any], tables: Iterable[str], results: Iterable[str]) -> dict[str, Any]:
    """The content of `provenance.json`, for the files and folders `results`, which lie in the config's `results`."""
    folder = Path(config["results"]).absolute()
    outputs = checksums(file for file in _files_in(map(Path, results)) if not file.name.startswith("."))
    return {
        "written": datetime.now(UTC).isoformat(timespec="seconds"),
        "platform": platform.platform(),
        "versions": versions(),
        "config": dict(config),
        "seeds": seeds(config),
        "inputs": checksums(input_files(config, tables)),
        "results": {os.path.relpath(path, folder): digest for path, digest in outputs.items()},
    }
