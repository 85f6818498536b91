"""`longshape register`, `longshape regress` and `longshape atlas`."""

import argparse
from typing import Any

from longshape.cli._options import add_geometry_options, chosen_settings

_COMMANDS = {
    "register": ("deform one shape onto another", ("source", "target")),
    "regress": ("fit one geodesic through all the rows of a visits table", ("visits",)),
    "atlas": ("estimate the mean shape and variability of all the rows of a visits table", ("visits",)),
}


def register(commands: Any) -> None:
    for name, (meaning, inputs) in _COMMANDS.items():
        parser = commands.add_parser(name, help=meaning)
        for argument in inputs:
            parser.add_argument(argument, metavar=argument.upper())
        parser.add_argument("--out", required=True, metavar="DIR", help="the folder to write")
        add_geometry_options(parser)
        parser.set_defaults(run=_run)


def _run(options: argparse.Namespace) -> None:
    from longshape import blocks

    inputs = [getattr(options, argument) for argument in _COMMANDS[options.command][1]]
    getattr(blocks, options.command)(*inputs, options.out, **chosen_settings(options))
