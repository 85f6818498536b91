"""The synthetic studies of Debavelaere 2020, section 4.1, each over several seeds.

python benchmarks/mixture_synthetic.py [branching] [pace] [one_cluster] [tempering] [--seeds 10] [--first 1]

The shapes are our own outlines of 15 landmarks, with noise of 0.02, 2 sources and about 5 visits a subject. In the
branching study 10 of 100 subjects are seen only before the fork, so nothing can tell their cluster.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import longshape
from longshape.analysis.clusters.agreement import agreement
from longshape.estimation.mixtures.baseline import baseline_clusters
from longshape.models.settings import Settings

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from forks import OPTIONS, draw, forked_model, paced_model

BRANCHING = {"scenario": "branching", "pieces": 2, **OPTIONS}
EARLY = 10


def right(found, truth):
    return 100 * agreement(found, truth["cluster"]).agreement


def baseline(data, truth):
    return right(baseline_clusters(data, Settings(**OPTIONS), [2])["kmeans_2"], truth)


def covariance_errors(model, fit, truth, parameters, pairing):
    """Relative Frobenius errors in %, averaged over clusters. Sources are first mixed linearly into the true ones."""
    effects = np.c_[np.log(parameters[:, :2]), parameters[:, 2:]]
    mixing, found = np.eye(5), fit.personalization.parameters[:, 3:]
    mixing[3:, 3:] = np.linalg.lstsq(found - found.mean(0), effects[:, 3:], rcond=None)[0].T
    errors = []
    for own, true in pairing.items():
        estimate, law = mixing @ fit.model.clusters[own - 1].covariance @ mixing.T, model.clusters[true - 1].covariance
        drawn = np.cov(effects[truth["cluster"] == true].T)
        pairs = (estimate, drawn), (estimate, law), (drawn, law), (estimate[:3, :3], law[:3, :3])
        errors.append([100 * np.linalg.norm(first - second) / np.linalg.norm(second) for first, second in pairs])
    names = "covariance_to_drawn", "covariance_to_law", "drawn_to_law", "temporal_to_law"
    return dict(zip(names, np.mean(errors, 0), strict=True))


def branching(seed):
    """100 subjects, of whom 10 are seen only before the fork, then 100 new ones under the fitted model."""
    model = forked_model()
    data, truth, parameters = draw(model, 100, seed, EARLY)
    fit = longshape.cluster(data, seed=seed, **BRANCHING)
    table, late = fit.individuals, slice(EARLY, None)
    same = (table["cluster"] == truth["cluster"]).mean() > 0.5
    pairing = {1: 1, 2: 2} if same else {1: 2, 2: 1}
    others, their_truth, _ = draw(model, 100, 1000 + seed, EARLY)
    new = longshape.personalize(fit, others, threads=1).individuals["cluster"].map(pairing) == their_truth["cluster"]
    return {
        "right": right(table["cluster"][late], truth[late]),
        "right_with_early": right(table["cluster"], truth),
        "new": 100 * new[late].mean(),
        "new_with_early": 100 * new.mean(),
        "baseline_with_early": baseline(data, truth),
        "early_certainty": table.filter(like="probability")[:EARLY].max(axis=1).mean(),
        "rupture_error": (table["rupture_age"] - truth["onset_age"]).abs().mean(),
        **covariance_errors(model, fit, truth, parameters, pairing),
        "converged": fit.summary["converged"],
    }


def pace(seed):
    """100 subjects on one geodesic, at mean paces of 0.7 and 1.3."""
    data, truth, _ = draw(paced_model(), 100, seed)
    fit = longshape.cluster(data, scenario="pace", seed=seed, **OPTIONS)
    return {
        "right": right(fit.individuals["cluster"], truth),
        "baseline": baseline(data, truth),
        "by_true_pace": right(truth["acceleration"] > np.sqrt(0.7 * 1.3), truth),
        "converged": fit.summary["converged"],
    }


def one_cluster(seed):
    """30 subjects on one course with a rupture: the BIC of two branches less that of one."""
    data, *_ = draw(forked_model(shares=[1.0]), 30, seed)
    one, two = (longshape.cluster(data, clusters=count, seed=seed, **BRANCHING).summary["bic"] for count in (1, 2))
    return {"bic_gap": two - one, "chooses_one": one < two}


def tempering(seed):
    """30 subjects on two branches, from labels drawn at random."""
    data, truth, _ = draw(forked_model(), 30, seed)
    fits = {
        name: longshape.cluster(data, start="random", tempering=on, seed=seed, **BRANCHING)
        for name, on in (("tempered", True), ("plain", False))
    }
    scores = {name: right(fit.individuals["cluster"], truth) for name, fit in fits.items()}
    return scores | {"bic_gained": fits["plain"].summary["bic"] - fits["tempered"].summary["bic"]}


if __name__ == "__main__":
    studies = {study.__name__: study for study in (branching, pace, one_cluster, tempering)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=", ".join(studies))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first", type=int, default=1)
    options = parser.parse_args()
    for name in options.studies or studies:
        rows = []
        for seed in range(options.first, options.first + options.seeds):
            began = time.process_time()
            rows.append(studies[name](seed) | {"cpu_seconds": time.process_time() - began})
            print(name, f"seed {seed}:", ", ".join(f"{key} {value:.4g}" for key, value in rows[-1].items()), flush=True)
        print(pd.DataFrame(rows).astype(float).agg(["mean", "min", "max"]).T.round(2), end="\n\n", flush=True)
