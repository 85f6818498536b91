"""A structure's calibrated model, as the sections read it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from longshape.analysis.surfaces.geometry import has_normals
from longshape.io.shapes import read_shape
from longshape.io.tables import read_result
from longshape.models.longitudinal import Model
from longshape.models.storage import load_model
from longshape.report.style import words

BONE_2020 = (
    "Bône A, Colliot O, Durrleman S (2020). Learning the spatiotemporal variability in longitudinal shape data sets. "
    "International Journal of Computer Vision 128, 2873–2896."
)


@dataclass(frozen=True, eq=False)
class Structure:
    """`folder` is the structure's folder of results; the rest is the content of its model folder."""

    folder: Path
    model: Model
    summary: dict[str, Any]
    individuals: pd.DataFrame
    fitted: pd.DataFrame

    @property
    def name(self) -> str:
        return words(self.folder.name)

    @property
    def solid(self) -> bool:
        """Whether its shapes have an outside, and so a volume or an area."""
        return has_normals(self.model.template)

    @property
    def length(self) -> str:
        """The unit of length. Outlines and landmarks come in units of their own."""
        return "mm" if self.solid and self.model.template.dimension == 3 else "units"

    @property
    def size(self) -> tuple[str, str]:
        """What the column `volume` holds, and its unit."""
        return ("volume", "mm³") if self.model.template.dimension == 3 else ("area", "units²")

    @property
    def size_label(self) -> str:
        return f"{self.size[0].capitalize()} ({self.size[1]})"

    def movement(self, per: str = "") -> str:
        """The label of a colour bar of `outward` values."""
        return f"Inward (−) or outward (+), {self.length}{per}" if self.solid else f"Movement, {self.length}{per}"


@dataclass(frozen=True)
class Units:
    length: str
    size: str


def units_of(folder: Path) -> Units:
    """Of the structure whose results are in `folder`. Outlines and landmarks come in units of their own."""
    if not (path := folder / "reference.vtk").exists():
        return Units("units", "units³")
    shape = read_shape(path)
    if shape.dimension == 2:
        return Units("units", "units²")
    return Units("mm", "mm³") if has_normals(shape) else Units("units", "units³")


def read_json(path: Path) -> dict[str, Any]:
    return json.loads(path.read_text(encoding="utf-8"))


def has_cohort(config: Mapping[str, Any]) -> bool:
    return "cohort" in config or "demo" in config


def structures(results: Path, config: Mapping[str, Any], needs: str = "model") -> list[Structure]:
    """The config's structures whose folders hold the result `needs`."""
    folders = [Path(results, name) for name in config["structures"]] if has_cohort(config) else []
    return [
        Structure(
            folder,
            load_model(folder / "model"),
            read_json(folder / "model" / "summary.json"),
            read_result(folder / "model" / "individuals.tsv"),
            read_result(folder / "model" / "fitted.tsv"),
        )
        for folder in folders
        if (folder / needs).exists()
    ]
