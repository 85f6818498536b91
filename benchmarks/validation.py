"""The validation of Bône 2020, section 5.1 (Tables 1 and 2), on a synthetic figure of our own.

    python benchmarks/validation.py [--seeds N] [--algorithm bone2018 [--no-tempering]] [--cases reference ...]

Errors are in per cent, normalized as in the paper, and averaged over cohorts drawn with different seeds. They are
measured against the truth in the model's conventions: the drawn subjects' own mean pace and spreads, and the stage that
they have on average at the reference age. The reference age and the raw onset are against the truth as drawn.

The paper differs: it averages 10 runs on one cohort, against the posterior mode near the truth, on a figure whose
parameters are not published. Here velocities and modes are compared on the template's points, and the noise's error is
relative to the true noise (0.02 when there is none), not to an atlas' residual.
"""

import argparse

import numpy as np
import pandas as pd
from model_figures import draw_cohort, starman
from scipy.linalg import subspace_angles
from scipy.stats import median_abs_deviation

import longshape
from longshape.estimation.updates.gauge import normalize
from longshape.geometry.control_points import gaussian
from longshape.models.individuals import Units, parameters

CASES = {
    "reference": {},
    **{f"noise={noise}": {"noise": noise} for noise in (0.0, 0.01, 0.03, 0.05)},
    **{f"visits={visits}": {"visits": visits} for visits in (3, 5, 9)},
    **{f"sources={sources}": {"sources": sources} for sources in (2, 6)},
    **{f"subjects={subjects}": {"subjects": subjects} for subjects in (50, 200)},
}


def in_conventions(model, data, truth, reference_age):
    """The true model and parameters, normalized as a calibration's are."""
    rows = truth[["acceleration", "onset_age", *truth.filter(like="source_")]].to_numpy()
    values = np.c_[rows[:, 0], model.stages(rows, data.mean_ages), rows[:, 2:]]
    units = Units(
        np.arange(len(rows)), np.zeros(len(rows), int), data.mean_ages, values[:, None], np.ones((len(rows), 1))
    )
    gauge = normalize(model, units, reference_age)
    return gauge.model, parameters(gauge.model, gauge(units))[:, 0]


def fields(model, points):
    """The velocity and the space shifts (1 + q, n·d) at some points."""
    frame = model.frames[0]
    covectors = np.r_[frame.momenta, frame.projection(1.0).columns]
    return (gaussian(points, frame.controls, 1.0) @ covectors).reshape(len(covectors), -1)


def errors(seed, settings, noise=0.02, visits=7, sources=4, subjects=100):
    data, truth = draw_cohort(starman(), subjects, np.random.default_rng(seed), visits, noise)
    fit = longshape.calibrate(data, metric="landmark", deformation_width=1.0, sources=sources, seed=seed, **settings)
    true, drawn = in_conventions(starman(), data, truth, fit.model.reference_age)
    found, wanted = (fields(model, true.template.points) for model in (fit.model, true))
    angles = np.r_[subspace_angles(found[1:].T, wanted[1:].T), [np.pi / 2] * max(4 - sources, 0)]
    estimates, rows = fit.personalization.parameters, fit.individuals
    mapped = estimates[:, 2:] @ np.linalg.lstsq(wanted[1:].T, found[1:].T)[0].T
    result = {
        "template": np.linalg.norm(fit.model.template.points - true.template.points, axis=1).max() / 3,
        "velocity": np.linalg.norm(found[0] - wanted[0]) / np.linalg.norm(wanted[0]),
        "shifts": np.sin(angles).mean(),
        "t0": abs(fit.model.reference_age - truth.onset_age.mean()) / (2 * 1.2 * (2.5 + 2)),
        "onset sd": abs(fit.model.onset_sd - drawn[:, 1].std()) / 2,
        "pace sd": abs(fit.model.acceleration_sd - drawn[:, 0].std()) / 0.2,
        "noise sd": abs(fit.summary["noise_sd"] - noise) / (noise or 0.02),
    }
    misses = {
        "pace": (estimates[:, 0] - drawn[:, 0]) / 0.2,
        "onset": (estimates[:, 1] - drawn[:, 1]) / 2,
        "sources": (mapped - drawn[:, 2:]).ravel(),
        "raw onset": (estimates[:, 1] - truth.onset_age) / 2,
    }
    for name, miss in misses.items():
        result |= {f"{name} bias": abs(np.median(miss)), f"{name} spread": median_abs_deviation(miss, scale="normal")}
    for name, values in ("acceleration", drawn[:, 0]), ("onset_age", drawn[:, 1]):
        result[f"{name} coverage"] = np.mean((rows[f"{name}_low"] <= values) & (values <= rows[f"{name}_high"]))
    result["converged"] = fit.summary["converged"]
    return {name: 100 * value for name, value in result.items()} | {"iterations": fit.summary["iterations"]}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--algorithm", default="bone2020")
    parser.add_argument("--tempering", action=argparse.BooleanOptionalAction, default=True)
    parser.add_argument("--threads", type=int)
    options = parser.parse_args()
    chosen = {name: getattr(options, name) for name in ("algorithm", "tempering", "threads")}
    for case in options.cases:
        means = pd.DataFrame([errors(seed, chosen, **CASES[case]) for seed in range(options.seeds)]).mean()
        table = means.to_frame(case).T.round(1)
        print(table.to_csv(sep="\t", header=case == options.cases[0]), end="", flush=True)
