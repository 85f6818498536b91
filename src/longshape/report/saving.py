"""The report's figures as files, and as the pictures that its page shows. Drawing them is most of a report's time."""

import base64
import io
import multiprocessing
import re
import sys
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import matplotlib.figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from PIL import Image

from longshape.report.blocks import Figure

FIGURES = "figures"
DPI = 200
_SVG_DPI = 150  # of the surfaces and point clouds inside an SVG
_Task = tuple[matplotlib.figure.Figure, Path, bool]
_inherited: list[_Task] = []  # in a worker process


def save_figures(blocks: Sequence[Figure], folder: Path, synthetic: bool, threads: int = 1) -> list[dict[str, Any]]:
    """Write each figure's PNG and SVG, and return what the page shows of it."""
    names = stems([block.name for block in blocks])
    tasks = [(block.figure, folder / stem, synthetic) for block, stem in zip(blocks, names, strict=True)]
    if threads == 1 or sys.platform != "linux":
        return [_save(*task) for task in tasks]
    # Matplotlib holds the interpreter's lock, and not every figure can be pickled, so workers inherit them by a fork.
    with ProcessPoolExecutor(threads, multiprocessing.get_context("fork"), _inherited.extend, (tasks,)) as workers:
        return list(workers.map(_save_inherited, range(len(tasks))))


def stems(names: Sequence[str]) -> list[str]:
    """Plain file names that differ in more than their letter case."""
    found: dict[str, str] = {}
    for name in names:
        wanted = stem = re.sub(r"[^A-Za-z0-9_-]+", "_", name)[:150]
        while stem.casefold() in found:
            stem = f"{wanted}_{len(found)}" if stem == wanted else f"{stem}_"
        found[stem.casefold()] = stem
    return list(found.values())


def marked_synthetic(figure: matplotlib.figure.Figure) -> matplotlib.figure.Figure:
    """A figure travels without its page, so it says so itself."""
    if isinstance(layout := figure.get_layout_engine(), ConstrainedLayoutEngine):
        strip = 0.1 / figure.get_figheight()
        layout.set(rect=(0, strip, 1, 1 - strip))
    figure.text(0.998, 0.002, "synthetic data", ha="right", va="bottom", size=6, color="#8a95a0")
    return figure


def _save_inherited(number: int) -> dict[str, Any]:
    return _save(*_inherited[number])


def _save(figure: matplotlib.figure.Figure, stem: Path, synthetic: bool) -> dict[str, Any]:
    """The page shows the PNG's picture as a smaller WebP."""
    if synthetic:
        marked_synthetic(figure)
    figure.savefig(stem.with_suffix(".png"), dpi=DPI, pil_kwargs={"compress_level": 1})
    figure.set_layout_engine("none")  # the layout is solved by now
    figure.savefig(stem.with_suffix(".svg"), dpi=_SVG_DPI, metadata={"Date": None})
    with Image.open(stem.with_suffix(".png")) as image:
        image.convert("RGB").save(small := io.BytesIO(), "WEBP", quality=85, method=2)
        width, height = (round(110 * side / DPI) for side in image.size)
    picture = base64.b64encode(small.getvalue()).decode()
    return {"file": f"{FIGURES}/{stem.name}", "picture": picture, "width": width, "height": height}
