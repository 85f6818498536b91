"""A report in parts that are drawn once: the study's, and one for each question.

A changed question then costs only its own figures. A part is kept as JSON, beside its figures' files.
"""

import hashlib
import json
import shutil
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from longshape.io.atomic import atomic_folder
from longshape.report.blocks import Block, Figure, Section, Table
from longshape.report.saving import FIGURES, save_figures, stems
from longshape.report.tables import cells

_RECORD = "sections.json"
Ordered = list[tuple[int, Section]]  # each with the `ORDER` of its module


def drawn(sections: Sequence[Section], folder: Path, synthetic: bool, threads: int = 1) -> list[Section]:
    """The sections with each block as plain data for the page. Figures are saved in `folder`."""
    figures = [block for section in sections for block in section.blocks if isinstance(block, Figure)]
    pictures = iter(save_figures(figures, folder, synthetic, threads))

    def view(block: Block) -> dict[str, Any]:
        own = {name: value for name, value in vars(block).items() if name not in ("figure", "rows")}
        own |= next(pictures) if isinstance(block, Figure) else {}
        own |= {"cells": vars(cells(block.rows))} if isinstance(block, Table) else {}
        return {"type": type(block).__name__, **own}

    return [replace(section, blocks=list(map(view, section.blocks))) for section in sections]


def stamp(settings: Any, inputs: Iterable[Path]) -> str:
    """A digest of `settings`, and of the sizes and dates of files and folders' files. Tables' sidecars do not count."""
    files = [file for path in inputs for file in (path.rglob("*") if path.is_dir() else [path]) if file.is_file()]
    files = [file for file in files if not (file.suffix == ".json" and file.with_suffix(".tsv").exists())]
    states = sorted(
        (file.name, (found := file.stat()).st_size, found.st_mtime_ns) for file in files if file.name[0] != "."
    )
    return hashlib.sha256(json.dumps([settings, states], sort_keys=True, default=str).encode()).hexdigest()


def kept(folder: Path, collect: Callable[[], Ordered], synthetic: bool, threads: int) -> Ordered:
    """The part in `folder`, which is drawn from what `collect` gives unless it is there and whole."""
    with suppress(OSError, ValueError):
        part = [(order, Section(**own)) for order, own in json.loads((folder / _RECORD).read_text(encoding="utf-8"))]
        if all(file.is_file() for block in _figures(part) for file in _files(folder, block)):
            return part
    found = collect()
    with atomic_folder(folder) as scratch:
        sections = drawn([section for _, section in found], scratch, synthetic, threads)
        part = [(order, section) for (order, _), section in zip(found, sections, strict=True)]
        record = json.dumps([(order, vars(section)) for order, section in part], allow_nan=False)
        (scratch / _RECORD).write_text(record, encoding="utf-8")
    return part


def joined(parts: Mapping[Path, Ordered], folder: Path) -> list[Section]:
    """The sections of the parts, by their folders, in the page's order. Their figures are copied into `folder`."""
    blocks = [(source, block) for source, part in parts.items() for block in _figures(part)]
    for stem, (source, block) in zip(stems([block["name"] for _, block in blocks]), blocks, strict=True):
        for file in _files(source, block):
            shutil.copyfile(file, folder / f"{stem}{file.suffix}")
        block["file"] = f"{FIGURES}/{stem}"
    return [section for _, section in sorted((own for part in parts.values() for own in part), key=lambda own: own[0])]


def forget_others(store: Path, folders: Iterable[Path]) -> None:
    for folder in set(store.iterdir()) - set(folders):
        shutil.rmtree(folder, ignore_errors=True)


def _figures(part: Ordered) -> list[dict[str, Any]]:
    return [block for _, section in part for block in section.blocks if block["type"] == "Figure"]


def _files(folder: Path, block: Mapping[str, Any]) -> list[Path]:
    return [folder / f"{Path(block['file']).name}{suffix}" for suffix in (".png", ".svg")]
