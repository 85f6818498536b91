"""The course's direction and speed from change within people.

In the papers' fit a subject's stage also has to explain how it differs from others, so sizes at birth pull the course
toward a scaling. Here the momenta are turned until the fitted shapes' descriptors change as the subjects' own do,
and the course gets a clock on which the volume changes by the same share at every stage.
"""

from dataclasses import replace

import numpy as np
from scipy.interpolate import PchipInterpolator

from longshape.core.shapes import Array, Shape, enclosed_volume
from longshape.estimation.clinical.measures import shapes_at
from longshape.estimation.updates.gauge import Gauge
from longshape.estimation.updates.stiffness import momenta_precision
from longshape.geometry.clock import Clock
from longshape.geometry.control_points import gaussian
from longshape.geometry.moments import LOG_VOLUME, Moments, descriptors
from longshape.models.individuals import Units
from longshape.models.longitudinal import Model
from longshape.stats.lines import OwnLines

_SAMPLE = 48  # subjects whose fitted shapes stand for all
_SPEEDS = 4.0  # the most that a clock speeds up or slows down, where the geodesic hardly changes the volume
_TURN = 0.3  # prior sd of the velocity's change, in its own size
_SLACK = 0.03  # of a rate: fitted shapes are smoother than scans, and change a little otherwise


def volume_share(model: Model) -> float:
    """How much of the template's outward and inward movement adds up to a change of volume: 0 to 1."""
    frame = model.frames[0]
    velocity = gaussian(frame.template, frame.controls, model.deformation_width) @ frame.momenta[0]
    flux = (velocity * Moments([model.template]).point_areas()).sum(1)
    return float(abs(flux.sum()) / max(np.abs(flux).sum(), 1e-300))


def _fitted_rates(model: Model, modes: Units) -> Array:
    """The mean change (k,) of the fitted shapes' descriptors, per unit of stage."""
    values = modes.values[np.linspace(0, len(modes) - 1, min(_SAMPLE, len(modes))).astype(int)]
    stages, step = values[:, model.layout.stage], 0.05 * model.onset_sd
    points = shapes_at(model, np.r_[stages - step, stages + step], np.tile(values[:, model.layout.sources], (2, 1)))
    before, after = np.split(descriptors([Shape(shape, model.cells) for shape in points]), 2)
    return (after - before).mean(0) / (2 * step)


def redirected(model: Model, modes: Units, lines: OwnLines) -> Model:
    """The model with the least turn of its momenta that gives the descriptors the proportions of `lines`' slopes."""
    frame, width = model.frames[0], model.deformation_width
    kernel, dimension = gaussian(frame.template, frame.controls, width), frame.template.shape[1]
    fields = (kernel.T[:, None, :, None] * np.eye(dimension)[:, None]).reshape(-1, *frame.template.shape)
    rates = Moments([model.template]).rates(fields)
    speed = np.square(kernel @ frame.momenta[0]).sum(1).mean()
    prior = _TURN**2 * speed * np.kron(np.linalg.inv(momenta_precision(frame.controls, width)), np.eye(dimension))

    fitted, observed = _fitted_rates(model, modes), lines.mean_slopes
    scale = fitted[LOG_VOLUME] / observed[LOG_VOLUME]
    proportions = np.eye(len(observed)) - np.outer(observed / observed[LOG_VOLUME], np.eye(len(observed))[LOG_VOLUME])
    sampling = proportions @ lines.slope_scatter() @ proportions.T
    sampling *= np.square(lines.reliabilities).sum() / lines.reliabilities.sum() ** 2
    gram = rates.T @ prior @ rates
    doubt = scale**2 * sampling + np.diag((_SLACK * fitted) ** 2 + 1e-3 * np.diag(gram))
    turn = prior @ rates @ np.linalg.solve(gram + doubt, scale * observed - fitted)
    columns = frame.projection(width).columns
    return model.with_frame(
        0, replace(frame, momenta=frame.momenta + turn.reshape(frame.momenta.shape), columns=columns)
    )


def clocked(model: Model, modes: Units, rate: float, origin: float = 0.0) -> tuple[Model, Units]:
    """The model whose log volume changes by `rate` a unit of stage, with its template at the stage `origin`.

    The `modes` keep their shapes, and get the mean pace.
    """
    layout, values = model.layout, modes.values.copy()
    values[:, layout.stage] = model.geodesic_times(values[:, layout.stage])
    gauge = Gauge(replace(model, clock=None))
    gauge.shift_stage(0, float(model.geodesic_times(np.array(origin))))
    times = gauge(modes.at(values)).values[:, layout.stage]

    low, high = np.quantile(times, [0.01, 0.99])
    reach = 0.25 * (high - low) + 0.02 / abs(rate)
    nodes = np.linspace(min(low, 0) - reach, max(high, 0) + reach, 13)
    sources = values[np.linspace(0, len(values) - 1, min(16, len(values))).astype(int), layout.sources]
    points = shapes_at(gauge.model, np.tile(nodes, len(sources)), np.repeat(sources, len(nodes), axis=0))
    volumes = np.maximum(np.abs(enclosed_volume(points, model.cells)), 1e-300).reshape(len(sources), -1)
    slopes = PchipInterpolator(nodes, np.log(volumes).mean(0) / rate).derivative()
    scale = float(np.clip(1 / max(slopes(0.0), 1e-9), 0.1, 10))
    gauge.scale_time(0, np.array([scale]))

    nodes = np.linspace(nodes[0], nodes[-1], 129)
    steps = np.diff(nodes) * np.clip(slopes((nodes[1:] + nodes[:-1]) / 2), 1 / _SPEEDS / scale, _SPEEDS / scale)
    stages = np.r_[0, np.cumsum(steps)]
    clock = Clock(stages - np.interp(0, nodes, stages), nodes / scale)
    values[:, layout.stage] = clock.stage_at(times / scale)
    values[:, layout.paces] = 1
    return replace(gauge.model, clock=clock), modes.at(values)
