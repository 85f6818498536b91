"""How a calibration's time and memory grow with the visits, and what a second thread gives.

    python benchmarks/scaling.py [--visits 200 2000 20000] [--threads 2]

Each case is a process of its own and does the same work on synthetic meshes of 1,000 triangles with 8 sources: the
initialization, one round of the approach, two MCMC-SAEM iterations and the personalization.
"""

import argparse
import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from model_figures import bent_ellipsoid, draw_cohort

from longshape.core.threads import Workers
from longshape.estimation.iteration.approach import approach_round
from longshape.estimation.iteration.saem import saem_window
from longshape.estimation.start.initialization import initialize
from longshape.estimation.start.template import observe
from longshape.estimation.subjects.personalization import personalize
from longshape.models.likelihood import Likelihood
from longshape.models.settings import Settings


def measure(visits, threads):
    data = draw_cohort(bent_ellipsoid(), round(visits / 6.2), np.random.default_rng(0), 6.2, jitter=0.3)[0]
    settings, began, used = Settings(sources=8), time.perf_counter(), time.process_time()
    with Workers(threads) as workers:
        likelihood = Likelihood(observe(data, settings, workers))
        state = initialize(likelihood, settings)
        approach_round(likelihood, state, settings)
        state.phase = "burn-in"
        saem_window(likelihood, state, settings, 2)
        personalize(likelihood, state.model, state.units)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return len(data.ages), time.perf_counter() - began, time.process_time() - used, memory


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--visits", type=int, nargs="+", default=[200, 2000, 20000])
    parser.add_argument("--threads", type=int, nargs="+", default=[2])
    options = parser.parse_args()
    print("visits\tthreads\twall s\tCPU s\tGiB")
    for size in options.visits:
        for threads in options.threads:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                visits, wall, processor, memory = pool.submit(measure, size, threads).result()
            print(f"{visits}\t{threads}\t{wall:.1f}\t{processor:.1f}\t{memory:.2f}", flush=True)
