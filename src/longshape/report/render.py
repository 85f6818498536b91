"""Meshes, outlines and landmarks in Matplotlib figures, with no display and no OpenGL.

`gallery` lays out panels at one scale; `draw` puts one shape on axes of your own.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import matplotlib.figure
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, TriMesh
from matplotlib.colors import Normalize, to_rgb
from matplotlib.patheffects import withStroke
from matplotlib.tri import Triangulation
from scipy.ndimage import gaussian_filter

from longshape.analysis.surfaces.geometry import has_normals, vertex_normals
from longshape.core.shapes import Array, Shape
from longshape.preprocess.pictures import topmost
from longshape.report.style import DIVERGING, GREY, INK, WIDTH

SURFACE = "#d9dee4"
_LIGHT = np.array([-0.35, 0.45, 0.82])
_SIDES = (("the left", "the right"), ("behind", "the front"), ("below", "above"))
_LETTERS = ("LR", "PA", "IS")
_HALO = [withStroke(linewidth=1.6, foreground="white", alpha=0.8)]
_MASK = 256  # pixels across a silhouette


@dataclass(frozen=True, eq=False)
class View:
    """`frame` (d, d) has as rows the page's right, its up, and the way to the viewer. Names assume RAS."""

    frame: Array
    name: str = ""
    ends: tuple[str, str] = ("", "")  # the anatomical directions at the page's left and right


@dataclass(frozen=True, eq=False)
class Panel:
    """A shape, coloured by `values` (n,) if given. `outlines` adds silhouettes in colours; `marked` (n,) adds dots.

    `parcels`, a name for each vertex, adds their borders, and with `named` their names.
    """

    shape: Shape
    view: View
    values: Array | None = None
    title: str = ""
    colour: str | None = SURFACE  # None draws only the outlines
    outlines: Sequence[tuple[Shape, str]] = ()
    marked: Array | None = None
    parcels: Sequence[str] = ()
    named: bool = False


def views(shape: Shape) -> list[View]:
    """The two broad sides of a shape, then a narrow one, each with its long axis level. A flat shape has one view."""
    if shape.dimension == 2:
        return [View(np.eye(2))]
    offsets = shape.points - shape.points.mean(0)
    short, _, long = (axis * np.sign(axis[np.abs(axis).argmax()]) for axis in np.linalg.eigh(offsets.T @ offsets)[1].T)
    found, letters = [], _LETTERS[np.abs(long).argmax()]
    for toward in short, -short, np.cross(long, short):
        axis = np.abs(toward).argmax()
        frame = np.array([long, np.cross(toward, long), toward])
        found.append(View(frame, f"from {_SIDES[axis][int(toward[axis] > 0)]}", (letters[0], letters[1])))
    return found


def colour_scale(values: Sequence[Array], signed: bool = True) -> ScalarMappable:
    """One scale for several fields, blue to red around zero if `signed`. The top percent saturates."""
    sizes = np.abs(np.concatenate([np.ravel(field) for field in values]))
    limit = float(np.nanquantile(sizes, 0.99)) or 1.0
    return ScalarMappable(Normalize(-limit * signed, limit), DIVERGING if signed else "viridis")


def draw(axes: Axes, panel: Panel, scale: ScalarMappable | None = None) -> None:
    """Draw a panel in the data's units, and fit the axes to it."""
    shape, seen = panel.shape, panel.shape.points @ panel.view.frame.T
    visible = np.ones(len(seen), bool)
    if panel.colour is not None:
        flat = np.tile(to_rgb(panel.colour), (len(seen), 1))
        colours = flat if panel.values is None else (scale or colour_scale([panel.values])).to_rgba(panel.values)[:, :3]
        if shape.cells.shape[1] == 3 and has_normals(shape):
            visible = _surface(axes, shape, panel.view, colours)
        else:
            _lines(axes, shape, seen[:, :2], colours)
    for other, colour in panel.outlines:
        _silhouette(axes, other, panel.view, colour)
    if len(panel.parcels):
        _parcels(axes, panel, seen, visible)
    if panel.marked is not None:
        x, y = seen[panel.marked & visible, :2].T
        axes.scatter(x, y, s=4, color="#ffd84d", edgecolors=INK, linewidths=0.25, zorder=4)
    axes.update_datalim(seen[:, :2])
    axes.autoscale_view()
    axes.set_aspect("equal")
    axes.set_axis_off()
    axes.set_title(panel.title, fontsize=9, y=1, pad=2, parse_math=False)


def _surface(axes: Axes, shape: Shape, view: View, colours: Array) -> Array:
    """Smoothly shaded triangles, the farthest first. Returns the vertices that face the viewer."""
    seen, normals = shape.points @ view.frame.T, vertex_normals(shape) @ view.frame.T
    light = np.abs(normals @ _LIGHT)[:, None]
    order = np.argsort(seen[shape.cells, 2].sum(1))
    mesh = TriMesh(Triangulation(seen[:, 0], seen[:, 1], shape.cells[order]), rasterized=True, in_layout=False)
    mesh.set_facecolor(np.clip(colours * (0.56 + 0.44 * light) + 0.06 * light**16, 0, 1))
    axes.add_collection(mesh, autolim=False)
    return normals[:, 2] > 0.1


def _parcels(axes: Axes, panel: Panel, seen: Array, visible: Array) -> None:
    names, cells = np.asarray(panel.parcels), panel.shape.cells
    if cells.shape[1] == 3:
        cells = cells[visible[cells].all(1)]
        following = np.roll(cells, 1, axis=1)
        rows, sides = np.nonzero(names[cells] != names[following])
        middles = (seen[cells[rows, sides]] + seen[following[rows, sides]]) / 2
        borders = np.stack([middles, seen[cells[rows]].mean(1)], 1)[..., :2]
        axes.add_collection(LineCollection(list(borders), colors=INK, linewidths=0.5, alpha=0.6, zorder=3))
    for name in np.unique(names) if panel.named else ():
        if (own := visible & (names == name)).sum() > (names == name).sum() / 5:
            x, y = seen[own, :2].mean(0)
            axes.text(
                x,
                y,
                name.replace("_", "\n", 1).replace("_", " "),
                size=6.5,
                ha="center",
                va="center",
                parse_math=False,
                zorder=5,
                path_effects=_HALO,
            )


def _lines(axes: Axes, shape: Shape, seen: Array, colours: Array) -> None:
    if len(shape.cells) == 0:
        axes.scatter(seen[:, 0], seen[:, 1], s=22, c=colours, edgecolors=GREY, linewidths=0.5, zorder=2)
        return
    for colour, width in (GREY, 3.6), (colours[shape.cells].mean(1), 2.6):
        axes.add_collection(LineCollection(list(seen[shape.cells]), colors=colour, linewidths=width, capstyle="round"))


def _silhouette(axes: Axes, shape: Shape, view: View, colour: str) -> None:
    seen = shape.points @ view.frame[:2].T
    axes.update_datalim(seen)
    if len(shape.cells) == 0:
        axes.scatter(seen[:, 0], seen[:, 1], s=9, color=colour, linewidths=0, zorder=3)
    elif shape.cells.shape[1] == 2:
        axes.add_collection(LineCollection(list(seen[shape.cells]), colors=colour, linewidths=1.1, zorder=3))
    else:
        pixel = np.ptp(seen, axis=0).max() / (_MASK - 16)
        corner = seen.min(0) - 8 * pixel
        mask = topmost(((seen - corner) / pixel)[shape.cells.T], (_MASK, _MASK)) >= 0
        x, y = corner[:, None] + pixel * (np.arange(_MASK) + 0.5)
        axes.contour(
            x, y, gaussian_filter(np.asarray(mask, float), 1.5), [0.5], colors=colour, linewidths=1.1, zorder=3
        )


def gallery(
    rows: Sequence[Sequence[Panel | None]],
    labels: Sequence[str] = (),
    legend: str = "",
    scale: ScalarMappable | None = None,
) -> matplotlib.figure.Figure:
    """A figure of panels, all at one size and colour scale; `labels` name the rows and `legend` the colour bar."""
    panels = [panel for row in rows for panel in row if panel]
    fields = [panel.values for panel in panels if panel.values is not None]
    scale = scale or (colour_scale(fields, has_normals(panels[0].shape)) if fields else None)
    shapes = [(shape, panel.view) for panel in panels for shape in (panel.shape, *(pair[0] for pair in panel.outlines))]
    points = np.vstack([shape.points for shape, _ in shapes])
    centre = (points.min(0) + points.max(0)) / 2
    reach = np.max([np.abs((shape.points - centre) @ view.frame[:2].T).max(0) for shape, view in shapes], axis=0)
    reach = 1.06 * np.maximum(reach, 0.25 * reach.max())

    # A fixed layout, in inches: a solved one takes longer than the drawing.
    columns, left, foot = max(map(len, rows)), 0.35 * any(labels), 0.62 if scale else 0.1
    width = min((WIDTH - left) / columns, 2.4 * reach[0] / reach[1], 3.2)
    height = width * reach[1] / reach[0]
    heads = [0.08 + 0.17 * max((len(panel.title.splitlines()) for panel in row if panel), default=0) for row in rows]
    top, total = foot + sum(heads) + height * len(rows), max(left + columns * width, 4.5)
    figure, size = matplotlib.figure.Figure(figsize=(total, top)), np.array([total, top] * 2)
    left += (total - left - columns * width) / 2
    for number, (row, head) in enumerate(zip(rows, heads, strict=True)):
        top -= head + height
        for column, panel in enumerate(row):
            if panel:
                axes = figure.add_axes(tuple(np.array([left + column * width, top, width, height]) / size))
                draw(axes, panel, scale)
                low, high = panel.view.frame[:2] @ centre + [-reach, reach]
                axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
                for place, letter in zip((0.04, 0.96), panel.view.ends * (column == 0), strict=False):
                    axes.text(place, 0.03, letter, transform=axes.transAxes, ha="center", size=7, color=GREY)
        if number < len(labels):
            x, y = np.array([left - 0.17, top + height / 2]) / size[:2]
            figure.text(x, y, labels[number], rotation=90, ha="center", va="center", size=8.5, parse_math=False)
    if scale:
        bar = figure.add_axes(tuple(np.array([total / 2 - 1.7, 0.42, 3.4, 0.1]) / size))
        figure.colorbar(scale, bar, orientation="horizontal").outline.set_visible(False)
        bar.tick_params(labelsize=8, length=2)
        bar.locator_params(nbins=6)
        bar.set_xlabel(legend, size=8.5, labelpad=2, parse_math=False)
    return figure
