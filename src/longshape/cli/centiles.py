"""`longshape centiles`."""

import argparse
from typing import Any

from longshape.cli._tables import add_table_options, table_settings
from longshape.core.errors import InputError


def register(commands: Any) -> None:
    parser = commands.add_parser("centiles", help="place a measure and its change among those of controls")
    parser.add_argument("table", metavar="TABLE", help="a row a visit: subject, age, volume, and perhaps sex and group")
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder for the tables and the saved model")
    parser.add_argument("--value", metavar="COLUMN", help="the measure; default: the saved model's, or volume")
    parser.add_argument("--unit", help="the measure's, such as mm3; a saved model refuses another")
    parser.add_argument("--covariates", nargs="+", metavar="COLUMN", help="to allow for beside age and sex, as eTIV")
    parser.add_argument("--by", default="group", metavar="COLUMN", help="what tells the controls; default: group")
    parser.add_argument("--controls", nargs="+", default=["CN"], metavar="VALUE", help="their values; default: CN")
    parser.add_argument("--scanner", nargs="*", metavar="COLUMN", help="default: scanner, site, field strength")
    parser.add_argument("--model", metavar="DIR", help="fit nothing: use the norms saved in this folder")
    parser.add_argument("--adapt", action="store_true", help="move the saved chart to this table's controls")
    add_table_options(parser)
    parser.set_defaults(run=_run)


def _run(options: argparse.Namespace) -> None:
    from longshape.analysis.centiles.files import table_centiles

    if options.adapt and not options.model:
        raise InputError("--adapt has no saved model to adapt", "Add --model, or leave it out")
    if options.model and (options.scanner is not None or options.covariates):
        raise InputError(
            "a saved model brings its own scanner columns and covariates", "Leave out --scanner and --covariates"
        )
    settings = {name: value for name, value in vars(options).items() if value is not None}
    tables = table_centiles(options.table, options.out, settings | {"reading": table_settings(options)}).tables
    shown = [tables["shares"].drop(columns="flagged"), *(tables[name] for name in ["coverage"] if name in tables)]
    print(*(table.to_string(index=False, float_format="%.1f", na_rep="") for table in shown), sep="\n\n")
