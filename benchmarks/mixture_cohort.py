"""Branching clusters, one of them steady, against the known groups of a meshed cohort and beside the baseline.

python benchmarks/mixture_cohort.py VISITS GROUPS COLUMN [--each 50] [--threads 2] [--out DIR]

VISITS is a structure's visits.tsv; GROUPS is a table with `subject` and COLUMN. The first subjects of each group count.
"""

import argparse
import time

import pandas as pd

import longshape
from longshape.analysis.clusters.agreement import agreement
from longshape.analysis.groups import read_groups
from longshape.core.progress import show_progress
from longshape.estimation.mixtures.baseline import baseline_clusters
from longshape.io.visits import read_visits
from longshape.models.settings import Settings

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for name in "visits", "groups", "column", "--out":
        parser.add_argument(name)
    parser.add_argument("--each", type=int, default=50)
    parser.add_argument("--threads", type=int, default=2)
    options = parser.parse_args()
    show_progress()
    members = read_groups(options.groups, options.column)
    known = {subject: name for name, own in members.items() for subject in own[: options.each]}
    visits = read_visits(options.visits)
    data = longshape.Dataset.load(visits[visits["subject"].isin(known)])
    groups = pd.Series([known[subject] for subject in data.subjects], name=options.column)

    began = time.process_time()
    fit = longshape.cluster(data, options.out, scenario="branching", pieces=2, steady=[1], threads=options.threads)
    print(f"{len(data.subjects)} subjects, {len(data.ages)} visits; converged: {fit.summary['converged']}")
    print(f"mixture: {time.process_time() - began:.0f} CPU s, {fit.summary['seconds']:.0f} s of wall time")
    print(agreement(fit.individuals["cluster"], groups), pd.crosstab(fit.individuals["cluster"], groups), sep="\n")
    began = time.process_time()
    labels = baseline_clusters(data, Settings(threads=options.threads), [2])["kmeans_2"]
    print(f"baseline: {time.process_time() - began:.0f} CPU s")
    print(agreement(labels, groups), pd.crosstab(labels, groups), sep="\n")
