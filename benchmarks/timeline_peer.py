"""The timeline beside Leaspy's joint model on two real cohorts with events: errors, AUC and CPU time, in one run.

    python benchmarks/timeline_peer.py $LONGSHAPE_TEST_DATA PYTHON [--iterations 5000] [--seed 1]

PYTHON is the interpreter of another environment, which has Leaspy 2.1. Half of the subjects who have three visits
before their event are held out, and show only those. Each program fits the others, places these, and forecasts their
visits and their risk over five years, as a whole process on one thread. Both get the same visits and endings.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from longshape.analysis.prediction import risk_scores

HORIZON = 5
OURS = """
import sys, longshape, pandas
kind, *markers = sys.argv[2:]
fitted, shown, asked = (pandas.read_csv(f"{name}.csv") for name in ("fitted", "shown", "asked"))
timeline = longshape.fit_timeline(longshape.timeline_data(fitted, scores=markers, event="ending", event_age="end_age"))
placed = timeline.place(longshape.timeline_data(shown, like=timeline.needs))
found = placed.predictions(markers, asked.subject, asked.age)
found["risk"] = placed.incidence(asked.subject, asked.age)[kind]
asked.assign(**{name: own["value"] for name, own in found.items()}).to_csv("found.csv")
"""
# Its markers must rise from 0 to 1, so they are turned, logged where that lessens their skew, and scaled.
LEASPY = """
import sys, numpy, pandas
from leaspy.io.data import Data
from leaspy.models import JointModel
iterations, kind, *markers = sys.argv[1:]
fitted, shown, asked = (pandas.read_csv(f"{name}.csv") for name in ("fitted", "shown", "asked"))
kinds = [kind, *sorted(set(fitted.ending.dropna()) - {kind})]
logged = [m for m in markers if fitted[m].min() > 0 and abs(numpy.log(fitted[m]).skew()) < abs(fitted[m].skew())]
plain = lambda rows: rows[markers].assign(**{m: numpy.log(rows[m]) for m in logged})
low, high = plain(fitted).min(), plain(fitted).max()
rising = plain(fitted).groupby(fitted.subject).diff().mean() > 0
start, span = low.where(rising, high), (high - low).where(rising, low - high)
def data(rows):
    ending = rows.ending.map({name: code + 1 for code, name in enumerate(kinds)}).fillna(0).astype(int)
    keys = pandas.DataFrame({"ID": rows.subject, "TIME": rows.age, "EVENT_TIME": rows.end_age, "EVENT_BOOL": ending})
    table = keys.join(((plain(rows) - start) / span).clip(0, 1))
    return Data.from_dataframe(table, "joint", factory_kws={"nb_events": len(kinds)})
model = JointModel(name="joint", nb_events=len(kinds), source_dimension=2)
model.fit(data(fitted), "mcmc_saem", n_iter=int(iterations), seed=0, progress_bar=False)
people = model.personalize(data(shown), "mean_posterior", seed=0, progress_bar=False)
last = shown.groupby("subject").age.last()
values = model.estimate({name: [last[name], *own] for name, own in asked.groupby("subject").age}, people)
values = numpy.vstack([own[1:] for own in values.values()])
found = pandas.DataFrame(values[:, : len(markers)], columns=markers) * span + start
found[logged] = numpy.exp(found[logged])
risk = values[:, len(markers)]
asked.join(found).assign(risk=risk if len(kinds) > 1 else 1 - risk).to_csv("found.csv")
"""


def cohorts(data: Path) -> dict[str, tuple[pd.DataFrame, str, list[str]]]:
    paquid = pd.read_csv(data / "paquid/paquid.csv")
    paquid = paquid.assign(subject="p" + paquid["ID"].astype(str), ending=paquid["dem"].map({1: "dementia"}))
    return {
        "liver": (
            pd.read_csv(data / "liver/visits.csv"),
            "death",
            ["bilirubin", "albumin", "prothrombin", "platelets"],
        ),
        "Paquid": (paquid.assign(end_age=paquid["agedem"]), "dementia", ["MMSE", "BVRT", "IST"]),
    }


def seconds(*command: object, folder: str) -> float:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    subprocess.run(list(map(str, command)), check=True, cwd=folder, env=os.environ | threads, stdout=subprocess.DEVNULL)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def compare(rows: pd.DataFrame, kind: str, markers: list[str], options: argparse.Namespace) -> pd.DataFrame:
    rows = rows[rows["age"] <= rows["end_age"]].dropna(subset=markers, how="all").sort_values(["subject", "age"])
    number = rows.groupby("subject").cumcount()
    third = rows[number <= 2].groupby("subject").last().loc[rows["subject"][number == 2]]
    last = third.loc[np.sort(np.random.default_rng(options.seed).permutation(third.index)[::2])]
    held, since = rows["subject"].isin(last.index), rows["age"] - rows["subject"].map(last["age"])
    future = rows[held & (number > 2) & (since <= HORIZON)]
    ends = (last["age"] + HORIZON).reset_index().assign(end=True)
    asked = pd.concat([future[["subject", "age"]].assign(end=False), ends]).sort_values(["subject", "age", "end"])
    shown = rows[held & (number <= 2)].assign(ending=None, end_age=rows["subject"].map(last["age"]))
    outcomes = pd.DataFrame({"years": last["end_age"] - last["age"], "event": last["ending"] == kind})
    outcomes["competing"] = last["ending"].notna() & ~outcomes["event"]
    standing = risk_scores.standing(outcomes, HORIZON)
    scores = {"last value": (future.set_index("subject")[markers] - last[markers]).abs().mean().to_dict()}
    with tempfile.TemporaryDirectory() as folder:
        for name, table in ("fitted", rows[~held]), ("shown", shown), ("asked", asked):
            table.to_csv(Path(folder, f"{name}.csv"), index=False)
        for name, python, program in ("longshape", sys.executable, OURS), ("Leaspy", options.python.absolute(), LEASPY):
            time = seconds(python, "-c", program, options.iterations, kind, *markers, folder=folder)
            found = pd.read_csv(Path(folder, "found.csv"))
            risks = found["risk"][found["end"]].to_numpy()
            scores[name] = (found[markers][~found["end"]] - future[markers].to_numpy()).abs().mean().to_dict()
            scores[name] |= {"AUC": risk_scores.auc(risks, *standing), "Brier": risk_scores.brier(risks, *standing)}
            scores[name]["CPU s"] = time
    print(f"{len(last)} held out, of whom {standing[0].sum()} had {kind} within {HORIZON} years")
    return pd.DataFrame(scores).T


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("python", type=Path)
    parser.add_argument("--iterations", type=int, default=5000, help="of Leaspy's fit")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    for cohort, parts in cohorts(arguments.data).items():
        print(cohort, compare(*parts, arguments).round(3).to_string(), sep="\n", flush=True)
