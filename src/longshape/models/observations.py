"""A data set made ready for comparison with a template: embedded once, on a back end, with threads."""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import TypeVar

import numpy as np

from longshape.core.shapes import Array, Indices, Shape
from longshape.core.threads import Workers
from longshape.geometry.backends import Batch, backend_class
from longshape.geometry.features import FeatureSpace, Targets
from longshape.models.dataset import Dataset

Task = TypeVar("Task")
Result = TypeVar("Result")


class Observations:
    """`around` are further shapes that the grid of features must hold, such as where the template may go."""

    def __init__(
        self,
        data: Dataset,
        template: Shape,
        metric: str,
        metric_width: float,
        deformation_width: float,
        workers: Workers,
        backend: str = "auto",
        around: Iterable[Shape] = (),
    ) -> None:
        data.require_comparable(template, metric)
        space = FeatureSpace.around([template, *data.shapes, *around], metric, metric_width)
        self.data, self.template, self.workers = data, template, workers
        self.metric, self.metric_width, self.width = metric, metric_width, deformation_width
        self.backend = backend_class(backend)(space, Targets.of(data.shapes, space), template.cells, deformation_width)
        self.backend.use_threads(workers.threads)

    def split(self, bounds: Indices, controls: int) -> list[slice]:
        """Runs of subjects that are each worth a task. They depend on sizes alone, never on the thread count."""
        most = np.clip(1_000_000 // (len(self.template.points) * controls), 16, 192)
        tasks = 2 * -(-bounds[-1] // (2 * most)) if bounds[-1] > 32 else 1
        cuts = np.unique(np.searchsorted(bounds, np.linspace(0, bounds[-1], tasks + 1)))
        return [slice(first, last) for first, last in pairwise(cuts)]

    def map(self, work: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
        return self.workers.map(work, tasks) if self.backend.threaded else map(work, tasks)

    def misfit(self, batch: Batch, steps: int, visits: Indices, bounds: Indices, weights: Array) -> tuple[Array, Batch]:
        """`Backend.misfit` with its gradient, shared among the threads."""

        def work(part: slice) -> tuple[Array, Batch | None]:
            own = bounds[part.start : part.stop + 1]
            rows = slice(own[0], own[-1])
            return self.backend.misfit(
                Batch(*(a[rows] for a in batch)), steps, visits[rows], own - own[0], weights[part]
            )

        squares, gradients = zip(*self.map(work, self.split(bounds, batch.controls.shape[1])), strict=True)
        return np.concatenate(squares), Batch(*(np.concatenate(a, dtype=float) for a in zip(*gradients, strict=True)))
