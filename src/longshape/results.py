"""A folder of results, in Python."""

import json
import logging
from collections.abc import Iterator
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from longshape.cohort.problems import some
from longshape.core.dictionary import kind_of
from longshape.core.errors import InputError
from longshape.io.atomic import atomic_file
from longshape.io.tables import read_result
from longshape.pipeline.sidecars import result_tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NAMES = ["outcome", "term", "cofactor", "level", "reference", "measure"]  # text, even where they look like numbers


class Results:
    """The results of a run, as `load_results` gives them. Files are read when they are first asked for.

    Every table has `attrs["units"]` and `attrs["meanings"]`, by column. One that the run lacks is empty.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._figures: dict[str, Figure] = {}

    def __repr__(self) -> str:
        return f"Results({str(self.folder)!r})"

    @cached_property
    def provenance(self) -> dict[str, Any]:
        """`provenance.json`: the config, seeds, checksums and versions. Empty unless a whole run has ended."""
        path = self.folder / "provenance.json"
        return json.loads(path.read_text(encoding="utf-8")) if path.is_file() else {}

    @property
    def config(self) -> dict[str, Any]:
        """The config that made them, with its defaults."""
        return self.provenance.get("config", {})

    @cached_property
    def tables(self) -> list[str]:
        """The names of all tables, such as `timeline/order`."""
        return [path.removesuffix(".tsv") for path in result_tables(self.folder)]

    def table(self, name: str) -> pd.DataFrame:
        """Any of `tables`."""
        if (name := name.removesuffix(".tsv")) not in self.tables:
            close = [own for own in self.tables if own.endswith(name.rpartition("/")[2])] or self.tables
            raise InputError(f"there is no table `{name}`", f"Choose among {some(close, 12)}", file=self.folder)
        return _described(read_result(self.folder / f"{name}.tsv", _NAMES), name)

    @cached_property
    def subjects(self) -> pd.DataFrame:
        """A row a subject, with its cofactors and group."""
        return self._optional("cohort/subjects")

    @cached_property
    def visits(self) -> pd.DataFrame:
        """A row for each `structure` and visit, with its `volume`; in a study of tables alone, those tables' rows."""
        names = [name for name in self._structures if f"{name}/visits" in self.tables]
        if not names:
            return self._optional("cohort/records")
        return _joined([_labelled(self.table(f"{name}/visits"), structure=name) for name in names])

    @cached_property
    def effects(self) -> pd.DataFrame:
        """A row for each `question`, outcome and term."""
        return self._of_questions("effects", ["question"])

    @cached_property
    def maps(self) -> pd.DataFrame:
        """A row for each `question`, `structure`, term and vertex."""
        return self._of_questions("*/vertices", ["question", "structure"])

    @cached_property
    def cofactor_maps(self) -> pd.DataFrame:
        """A row for each `structure`, map of a cofactor, and vertex."""
        names = [name for name in self._structures if f"{name}/maps/vertices" in self.tables]
        return _joined([_labelled(self.table(f"{name}/maps/vertices"), structure=name) for name in names])

    @cached_property
    def findings(self) -> pd.DataFrame:
        """The cofactors' tests in each structure's own model."""
        names = [name for name in self._structures if f"{name}/cofactors" in self.tables]
        if "findings" in self.tables or not names:
            return self._optional("findings")
        return _joined([_labelled(self.table(f"{name}/cofactors"), structure=name) for name in names])

    @cached_property
    def timeline(self) -> pd.DataFrame:
        """A row a subject, with its onset, pace and subtype."""
        return self._optional("timeline/individuals")

    @cached_property
    def stages(self) -> pd.DataFrame:
        """A row a visit, with its stage on the timeline."""
        return self._optional("timeline/visits")

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """A row for each subject, horizon and measure."""
        return self._optional("timeline/forecasts")

    def figures(self) -> dict[str, "Figure"]:
        """Every figure of the report by name, as Matplotlib figures that are yours to change."""
        self._figures.update(self._drawing)
        return dict(self._figures)

    def figure(self, name: str) -> "Figure":
        """One of `figures`. Its name is that of its files in `figures/`."""
        for own, figure in () if name in self._figures else self._drawing:
            self._figures[own] = figure
            if own == name:
                break
        if name not in self._figures:
            raise InputError(
                f"there is no figure `{name}`", f"Choose among {some(list(self._figures), 40)}", file=self.folder
            )
        return self._figures[name]

    def save_figure(self, name: str, path: str | PathLike[str]) -> None:
        """Save a `figure` as SVG, PDF or PNG, by the file's ending. Its text stays text."""
        import matplotlib

        from longshape.report.saving import DPI
        from longshape.report.style import STYLE

        if (kind := Path(path).suffix.lower()) not in (".svg", ".pdf", ".png"):
            raise InputError(f"a figure cannot be saved as `{kind}`", "End the name in .svg, .pdf or .png", file=path)
        with matplotlib.rc_context(STYLE), atomic_file(path) as scratch:
            self.figure(name).savefig(scratch, format=kind[1:], dpi=DPI)

    @cached_property
    def _drawing(self) -> Iterator[tuple[str, "Figure"]]:
        from longshape.core.config import load_config
        from longshape.report.page import figures

        def skipped(topic: str, error: Exception) -> None:
            logging.getLogger(__name__).warning("warning: %s: no figures of %s (%s)", self.folder, topic, error)

        config = self.config or {"structures": self._structures, "cohort": {"table": str(self.folder)}}
        return figures(self.folder, load_config(config), skipped)

    @cached_property
    def _structures(self) -> list[str]:
        found = {name.partition("/")[0] for name in self.tables if name.endswith(("/quality", "/model/individuals"))}
        return self.config.get("structures", sorted(found))

    def _optional(self, name: str) -> pd.DataFrame:
        return _joined([self.table(name)] if name in self.tables else [])

    def _of_questions(self, ending: str, labels: list[str]) -> pd.DataFrame:
        """Folders that an earlier config left behind do not count."""
        paths = [Path(name) for name in self.tables if name.startswith("questions/")]
        paths = [path for path in paths if path.match(f"questions/*/{ending}")]
        paths = [path for path in paths if not self.config or path.parts[1] in self.config.get("questions", ())]
        named = [
            _labelled(self.table(own.as_posix()), **dict(zip(labels, own.parts[1:], strict=False))) for own in paths
        ]
        return _joined(named)


def load_results(folder: str | PathLike[str]) -> Results:
    """Open the `results` folder of a run of this or any earlier release."""
    if not Path(folder).is_dir():
        raise InputError("there is no such folder", "Give the `results` folder of a run", file=folder)
    if not (results := Results(Path(folder))).tables:
        raise InputError("there are no results here", "Give the `results` folder of a run", file=folder)
    return results


def _described(table: pd.DataFrame, name: str) -> pd.DataFrame:
    columns = {column: kind_of(f"{name}.tsv").column(column) for column in table}
    table.attrs["meanings"] = {column: own.meaning for column, own in columns.items()}
    table.attrs["units"] = {column: own.unit for column, own in columns.items() if own.unit}
    return table


def _labelled(table: pd.DataFrame, **labels: str) -> pd.DataFrame:
    for place, (column, label) in enumerate(labels.items()):
        table.insert(place, column, label)
        table.attrs["meanings"][column] = f"The {column}'s name"
    return table


def _joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    whole = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
    for key in "meanings", "units":
        whole.attrs[key] = {column: text for table in tables for column, text in table.attrs[key].items()}
    return whole
