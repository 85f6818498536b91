"""The fused likelihood beside dense float32 torch, on the same visits and threads, in one run.

python benchmarks/likelihood.py [--threads N]
"""

import argparse
import time

import numpy as np
import torch
from model_figures import bent_ellipsoid, draw_cohort

from longshape.core.threads import Workers
from longshape.geometry import differentiable
from longshape.geometry.backends import Batch
from longshape.models.observations import Observations

STEPS = 2


def best_time(work, repeats=5):
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times[1:])


def main(threads):
    model, rng = bent_ellipsoid(spacing=7.0), np.random.default_rng(0)
    data, frame = draw_cohort(model, 16, rng, mean_visits=6, jitter=0.3)[0], model.frames[0]
    count, cells = len(data.ages), torch.tensor(model.cells)
    momenta = np.tensordot(rng.normal(size=(count, model.sources)), frame.columns, 1)
    batch = Batch(np.tile(frame.template, (count, 1, 1)), np.tile(frame.controls, (count, 1, 1)), momenta)
    targets = torch.tensor(np.array([shape.points for shape in data.shapes]), dtype=torch.float32)
    norms = [differentiable.shape_product((one, cells), (one, cells), "current", 5.0) for one in targets]

    def dense(gradient):
        """A visit at a time, which suits the cache best; the targets' own norms are computed beforehand."""
        total = 0.0
        for visit in range(count):
            start = [torch.tensor(part[visit], dtype=torch.float32, requires_grad=gradient) for part in batch]
            shape = differentiable.shoot(*start, 10.0, steps=STEPS)[0], cells
            distance = differentiable.shape_product(shape, shape, "current", 5.0) + norms[visit]
            distance = distance - 2 * differentiable.shape_product(shape, (targets[visit], cells), "current", 5.0)
            if gradient:
                distance.backward()
            total += distance.item()
        return total

    def fused(gradient):
        def work(rows):
            weights = np.ones((len(rows), 2)) if gradient else None
            part = Batch(*(array[rows] for array in batch))
            return observations.backend.misfit(part, STEPS, rows, np.arange(len(rows) + 1), weights)[0][:, 1].sum()

        return sum(workers.map(work, np.array_split(np.arange(count), 4 * threads)))

    print(f"{len(model.cells)} triangles, {len(frame.controls)} control points, {count} visits, {threads} threads")
    for gradient in False, True:
        with Workers(threads) as workers:
            observations = Observations(data, model.template, "current", 5.0, 10.0, workers, "numba")
            fast, value = best_time(lambda g=gradient: fused(g), 20), fused(gradient)
        torch.set_num_threads(threads)
        slow = best_time(lambda g=gradient: dense(g), 3)
        print(
            f"{'with gradient' if gradient else 'value':14} fused {1e3 * fast / count:.3f} ms a visit, dense "
            f"{1e3 * slow / count:.2f} ms: {slow / fast:.1f} times as fast; "
            f"values differ by {value / dense(False) - 1:.1e}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--threads", type=int, default=1)
    main(parser.parse_args().threads)
