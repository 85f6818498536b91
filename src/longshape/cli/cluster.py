"""`longshape cluster`."""

import argparse
from typing import Any

import longshape
from longshape.cli._options import add_model_options, chosen_settings


def register(commands: Any) -> None:
    parser = commands.add_parser("cluster", help="find subgroups that progress differently, and when they part")
    parser.add_argument("visits", metavar="VISITS", help="a table with the columns subject, age and path")
    parser.add_argument("--out", required=True, metavar="DIR", help="the model folder to write")
    parser.add_argument("--scenario", choices=("separate", "branching", "merging", "pace"), default="separate")
    parser.add_argument("--clusters", type=int, default=2, metavar="N", help="default: 2")
    parser.add_argument("--pieces", type=int, metavar="K", help="default: 2 when branching or merging, else 1")
    parser.add_argument("--shared-pieces", type=int, metavar="S", help="when branching or merging; default: K − 1")
    parser.add_argument("--steady", type=int, nargs="+", default=(), metavar="C", help="clusters with one dynamic")
    parser.add_argument("--labels", metavar="TABLE", help="fixed labels: columns subject and cluster (from 1)")
    parser.add_argument("--start", choices=("linear", "random"), default="linear", help="the first labels")
    add_model_options(parser)
    parser.set_defaults(run=_run)


def _run(options: argparse.Namespace) -> None:
    from longshape.io.labels import read_labels

    scenario = {name: getattr(options, name) for name in ("scenario", "clusters", "shared_pieces", "steady", "start")}
    scenario["pieces"] = (
        1 + (options.scenario in ("branching", "merging")) if options.pieces is None else options.pieces
    )
    scenario["labels"] = read_labels(options.labels) if options.labels else {}
    longshape.cluster(options.visits, options.out, extend=options.extend, **scenario, **chosen_settings(options))
