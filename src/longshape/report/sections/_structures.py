"""A structure's calibrated model, as the sections read it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from longshape.analysis.surfaces.geometry import has_normals
from longshape.core.switches import switched_on
from longshape.io.cells import keyword
from longshape.io.tables import read_result
from longshape.models.longitudinal import Model
from longshape.models.storage import load_model
from longshape.preprocess.names import file_name
from longshape.report.style import words

BONE_2020 = (
    "Bône A, Colliot O, Durrleman S (2020). Learning the spatiotemporal variability in longitudinal shape data sets. "
    "International Journal of Computer Vision 128, 2873–2896."
)


@dataclass(frozen=True, eq=False)
class Measure:
    """A column of the tables that has a `folder` of results."""

    folder: Path

    @property
    def name(self) -> str:
        return words(self.folder.name)

    @property
    def size(self) -> tuple[str, str]:
        """What the column `volume` holds, and its unit."""
        return "value", "units"

    @property
    def size_label(self) -> str:
        return self.name


@dataclass(frozen=True, eq=False)
class Structure(Measure):
    """`folder` is the structure's folder of results; the rest is the content of its model folder."""

    model: Model
    summary: dict[str, Any]
    individuals: pd.DataFrame
    fitted: pd.DataFrame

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
        return ("volume", "mm³") if self.model.template.dimension == 3 else ("area", "units²")

    @property
    def size_label(self) -> str:
        return f"{self.size[0].capitalize()} ({self.size[1]})"

    def movement(self, per: str = "") -> str:
        """The label of a colour bar of `outward` values."""
        return f"Inward (−) or outward (+), {self.length}{per}" if self.solid else f"Movement, {self.length}{per}"


def grouping(table: pd.DataFrame) -> str:
    """What the `group` of a table of rates or tests is."""
    return "group" if "group" in set(table.get("grouped_by", ())) else "diagnosis at entry"


def with_group_names(table: pd.DataFrame) -> pd.DataFrame:
    """With "CN at entry" for `CN`, where that is not the cohort's `group` of this name."""
    names = [name for name in ("group", "reference") if name in table and grouping(table) != "group"]
    return table.assign(
        **{name: table[name].map(lambda own: own if own == "all" else f"{own} at entry") for name in names}
    )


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


def charted(results: Path, config: Mapping[str, Any]) -> list[Measure]:
    """The structures and then the columns that have centiles."""
    named = switched_on(config, "centiles").get("measures")
    folders = sorted(path.parent for path in results.glob("*/centiles") if path.parent.name not in config["structures"])
    if named is not None or config["structures"]:  # an earlier run may have charted others
        folders = [own for own in folders if keyword(own.name) in {keyword(file_name(name)) for name in named or ()}]
    return [*structures(results, config, "centiles"), *map(Measure, folders)]
