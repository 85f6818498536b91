"""`longshape centiles`."""

import argparse
from typing import Any

from longshape.core.errors import InputError


def register(commands: Any) -> None:
    parser = commands.add_parser("centiles", help="place volumes and their change among those of controls")
    parser.add_argument("table", metavar="TABLE", help="a row a visit: subject, age, volume, and perhaps sex and group")
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder for the tables and the saved model")
    parser.add_argument("--value", default="volume", metavar="COLUMN", help="the volumes; default: volume")
    parser.add_argument("--by", default="group", metavar="COLUMN", help="what tells the controls; default: group")
    parser.add_argument("--controls", nargs="+", default=["CN"], metavar="VALUE", help="their values; default: CN")
    parser.add_argument("--scanner", nargs="*", metavar="COLUMN", help="default: any of scanner, site and FLDSTRENG")
    parser.add_argument("--model", metavar="DIR", help="fit nothing: use the norms saved in this folder")
    parser.add_argument("--adapt", action="store_true", help="move the saved chart to this table's controls")
    parser.set_defaults(run=_run)


def _run(options: argparse.Namespace) -> None:
    from longshape.analysis.centiles.files import table_centiles

    if options.adapt and not options.model:
        raise InputError("--adapt has no saved model to adapt", "Add --model, or leave it out")
    if options.model and options.scanner is not None:
        raise InputError("a saved model brings its own scanner columns", "Leave out --scanner")
    settings = {name: value for name, value in vars(options).items() if value is not None}
    shares = table_centiles(options.table, options.out, settings).tables["shares"]
    print(shares.drop(columns="flagged").to_string(index=False, float_format="%.1f", na_rep=""))
