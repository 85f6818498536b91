"""Write a config that runs every analysis on outlines of the OASIS-2 ventricles.

    python benchmarks/analyses_oasis.py VISITS $LONGSHAPE_TEST_DATA/oasis2/oasis_longitudinal.csv OUT
    snakemake --cores 2 --configfile OUT/config.yaml

VISITS is a visits table of the outlines, with OASIS-2's subject IDs.
"""

import argparse
from pathlib import Path

import pandas as pd
import yaml

from longshape.io.tables import write_table
from longshape.io.visits import read_visits

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
for name in "visits", "study", "out":
    parser.add_argument(name, type=Path)
options = parser.parse_args()
out = options.out.absolute()

names = {"Subject ID": "subject", "Group": "group", "Sex": "sex", "M/F": "sex", "EDUC": "education"}
people = pd.read_csv(options.study).rename(columns=names).drop_duplicates("subject")
write_table(out / "visits.tsv", read_visits(options.visits).merge(people[["subject", "group", "sex", "education"]]))
config = {
    "cohort": {"table": str(out / "visits.tsv")},
    "structures": ["ventricles"],
    "model": {"metric": "varifold", "metric_width": 10, "deformation_width": 20, "sources": 6},
    "cofactors": ["sex", "education", "group"],
    "cross_validation": {"folds": 3},
    "classification": {"groups": ["Nondemented", "Demented"], "visits": [1, 2]},
    "validation": True,
    "forecast": {"horizons": [1, 2]},
    "simulation": {"by": "group", "noise": True},
    "results": str(out / "results"),
}
(out / "config.yaml").write_text(yaml.safe_dump(config, sort_keys=False), encoding="utf-8")
