"""CPU time of `longshape timeline` and of Leaspy on Paquid's three scores, each as a whole process on one thread.

    python benchmarks/timeline_peer.py $LONGSHAPE_TEST_DATA/paquid/paquid.csv PYTHON

PYTHON is the interpreter of another environment, which has Leaspy 2.1.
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

SCORES = {"MMSE": 30, "BVRT": 15, "IST": 40}
LEASPY = """
import sys, pandas
from leaspy.io.data import Data
from leaspy.models import LogisticModel
data = Data.from_dataframe(pandas.read_csv(sys.argv[1], dtype={"ID": str}))
model = LogisticModel(name="paquid", source_dimension=2)
model.fit(data, "mcmc_saem", n_iter=5000, seed=0, progress_bar=False)
model.personalize(data, "mean_posterior", seed=0, progress_bar=False)
"""


def seconds(*command: object, folder: str) -> float:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    subprocess.run(list(map(str, command)), check=True, cwd=folder, env=os.environ | threads, stdout=subprocess.DEVNULL)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("paquid", type=Path)
parser.add_argument("python", type=Path)
options = parser.parse_args()

rows = pd.read_csv(options.paquid)
rows["diagnosis"] = np.where((rows["dem"] == 1) & (rows["age"] >= rows["agedem"]), "dementia", "CN")
with tempfile.TemporaryDirectory() as folder:
    rows.assign(subject=rows["ID"])[["subject", "age", "diagnosis", *SCORES]].to_csv(Path(folder, "a.csv"), index=False)
    losses = rows[["ID"]].assign(TIME=rows["age"]).join(1 - rows[list(SCORES)] / pd.Series(SCORES))
    losses.dropna(subset=list(SCORES), how="all").to_csv(Path(folder, "b.csv"), index=False)
    command = sys.executable, "-m", "longshape", "timeline", "a.csv", "--out", "out", "--scores", *SCORES
    ours = seconds(*command, folder=folder)
    print(f"longshape: {ours:.1f} s", flush=True)
    theirs = seconds(options.python.absolute(), "-c", LEASPY, "b.csv", folder=folder)
print(f"Leaspy: {theirs:.1f} s, {theirs / ours:.1f} times as long")
