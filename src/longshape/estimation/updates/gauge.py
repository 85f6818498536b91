"""Explicit moves along the directions in which the likelihood is flat.

Population and subjects can trade four things without changing any fitted shape: the momenta's size against the paces,
the template's stage against the onsets, the template against the mean source (nearly), and the columns against the
sources' covariance. Alternating updates crawl along these, so conventions settle them: the mean pace is 1, the mean
stage at the reference age is 0, and the sources have mean 0 and covariance I.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from longshape.core.shapes import Array
from longshape.estimation.subjects.posterior import Posterior
from longshape.geometry.control_points import gaussian, inner_products
from longshape.geometry.course import Course, follow
from longshape.models.individuals import Units
from longshape.models.longitudinal import Frame, Model
from longshape.models.timewarp import occupancy


class Gauge:
    """A change of convention: `model` is the new model, and calling it converts units to that model."""

    def __init__(self, model: Model) -> None:
        self.model, self._moves = model, list[tuple[int, Callable[[Array], Array]]]()

    def __call__(self, units: Units) -> Units:
        values = units.values.copy()
        for cluster, move in self._moves:
            values[units.clusters == cluster] = move(values[units.clusters == cluster])
        return units.at(values)

    def posterior(self, old: Posterior) -> Posterior:
        """Convert a posterior; its derivatives follow by the chain rule."""
        units, moved = old.modes, self(old.modes)
        nudged = self(units.at(units.values[:, None] + 1e-6 * np.eye(units.values.shape[1])))
        inverse = np.linalg.inv((nudged.values - moved.values[:, None]) / 1e-6)
        gradient, information = (inverse @ old.gradient[..., None])[..., 0], inverse @ old.information @ inverse.mT
        return Posterior(moved, old.energy, gradient, information)

    def _members(self, frame: int) -> list[int]:
        return [index for index, cluster in enumerate(self.model.clusters) if cluster.frame == frame]

    def scale_time(self, index: int, factors: Array) -> None:
        """Multiply a frame's momenta by `factors` (m,), and divide the paces."""
        model, layout = self.model, self.model.layout
        clusters = list(model.clusters)
        frame = model.frames[index]
        for member in self._members(index):
            own, breaks = factors[list(clusters[member].dynamics)], clusters[member].breaks

            def move(values: Array, own: Array = own, breaks: Array = breaks) -> Array:
                values[..., layout.stage] = occupancy(values[..., layout.stage], breaks) @ (1 / own)
                values[..., layout.paces] /= own
                return values

            self._moves.append((member, move))
            clusters[member] = replace(clusters[member], breaks=occupancy(breaks, breaks) @ (1 / own))
        frame = replace(frame, momenta=frame.momenta * factors[:, None, None])
        self.model = replace(model.with_frame(index, frame), clusters=tuple(clusters))

    def shift_stage(self, index: int, stage: float) -> None:
        """Make the shape at `stage` the template of a frame with a single geodesic."""
        frame, width = self.model.frames[index], self.model.deformation_width
        columns, span = frame.projection(width).columns, (min(stage, 0), max(stage, 0))
        course = Course(frame.template, frame.controls, frame.momenta, columns, np.empty(0), width, span)
        self.model = self.model.with_frame(index, Frame(*course.state(stage)))
        shift = stage * self.model.layout.mask(self.model.layout.stage)
        self._moves += [(member, lambda values: values - shift) for member in self._members(index)]

    def mix_sources(self, index: int, mean: Array, mixing: Array) -> None:
        """New sources s′ with s = mean + mixing s′."""
        frame = self.model.frames[index]
        width = self.model.deformation_width
        sources = self.model.layout.sources
        frame, inverse = replace(frame, columns=frame.projection(width).columns), np.linalg.inv(mixing)
        if mean.any():
            shift, covectors = np.tensordot(mean, frame.columns, 1), np.concatenate([frame.momenta, frame.columns])
            template, controls, covectors = follow(frame.template, frame.controls, shift, covectors, width)
            frame = Frame(template, controls, *np.split(covectors, [len(frame.momenta)]))
        self.model = self.model.with_frame(index, replace(frame, columns=np.tensordot(mixing.T, frame.columns, 1)))

        def move(values: Array) -> Array:
            values[..., sources] = (values[..., sources] - mean) @ inverse.T
            return values

        self._moves += [(member, move) for member in self._members(index)]


def normalize(model: Model, draws: Units, reference_age: float | None, share: float = 1.0) -> Gauge:
    """Move by `share` of the way to the conventions, as judged from weighted draws (u, s, D) of the posterior."""
    gauge = Gauge(model)
    layout, pieces = model.layout, model.pieces
    for index, frame in enumerate(model.frames):
        own = draws[np.array([cluster.frame == index for cluster in model.clusters])[draws.clusters]]
        total = own.weights.sum()
        if total < 2:
            continue
        dynamics = np.array([cluster.dynamics for cluster in model.clusters])[own.clusters].ravel()
        paces = np.log(own.values[..., layout.paces]) if model.log_pace else own.values[..., layout.paces] - 1
        sums = np.bincount(dynamics, (own.weights[..., None] * paces).sum(1).ravel(), len(frame.momenta))
        means = sums / np.maximum(np.bincount(dynamics, np.repeat(own.weights.sum(1), pieces), len(sums)), 1)
        gauge.scale_time(index, np.exp(share * means) if model.log_pace else (1 + means) ** share)
        if reference_age is not None:
            paces, stages = np.moveaxis(gauge(own).values[..., layout.timing], -1, 0)
            stages = stages + paces * (reference_age - own.ages[:, None])
            gauge.shift_stage(index, share * float((own.weights * stages).sum() / total))
        if model.sources:
            sources, weights = own.values[..., layout.sources].reshape(-1, model.sources), own.weights.ravel()
            mean = weights @ sources / total
            scatter = (sources - mean).T * weights @ (sources - mean)
            variances, axes = np.linalg.eigh((scatter + 0.1 * np.eye(len(mean))) / (total + 0.1))
            gauge.mix_sources(index, share * mean, axes * variances ** (share / 2) @ axes.T)
    return gauge


def order_sources(model: Model) -> Gauge:
    """Rotate the sources onto principal axes of the template's displacement, largest first.

    The sign of each makes the largest component of its displacement field positive.
    """
    gauge = Gauge(model)
    for index, frame in enumerate(model.frames if model.sources else ()):
        kernel = gaussian(frame.template, frame.controls, model.deformation_width)
        fields = kernel @ frame.projection(model.deformation_width).columns
        axes = np.linalg.eigh(inner_products(fields, fields))[1][:, ::-1]
        rotated = axes.T @ fields.reshape(len(axes), -1)
        axes = axes * np.where(rotated.max(1) >= -rotated.min(1), 1, -1)
        gauge.mix_sources(index, np.zeros(len(axes)), axes)
        rotation = np.eye(model.layout.size)
        rotation[model.layout.sources, model.layout.sources] = axes
        clusters = [
            replace(cluster, covariance=rotation.T @ cluster.covariance @ rotation)
            if cluster.frame == index
            else cluster
            for cluster in gauge.model.clusters
        ]
        gauge.model = replace(gauge.model, clusters=tuple(clusters))
    return gauge
