"""longshape beside Deformetrica 4.3.0: the same meshes, model and single thread, in CPU seconds, in one run.

    python benchmarks/peer.py VISITS --peer ENVIRONMENT/bin/python

VISITS is any visits table of aligned shapes. The peer is charged for its likelihood evaluations alone, longshape for
all its work; neither for starting, reading or writing.

Deformetrica needs an environment of its own. Its wheel asks for an older Python, but runs through peer_launcher.py:

    python3.11 -m venv peer
    peer/bin/pip install torch 'numpy<2' scipy vtk scikit-learn matplotlib nibabel pillow psutil pykeops
    peer/bin/pip install --no-deps --ignore-requires-python deformetrica==4.3.0
"""

import argparse
import json
import os
import re
import subprocess
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import longshape
from longshape.core.threads import Workers
from longshape.deformetrica.exporting import OBJECT, PARAMETERS, write_options, write_study
from longshape.deformetrica.parameters import Parameters
from longshape.deformetrica.study import read_study
from longshape.estimation.iteration.approach import approach_round
from longshape.estimation.start.initialization import initialize
from longshape.estimation.start.template import observe
from longshape.geometry.features import FeatureSpace
from longshape.io.shapes import read_shape
from longshape.io.visits import read_visits
from longshape.models.dataset import Dataset
from longshape.models.individuals import parameters
from longshape.models.likelihood import Likelihood
from longshape.models.observations import Observations
from longshape.models.settings import Settings

ADNI_VISITS, ITERATIONS, LIKELIHOODS_AN_ITERATION = 1993, 200, 31


def run_peer(python, study, options, most_calls=0, action="estimate"):
    """The CPU seconds of each of the peer's likelihood evaluations on the study in that folder."""
    write_options(study, options)
    command = [python, Path(__file__).resolve().with_name("peer_launcher.py"), "calls.json", str(most_calls)]
    command += [action, "model.xml", "data_set.xml", "-p", "optimization_parameters.xml", "-o", "output"]
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    done = subprocess.run(command, cwd=study, env=os.environ | threads, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"Deformetrica failed in {study}:\n{done.stdout[-1000:]}{done.stderr[-1000:]}")
    return np.array(json.loads((study / "calls.json").read_text()))


def peer_shapes(output, data):
    """The points (v, n, d) of the peer's reconstructions."""
    names = (
        f"*__Reconstruction__{OBJECT}__subject_{subject}__tp_{rank}__*"
        for subject, count in zip(data.subjects, data.counts, strict=True)
        for rank in range(count)
    )
    return np.array([read_shape(next(output.glob(name))).points for name in names])


def misfit(model, data, points):
    """The root mean square distance between reconstructions and visits, in the model's metric."""
    shapes = [model.template.moved_to(row) for row in points]
    space = FeatureSpace.around([*shapes, *data.shapes], model.metric, model.metric_width)
    ours, seen = (np.vstack([space.embed(s.points[None], s.cells) for s in side]) for side in (shapes, data.shapes))
    return float(np.sqrt(np.square(ours - seen).sum(1).mean()))


def seconds(work, repeats=5):
    """The result of `work`, and its median CPU seconds."""
    times = []
    for _ in range(repeats):
        start, result = time.process_time(), work()
        times.append(time.process_time() - start)
    return result, float(np.median(times))


def show(what, peer, ours):
    print(f"{what}: Deformetrica {peer:.4g} s, longshape {ours:.4g} s, ratio {peer / ours:.0f}", flush=True)


def compare_likelihood(python, study, fit, data):
    """As the sampler needs it: no gradient, and for the peer its geodesic already computed."""
    model, placed = fit.model, longshape.personalize(fit.model, data, threads=1)
    write_study(study, model, data, placed.parameters)
    peer = np.median(run_peer(python, study, {"optimization-method-type": "McmcSaem"}, 6)[1:]) / len(data.ages)
    with Workers(1) as workers:
        widths = model.metric_width, model.deformation_width
        likelihood = Likelihood(Observations(data, model.template, model.metric, *widths, workers))
        ours = seconds(lambda: likelihood.evaluate(model, placed.posterior.modes), 15)[1] / len(data.ages)
    show(f"likelihood of a visit ({len(data.ages)} visits)", peer, ours)
    hours = peer * ADNI_VISITS * ITERATIONS * LIKELIHOODS_AN_ITERATION / 3600
    print(
        f"  extrapolated: its sampling alone, {ADNI_VISITS} visits and {ITERATIONS} iterations, {hours:.0f} CPU hours"
    )


def compare_personalization(python, study, fit, data, batch):
    """Unseen subjects on one exported model, which longshape reads back so that the noise is the same too."""
    write_study(study, fit.model, data, None)
    model = Parameters(study / PARAMETERS).model(read_study(xml := study / "model.xml"))
    xml.write_text(xml.read_text().replace(">LongitudinalAtlas<", ">LongitudinalRegistration<"))
    peer, count = run_peer(python, study, {}).sum(), len(data.subjects)
    placed, ours = seconds(lambda: longshape.personalize(model, data, threads=1))
    show(f"personalizing a subject ({count} with {len(data.ages)} visits)", peer / count, ours / count)
    ours = seconds(lambda: longshape.personalize(model, batch, threads=1), 3)[1] / len(batch.ages)
    show(
        f"  longshape on {len(batch.subjects)} at once, for as many visits", peer / count, ours * len(data.ages) / count
    )
    theirs = peer_shapes(study / "output", data)
    fits = misfit(model, data, theirs), misfit(model, data, placed.reconstruct())
    print("  misfit: Deformetrica {:.4g}, longshape {:.4g}".format(*fits))
    values = Parameters(study / "output").individuals(count, model.sources)
    gap = np.abs(model.points(values[data.owners], data.ages) - theirs).max()
    print(f"  at its estimates, the two programs' shapes differ by at most {gap:.2g}", flush=True)


def compare_calibration(python, study, data, sources, iterations):
    """From the same template and widths. The peer runs `initialize`, which ends by optimizing the whole model."""
    settings = Settings(sources=sources, noise="independent", threads=1)
    fit, whole = seconds(lambda: longshape.calibrate(data, **vars(settings)), 1)
    with Workers(1) as workers:
        likelihood, spent = seconds(lambda: Likelihood(observe(data, settings, workers)), 1)
        first = replace(fit.model.frames[0], template=likelihood.observations.template.points)
        write_study(study, replace(fit.model, frames=(first,)), data, None)
        xml = study / "model.xml"
        xml.write_text(re.sub(r"<(initial-[\w-]+|noise-std|t0)>.*</\1>", "", xml.read_text()))
        calls = run_peer(python, study, {"max-iterations": iterations}, action="initialize")
        target = misfit(fit.model, data, peer_shapes(next(study.glob("output/5_*")), data))

        state, more = seconds(lambda: initialize(likelihood, settings), 1)
        while True:
            points = state.model.points(parameters(state.model, state.units)[data.owners], data.ages)
            reached, spent = misfit(fit.model, data, points), spent + more
            if reached <= target or state.phase != "approach":
                break
            more = seconds(lambda: approach_round(likelihood, state, settings), 1)[1]
    size = f"{len(data.subjects)} subjects, {len(data.ages)} visits, {sources} sources"
    show(f"reaching the peer's fit after {len(calls)} evaluations ({size})", calls.sum(), spent)
    print(f"  misfit: Deformetrica {target:.4g}, longshape {reached:.4g}" + " (NOT reached)" * (reached > target))
    final = misfit(fit.model, data, fit.personalization.reconstruct())
    print(f"  longshape's whole calibration: {whole:.3g} s, misfit {final:.4g}, converged {fit.summary['converged']}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("visits")
    parser.add_argument("--peer", required=True, type=os.path.abspath, help="the Python of Deformetrica's environment")
    parser.add_argument("--subjects", type=int, default=12, help="of the model for likelihood and personalization")
    parser.add_argument("--sources", type=int, default=8, help="of that model")
    parser.add_argument("--small", type=int, default=6, help="subjects, of 3 visits each, that both calibrate on")
    parser.add_argument("--iterations", type=int, default=20, help="of each stage of the peer's calibration")
    parser.add_argument("--keep", type=Path, help="a new folder in which to keep the peer's studies")
    options = parser.parse_args()
    table = read_visits(options.visits)
    subjects = [rows for _, rows in table.groupby("subject") if len(rows) >= 3]
    if len(subjects) < max(options.subjects + 2, options.small):
        parser.error(f"only {len(subjects)} subjects have 3 visits or more; lower --subjects and --small")

    def cohort(first, last, visits):
        return Dataset.load(table.loc[np.concatenate([rows.index[:visits] for rows in subjects[first:last]])])

    seen, unseen = cohort(0, options.subjects, 5), cohort(options.subjects, options.subjects + 2, 5)
    fit = longshape.calibrate(seen, sources=options.sources, noise="independent", max_iterations=10, threads=1)
    cells, controls = len(fit.model.cells), fit.summary["control_points"]
    print(f"{cells} cells, {controls} control points, {options.sources} sources, metric {fit.model.metric}", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        compare_likelihood(options.peer, folder / "likelihood", fit, seen)
        batch = cohort(options.subjects, options.subjects + 24, 5)
        compare_personalization(options.peer, folder / "personalization", fit, unseen, batch)
        compare_calibration(options.peer, folder / "calibration", cohort(0, options.small, 3), 2, options.iterations)


if __name__ == "__main__":
    main()
