"""Quality control of the meshes: what was set aside or flagged, and the worst subjects."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib.figure
import numpy as np
import pandas as pd

from longshape.io.shapes import read_shape
from longshape.io.tables import read_result
from longshape.preprocess.pictures import HEIGHT, WIDTH, Camera
from longshape.preprocess.quality import SET_ASIDE, USED, set_aside_warnings, summary
from longshape.preprocess.quality_page import subject_shapes
from longshape.report.blocks import Figure, Paragraph, Section, Table

ORDER = 92
ROWS_LISTED, SUBJECTS_SHOWN, VISITS_SHOWN = 40, 4, 10
COLOURS = {"used": "#6b7c8c", "flagged": "#d98e04", SET_ASIDE: "#b3261e"}
AFFINES = {
    "transform": "the transform that came with the scan",
    "builtin": "the built-in affine registration",
    "flirt": "FSL's FLIRT",
    "none": "none, so volumes are not corrected for head size",
}


def sections(results: Path, config: Mapping[str, Any]) -> list[Section]:
    if "cohort" not in config and "demo" not in config:
        return []
    folders = [Path(results, name) for name in config["structures"]]
    return [_section(folder) for folder in folders if (folder / "quality.tsv").exists()]


def _section(folder: Path) -> Section:
    quality = read_result(folder / "quality.tsv")
    quality = quality.assign(**{name: quality[name].astype(object).fillna("") for name in ("flags", "reason")})
    name, aside = folder.name.replace("_", " "), quality[quality["status"] == SET_ASIDE]
    methods = quality.dropna(subset="affine").groupby("affine")["subject"].nunique()
    routes = "; ".join(f"for {count}, {AFFINES[str(method)]}" for method, count in methods.items())
    blocks: list[Paragraph | Figure | Table] = [
        Paragraph(
            f"{summary(quality)} Each subject has one affine to standard space: {routes}. "
            f"`{folder.name}/quality.html` has a picture of every visit, and `quality.tsv` every measure."
        )
    ]
    noted = quality[quality["reason"] != ""]
    if len(noted):
        part = f"The first {ROWS_LISTED} of {len(noted)} visits" if len(noted) > ROWS_LISTED else "Visits"
        rows = noted[["subject", "visit", "status", "reason"]].head(ROWS_LISTED)
        blocks.append(Table(rows, f"{part} set aside, flagged or excluded, worst first."))
    blocks += [
        Figure(
            f"{folder.name}_quality",
            _overview(quality),
            "Each visit's volume and root mean square distance to the reference shape. Lines join a subject's visits.",
        ),
        Figure(
            f"{folder.name}_least_typical",
            _worst(quality, folder),
            "The least typical subjects, a visit a column, over the pale silhouette of the reference shape.",
        ),
    ]
    warnings = set_aside_warnings(quality, folder.name)
    results = {"Visits set aside": f"{len(aside):,} of {len(quality):,}"}
    return Section(f"Quality control: {name}", blocks, warnings, results=results, folded=True)


def _state(quality: pd.DataFrame) -> pd.Series:
    return quality["status"].mask((quality["status"] == USED) & (quality["flags"] != ""), "flagged")


def _overview(quality: pd.DataFrame) -> matplotlib.figure.Figure:
    measures = {"volume": "Aligned volume", "distance": "Distance to the reference"}
    measures = {column: label for column, label in measures.items() if quality[column].notna().any()}
    figure = matplotlib.figure.Figure(figsize=(9, 3.4), layout="constrained")
    ordered = quality.sort_values(["subject", "age"])
    starts = np.flatnonzero(~ordered["subject"].duplicated())
    for axes, (column, label) in zip(
        figure.subplots(1, len(measures), squeeze=False)[0], measures.items(), strict=True
    ):
        age, value = (np.insert(ordered[name].to_numpy(float), starts, np.nan) for name in ("age", column))
        axes.plot(age, value, color="#c5ccd3", linewidth=0.6, zorder=1)
        for state, colour in COLOURS.items():
            if len(rows := quality[_state(quality) == state]):
                axes.scatter(rows["age"], rows[column], 6 if state == USED else 18, colour, label=state, linewidths=0)
        axes.set(xlabel="Age (years)", ylabel=label)
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=3, frameon=False)
    return figure


def _worst(quality: pd.DataFrame, folder: Path) -> matplotlib.figure.Figure:
    camera = Camera(read_shape(folder / "reference.vtk"))
    subjects = quality.dropna(subset="path")["subject"].unique()[:SUBJECTS_SHOWN]
    shown = [quality[quality["subject"] == subject].head(VISITS_SHOWN).sort_values("age") for subject in subjects]
    columns = max(7, *map(len, shown))
    figure = matplotlib.figure.Figure(figsize=(9, len(shown) * (9.6 / columns + 0.4)), layout="constrained")
    for axes, visits in zip(figure.subplots(len(shown), squeeze=False)[:, 0], shown, strict=True):
        axes.imshow(np.asarray(camera.strip(subject_shapes(visits, folder))), cmap="gray", vmin=0, vmax=255)
        axes.set(xlim=(0, columns * WIDTH), ylim=(2 * HEIGHT, 0), yticks=[], frame_on=False)
        axes.set_title(visits["subject"].iloc[0], loc="left", fontsize=9, parse_math=False, pad=2)
        axes.set_xticks((np.arange(len(visits)) + 0.5) * WIDTH, visits["visit"], fontsize=8, parse_math=False)
        axes.tick_params(length=0)
        for label, state in zip(axes.get_xticklabels(), _state(visits), strict=True):
            label.set_color(COLOURS.get(state, "#9aa3ab"))
    return figure
