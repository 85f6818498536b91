"""The workflow's grid of mixtures in one process: CPU time, BIC, and agreement with known groups.

    python benchmarks/mixture_grid.py VISITS [--scenarios separate branching] [--groups TABLE COLUMN] [--out DIR]

VISITS is a structure's visits.tsv. The grid has one and two clusters of one and two pieces, which makes five mixtures
by default. To time another revision, put its `src` on PYTHONPATH.
"""

import argparse
import tempfile
import time
from pathlib import Path

import pandas as pd

from longshape.analysis.clusters.agreement import agreement
from longshape.analysis.clusters.selection import bic_table
from longshape.estimation.mixtures.mixture import cluster
from longshape.io.visits import read_visits
from longshape.models.dataset import Dataset
from longshape.models.settings import Settings
from longshape.pipeline.mixture_plan import Grid, candidates


def main(options: argparse.Namespace, out: Path) -> None:
    grid = Grid(
        candidates({"scenarios": options.scenarios, "clusters": [1, 2], "pieces": [1, 2], "steady": []}, {}), None
    )
    data, seed, rows = Dataset.load(read_visits(options.visits)), options.seed, {}
    for name, scenario in sorted(grid.candidates.items(), key=lambda item: (item[1].clusters, item[1].pieces)):
        began = time.process_time()
        smaller = next((out / parent / "fit" for parent, _ in grid.smaller(name, seed, seed)), None)
        fit = cluster(lambda: data, Settings(threads=1, seed=seed), scenario, out / name / "fit", smaller=smaller)
        rows[name] = {"CPU s": time.process_time() - began}
        if options.groups and scenario.clusters > 1:
            known = pd.read_csv(options.groups[0], sep="\t", dtype=str).set_index("subject")[options.groups[1]]
            found = fit.individuals.set_index("subject")["cluster"]
            rows[name]["agreement"] = agreement(found, known.reindex(found.index)).agreement
    table = bic_table([out / name / "fit" for name in rows]).set_index("mixture").join(pd.DataFrame(rows).T)
    print(table.drop(columns=["scenario", "clusters", "pieces", "seed", "emptied", "too_few"]).round(2).to_string())
    print(f"{len(data.subjects)} subjects, {len(data.ages)} visits: {table['CPU s'].sum() / 60:.1f} CPU minutes")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("visits")
    parser.add_argument("--scenarios", nargs="+", default=["separate", "branching"])
    parser.add_argument("--groups", nargs=2, metavar=("TABLE", "COLUMN"))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main(options, options.out or Path(scratch))
