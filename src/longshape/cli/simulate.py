"""`longshape simulate`."""

import argparse
from typing import Any

from longshape.core.errors import InputError


def register(commands: Any) -> None:
    parser = commands.add_parser("simulate", help="write a synthetic cohort like a model's own")
    parser.add_argument("model", metavar="MODEL_DIR")
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder for visits.tsv and shapes/")
    parser.add_argument("--subjects", type=int, metavar="N", help="default: as many as the model's cohort")
    meaning = "the years from baseline of each visit; default: those of the cohort's subjects"
    parser.add_argument("--schedule", nargs="+", type=float, metavar="YEARS", help=meaning)
    parser.add_argument("--noise", action="store_true", help="add residuals as large as the cohort's")
    parser.add_argument("--table", metavar="FILE", help="a table with `subject` and groups, to simulate each apart")
    parser.add_argument("--by", metavar="COLUMN", help="its column of groups; default: group")
    parser.add_argument("--groups", nargs="+", metavar="NAME", help="the groups to simulate; default: all")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
    parser.set_defaults(run=_simulate)


def _simulate(options: argparse.Namespace) -> None:
    from longshape.analysis.groups import read_groups
    from longshape.analysis.synthesis.simulation import simulate_cohort

    if not options.table and (options.by or options.groups):
        raise InputError("--by and --groups need a table of subjects", "Add --table, such as cohort/subjects.tsv")
    groups = read_groups(options.table, options.by or "group", options.groups) if options.table else None
    settings = options.subjects, options.schedule, options.noise, options.seed
    simulate_cohort(options.model, options.out, *settings, groups, options.table)
