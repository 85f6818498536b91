"""What makes a folder of results a BIDS derivative: its description, and beside each table that of its columns."""

import csv
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from longshape.core.dictionary import kind_of
from longshape.core.version import __version__
from longshape.io.atomic import write_json
from longshape.io.cells import unguard_formula

BIDS_VERSION = "1.10.0"
_NO_TABLES = {"meshes", "logs", "figures", "shapes", "subjects", "checkpoints", "batches", "synthetic_freesurfer"}


def result_tables(results: Path) -> list[str]:
    """The path of each table under `results`."""
    found = []
    for folder, below, files in os.walk(results):
        inside = Path(folder).relative_to(results)
        # An HGM keeps its models of meshes in a folder of that name.
        below[:] = [
            name
            for name in below
            if name[0] != "." and (name not in _NO_TABLES or (inside.name, name) == ("hgm", "meshes"))
        ]
        found += [(inside / name).as_posix() for name in files if name.endswith(".tsv") and name[0] != "."]
    return sorted(found)


def write_sidecars(results: Path) -> None:
    """A JSON file that is there already, such as a record of settings, gains the columns and keeps its date."""
    for name in result_tables(results):
        with (results / name).open(encoding="utf-8", errors="replace", newline="") as stream:
            header = list(map(unguard_formula, next(csv.reader(stream, delimiter="\t"), [])))
        path, described = (results / name).with_suffix(".json"), kind_of(name).sidecar(header)
        before = path.stat() if path.is_file() else None
        earlier = json.loads(path.read_text(encoding="utf-8")) if before else {}
        record = {key: own for key, own in earlier.items() if not (isinstance(own, dict) and "Description" in own)}
        if (content := record | {key: own for key, own in described.items() if key not in record}) != earlier:
            write_json(path, content)
            if before and record:  # or the jobs that read it would seem out of date
                os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def dataset_description(config: Mapping[str, Any]) -> dict[str, Any]:
    tables = config.get("cohort", {}).get("table", [])
    sources = [Path(name).expanduser().absolute() for name in ([tables] if isinstance(tables, str) else tables)]
    sources = [path if path.is_dir() else path.parent for path in sources]
    return {
        "Name": config["report"]["title"] + " (synthetic data)" * ("demo" in config),
        "BIDSVersion": BIDS_VERSION,
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "longshape", "Version": __version__, "Description": "See provenance.json"}],
    } | (
        {"SourceDatasets": [{"URL": path.as_uri()} for path in dict.fromkeys(own)]}
        if (own := [path for path in sources if (path / "dataset_description.json").is_file()])
        else {}
    )
