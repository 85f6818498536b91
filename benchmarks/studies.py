"""Whether centiles hold for new controls, and planned trials have their power: `python benchmarks/studies.py`.

The synthetic people follow other laws than the models assume. Trials are analysed by a weighted t-test of each
subject's own slope, which shares no code with the planner.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

from longshape.analysis.centiles.norms import Norms
from longshape.analysis.centiles.scoring import centiles
from longshape.analysis.trials.pilot import Pilot
from longshape.analysis.trials.plan import plan_trial
from longshape.analysis.trials.protocol import Protocol

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from volumes import control_volumes

PROTOCOL = Protocol(enrol=1)
YEARS = np.array(PROTOCOL.visits)
TRIALS = 1000
NOISE = {"volume": 1.8, "score": 2.4}


def held_out_controls():
    new = control_volumes(2000, 100)
    for count, repeats in (600, 1), (80, 10):
        shares = []
        for seed in range(repeats):
            chart = Norms.fit(control_volumes(count, seed), ["site", "field"], None, []).chart
            below = chart.place_visits(new)["z"] < special.ndtri(0.05)
            change = chart.place_changes(new)["z"] < special.ndtri(0.05)
            shares.append({**below.groupby(new["field"]).mean(), "change": change.mean()})
        print(f"% of 2,000 new controls below the 5th centile, with {repeats} sets of {count} to learn from")
        print((100 * pd.DataFrame(shares).agg(["mean", "min", "max"])).round(1))
    patients = control_volumes(300, 101, offset=-0.1, loss=0.025)
    own = pd.concat([control_volumes(80, 0), patients])
    print(centiles(own, set(own["subject"]) - set(patients["subject"]), ["site", "field"]).tables["shares"].round(1))


def courses(rng, shape):
    """Noiseless outcomes (..., visits) of patients, whose disease gathers speed at a log-normal pace."""
    stages = rng.normal(3, 1.8, (*shape, 1)) + rng.lognormal(0, 0.3, (*shape, 1)) * YEARS
    burden = np.logaddexp(0, stages)
    own = rng.normal(size=(2, *shape, 1))
    return {"volume": 10 * own[0] - YEARS - 2.5 * burden, "score": 80 * special.expit(0.2 * burden - 2 + 0.3 * own[1])}


def measured(rng, true, name):
    """With heavy-tailed noise, and NaN after dropout."""
    stays = rng.random((*true.shape[:-1], 1)) < (1 - PROTOCOL.dropout) ** YEARS
    return np.where(stays, true + NOISE[name] * rng.standard_t(8, true.shape), np.nan)


def rejected(values):
    """The share of trials, among `values` (2 arms, trials, subjects, visits), that find a difference."""
    counts = np.isfinite(values).sum(-1)
    times = np.where(np.isfinite(values), YEARS, np.nan)
    times, values = (np.nan_to_num(own - np.nanmean(own, -1, keepdims=True)) for own in (times, values))
    spreads = (times**2).sum(-1) + 1e-12
    slopes = (times * values).sum(-1) / spreads
    noise = np.square(values - slopes[..., None] * times).sum((0, 2, 3)) / np.maximum(counts - 2, 0).sum((0, 2))
    complete = np.nanvar(np.where(counts == len(YEARS), slopes, np.nan), axis=2, ddof=1).mean(0)
    weights = 1 / (np.maximum(complete - noise / spreads.max(), 0)[:, None] + noise[:, None] / spreads)
    means = (weights * slopes).sum(-1) / weights.sum(-1)
    z = (means[0] - means[1]) / np.sqrt((1 / weights.sum(-1)).sum(0))
    return float((2 * stats.t.sf(np.abs(z), (counts > 1).sum((0, 2)) - 2) < PROTOCOL.alpha).mean())


def planned(rng, count):
    table = pd.DataFrame({"subject": np.arange(count).repeat(len(YEARS)).astype(str), "diagnosis": "MCI"})
    table["age"] = 70 + np.tile(YEARS, count)
    for name, true in courses(rng, (count,)).items():
        table[name] = measured(rng, true, name).ravel()
    return plan_trial(Pilot(table, {name: name for name in NOISE}), PROTOCOL).tables["sizes"].set_index("outcome")


def power():
    rng = np.random.default_rng(0)
    sizes = planned(rng, 3000)["subjects_an_arm"]
    for name, size in sizes.items():
        true = courses(rng, (2, TRIALS, int(size)))[name]
        change = true[1] - true[1, ..., :1]
        effects = {"no effect": 0, "the mean's share": change.mean((0, 1)), "each one's share": change}
        for effect, removed in effects.items():
            arms = np.stack([true[0], true[1] - PROTOCOL.slowing * removed])
            print(f"{name}, {size:.0f} an arm, {effect}: {100 * rejected(measured(rng, arms, name)):.1f} % reject")
    small = pd.concat(planned(rng, 140) for _ in range(20))
    held = sizes[small.index].between(small["subjects_an_arm_low"], small["subjects_an_arm_high"])
    ratios = small["subjects_an_arm"] / sizes[small.index]
    print(f"pilots of 140: {held.sum()} of {len(held)} intervals hold that size")
    print(f"their sizes over that one: {ratios.min():.2f} to {ratios.max():.2f}")


if __name__ == "__main__":
    held_out_controls()
    power()
