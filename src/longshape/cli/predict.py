"""`longshape predict`."""

import argparse
from typing import Any

from longshape.cli._options import add_machine_options


def register(commands: Any) -> None:
    parser = commands.add_parser("predict", help="forecast subjects' shapes and volumes, on their own anatomy")
    parser.add_argument("model", metavar="MODEL_DIR")
    meaning = "the subjects' scans, aligned as the model's own were; without it, the typical subject"
    parser.add_argument("visits", nargs="?", metavar="VISITS", help=meaning)
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder for forecasts.tsv and shapes/")
    parser.add_argument("--ages", nargs="+", type=float, default=[], metavar="AGE", help="ages to forecast")
    parser.add_argument("--ahead", nargs="+", type=float, default=[], metavar="YEARS", help="after the last visit")
    parser.add_argument("--subject", nargs="+", action="extend", default=[], metavar="ID", help="default: everyone")
    parser.add_argument("--level", type=float, default=0.95, metavar="P", help="of the intervals; default: 0.95")
    add_machine_options(parser)
    parser.set_defaults(run=_predict)


def _predict(options: argparse.Namespace) -> None:
    from longshape.analysis.prediction.forecast_files import write_forecasts

    write_forecasts(
        options.model,
        options.visits,
        options.out,
        options.ages,
        options.ahead,
        options.subject,
        options.level,
        options.threads,
        options.backend or "auto",
    )
