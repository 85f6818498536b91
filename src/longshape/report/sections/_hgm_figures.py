"""Pictures of hierarchical geodesic models, drawn from their NIfTI files in RAS coordinates."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from longshape.hgm.settings import PLANES
from longshape.hgm.study import Layout
from longshape.io.atomic import atomic_file
from longshape.io.shapes import read_shape
from longshape.io.tables import read_result
from longshape.report.render import Panel, gallery, views


@dataclass(frozen=True)
class _Cut:
    """One plane of a model. Fields are (rows, columns, 2), in the plane's two RAS axes."""

    positions: np.ndarray
    template: np.ndarray
    log_jacobian: np.ndarray
    momenta: np.ndarray
    displacement: np.ndarray
    own: np.ndarray


def _cuts(folder: Path, indices: dict[str, int]) -> dict[str, _Cut]:
    """The only plane of a 2D model, or an axial and a coronal one; `indices` keeps the same slices for each model."""
    names = ("template", "log_jacobian", "own_log_jacobian", "momenta", "displacement")
    paths = [folder / f"{name}.nii.gz" for name in names]
    images: list[Any] = [nibabel.load(path) if path.exists() else None for path in paths]  # older ones have no own map
    volumes = [np.asarray(image.dataobj) if image else np.full(images[0].shape, np.nan) for image in images]
    affine = images[0].affine
    world_axes = nibabel.orientations.io_orientation(affine)[:, 0].astype(int).tolist()
    cuts = {}
    for axis in [2] if volumes[0].shape[2] == 1 else [world_axes.index(2), world_axes.index(1)]:
        plane, shown = PLANES[world_axes[axis]], [other for other in range(3) if other != world_axes[axis]]
        profile = np.abs(volumes[0]).sum(tuple({0, 1, 2} - {axis}))
        index = indices.setdefault(plane, round(float(np.average(np.arange(len(profile)), weights=profile))))
        template, rate, own, *fields = (volume.take(index, axis) for volume in volumes)
        voxels = np.insert(np.indices(template.shape), axis, index, axis=0)
        positions = nibabel.affines.apply_affine(affine, np.moveaxis(voxels, 0, -1))[..., shown]
        momenta, displacement = (field[:, :, 0, shown] for field in fields)
        cuts[plane] = _Cut(positions, template, rate, momenta, displacement, own)
    return cuts


def overviews(folder: Path) -> dict[str, Figure]:
    """For each plane, a row a model: subjects' own yearly change, then the geodesic's, its momenta and its grid."""
    groups, layout, indices = read_result(folder / "groups.tsv"), Layout(folder), dict[str, int]()
    models = [_cuts(layout.model(name), indices) for name in groups["model"]]
    figures = {}
    for plane in models[0]:
        cuts = [model[plane] for model in models]
        rates = np.abs([(cut.own, cut.log_jacobian) for cut in cuts])
        limit = 100 * np.nanpercentile(rates, 99.8) or 1.0
        longest = max(np.linalg.norm(cut.momenta, axis=-1).max() for cut in cuts) or 1.0
        width, height = np.ptp(cuts[0].positions, axis=(0, 1))
        figure = Figure(figsize=(11, 0.7 + len(cuts) * (0.3 + 2.6 * min(height / width, 1.5))), layout="constrained")
        axes = figure.subplots(len(cuts), 4, squeeze=False)
        for row, cut, (_, group) in zip(axes, cuts, groups.iterrows(), strict=True):
            summary = json.loads((layout.model(group["model"]) / "summary.json").read_text(encoding="utf-8"))
            colours = _draw_row(row, cut, limit, longest)
            row[0].set_ylabel(f"{group['group']} (n = {group['subjects']})", parse_math=False)
            age, last = summary["reference_age"], summary["age_range"][1]
            titles = "Subjects' own change", "Along the geodesic", f"Momenta at {age:.0f}", f"Grid to age {last:.0f}"
            for panel, title in zip(row, titles, strict=True):
                panel.set_title(title, fontsize=10)
        figure.colorbar(colours, ax=axes, location="bottom", shrink=0.4, label="Log-Jacobian, % a year")
        figures[plane] = figure
    return figures


def _draw_row(row: np.ndarray, cut: _Cut, limit: float, longest: float) -> Any:
    x, y = np.moveaxis(cut.positions, -1, 0)
    for panel in row[2:]:
        panel.pcolormesh(x, y, cut.template, cmap="gray", shading="nearest", rasterized=True)
    stride = max(1, round(max(x.shape) / 32))
    arrows = (part[::stride, ::stride] for part in (x, y, *np.moveaxis(cut.momenta, -1, 0)))
    reach = 0.07 * max(np.ptp(x), np.ptp(y))
    row[2].quiver(
        *arrows, color="#d55e00", angles="xy", scale_units="xy", scale=longest / reach, minlength=0, width=0.005
    )
    moved = cut.positions + cut.displacement
    for lines in (moved[::stride].transpose(2, 1, 0), moved[:, ::stride].transpose(2, 0, 1)):
        row[3].plot(*lines, color="#009ee0", linewidth=0.5)
    style = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "shading": "nearest", "rasterized": True}
    for panel, rate in zip(row[:2], (cut.own, cut.log_jacobian), strict=True):
        colours = panel.pcolormesh(x, y, 100 * rate, **style)
        panel.contour(x, y, cut.template, [np.mean(np.percentile(cut.template, [1, 99]))], colors="k", linewidths=0.5)
    for panel in row:
        panel.set(aspect="equal", xticks=[], yticks=[], xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    return colours


def save_overviews(folder: Path) -> None:
    for plane, figure in overviews(folder).items():
        with atomic_file(folder / f"{plane}.png") as scratch:
            figure.savefig(scratch, dpi=130)


def surface_figure(folder: Path) -> Figure | None:
    """A row a model: its template, coloured by its subjects' own outward change; None if there is no such map."""
    groups = read_result(folder / "groups.tsv")
    rows = []
    labels: list[str] = []
    sides = views(read_shape(Layout(folder).model(groups["model"].iloc[-1]) / "template.vtk"))
    for group, name in zip(groups["group"], groups["model"], strict=True):
        model = Layout(folder).model(name)
        if (model / "own_outward.tsv").exists():
            shape, values = read_shape(model / "template.vtk"), read_result(model / "own_outward.tsv")["outward"]
            rows.append([Panel(shape, view, values.to_numpy(), "" if labels else view.name) for view in sides])
            labels.append(str(group))
    return gallery(rows, labels, "Subjects' own outward change, mm a year") if rows else None


def validation_figure(curve: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(5.5, 3.2), layout="constrained")
    axes = figure.subplots()
    axes.errorbar(curve["slope_sd"], curve["error"], curve["excess_se"], marker="o", capsize=3)
    axes.plot(*curve[curve["chosen"]][["slope_sd", "error"]].to_numpy().T, "o", markersize=13, fillstyle="none")
    axes.set(xscale="log", xlabel="slope_sd", ylabel="Held-out image error")
    return figure


def lines_figure(individuals: pd.DataFrame, lines: pd.DataFrame) -> Figure:
    """Each subject's line, and each group's by the hierarchy and by plain regression."""
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    groups = list(dict.fromkeys(lines["group"]))
    for number, group in enumerate(groups[:-1] or groups):
        own, colour = individuals[individuals["group"] == group] if groups[:-1] else individuals, f"C{number}"
        ages = np.stack([own["age"], own["age"] + own["follow_up"]])
        ends = np.stack([own["intercept"], own["intercept"] + own["slope"].fillna(0) * own["follow_up"]])
        axes.plot(ages, ends, color=colour, alpha=0.3, linewidth=0.8, marker=".", markersize=3)
        span = np.array([ages.min(), ages.max()])
        for method, style in (("hierarchical", "-"), ("plain_regression", "--")):
            line = lines[(lines["group"] == group) & (lines["method"] == method)].iloc[0]
            values = line["intercept"] + line["slope"] * (span - line["reference_age"])
            axes.plot(span, values, style, color=colour, linewidth=2, label=f"{group}, {method.replace('_', ' ')}")
    axes.set(xlabel="Age (years)", ylabel="Volume (mm³)")
    axes.legend(frameon=False, fontsize=8)
    return figure
