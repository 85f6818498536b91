"""`longshape calibrate` and `longshape personalize`."""

import argparse
from typing import Any

import longshape
from longshape.cli._options import add_machine_options, add_model_options, chosen_settings


def register(commands: Any) -> None:
    parser = commands.add_parser("calibrate", help="learn the longitudinal shape model of a visits table")
    parser.add_argument("visits", metavar="VISITS", help="a table with the columns subject, age and path")
    parser.add_argument("--out", required=True, metavar="DIR", help="the model folder to write")
    add_model_options(parser)
    parser.set_defaults(run=_calibrate)

    parser = commands.add_parser("personalize", help="place subjects on the course of a calibrated model")
    parser.add_argument("model", metavar="MODEL_DIR")
    parser.add_argument("visits", metavar="VISITS", help="shapes aligned as the model's own were")
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder for individuals.tsv")
    add_machine_options(parser)
    parser.set_defaults(run=_personalize)


def _calibrate(options: argparse.Namespace) -> None:
    longshape.calibrate(options.visits, options.out, extend=options.extend, **chosen_settings(options))


def _personalize(options: argparse.Namespace) -> None:
    longshape.personalize(options.model, options.visits, options.out, **chosen_settings(options))
