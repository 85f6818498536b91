"""A synthetic biobank from its table to a report, with time and peak memory by rule.

    python benchmarks/biobank.py [--subjects 4000 40000] [--outcomes 200] [--out DIR]

Each subject has two visits at one of 20 sites. One question is asked of every outcome, and one gets centiles.
"""

import argparse
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from revision import ROOT, run


def biobank(subjects: int, outcomes: int, seed: int = 0) -> pd.DataFrame:
    """Carriers lose a tenth of the outcomes faster, and 2 % of the cells are empty."""
    rng = np.random.default_rng(seed)
    people = pd.DataFrame({"subject": [f"s{number:06}" for number in range(subjects)]}).assign(
        entry=rng.uniform(50, 80, subjects),
        sex=rng.choice(["F", "M"], subjects),
        apoe4=rng.binomial(2, 0.15, subjects),
        site=rng.integers(1, 21, subjects),
        onset=rng.normal(88, 9, subjects),
    )
    owners = np.repeat(np.arange(subjects), 2)
    rows = people.iloc[owners].reset_index(drop=True)
    years = np.tile([0, 1], subjects) * rng.uniform(2, 6, len(rows))
    rows["age"] = rows.pop("entry") + years
    stage = np.maximum(rows["age"] - rows.pop("onset") + 4 * rows["apoe4"], 0).to_numpy()
    rows["diagnosis"] = np.select([stage > 8, stage > 3], ["Dementia", "MCI"], "CN")
    carried = np.outer(years * rows["apoe4"], np.arange(outcomes) % 10 == 0)
    values = 2.5 - 0.005 * (rows[["age"]].to_numpy() - 65) - 0.002 * carried + rng.normal(0, 0.04, carried.shape)
    values += rng.normal(0, 0.12, (subjects, outcomes))[owners] + rng.normal(0, 0.02, (21, outcomes))[rows["site"]]
    values[rng.random(values.shape) < 0.02] = np.nan
    return rows.join(pd.DataFrame(values, columns=[f"region{n}_thickness" for n in range(outcomes)])).round(3)


@contextmanager
def total_memory() -> Iterator[list[float]]:
    """Gives the GiB that all processes below this one hold together, sampled twice a second."""
    sums, stopped = [], threading.Event()

    def sample() -> None:
        while not stopped.wait(0.5):
            with suppress(psutil.Error):
                sums.append(sum(own.memory_full_info().pss for own in psutil.Process().children(True)) / 2**30)

    threading.Thread(target=sample, daemon=True).start()
    yield sums
    stopped.set()


def main(options: argparse.Namespace, out: Path) -> None:
    question = {"formula": "years * (apoe4 + sex) + baseline_age + (1 | subject)", "outcomes": ["*_thickness"]}
    config = {"structures": [], "questions": {"thinning": question}, "centiles": {"measures": ["region0_thickness"]}}
    tables = {}
    for subjects in options.subjects:
        (folder := out / str(subjects)).mkdir(parents=True)
        biobank(subjects, options.outcomes).to_csv(folder / "visits.csv", index=False)
        with total_memory() as peaks:
            tables[subjects], wall = run(ROOT, folder, config | {"cohort": {"table": "visits.csv"}}, ["--cores", "2"])
        size = (folder / "results/report.html").stat().st_size / 1e6
        print(
            f"{subjects} subjects: {wall:.0f} s, {max(peaks):.1f} GiB at once, and a report of {size:.1f} MB",
            flush=True,
        )
    print(pd.concat(tables, axis=1).to_string(float_format="{:.1f}".format))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--subjects", type=int, nargs="+", default=[4000, 40000])
    parser.add_argument("--outcomes", type=int, default=200)
    parser.add_argument("--out", type=Path)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main(options, options.out or Path(scratch))
