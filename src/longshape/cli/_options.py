"""Options that several subcommands share."""

import argparse
from dataclasses import fields
from typing import Any

from longshape.models.settings import CHOICES, Settings


def _sources(text: str) -> int | str:
    if text != "auto" and not text.isdecimal():
        raise argparse.ArgumentTypeError("give a whole number or `auto`")
    return text if text == "auto" else int(text)


def add_machine_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--threads", type=int, metavar="N", help="default: the cores that the process may use")
    parser.add_argument("--backend", choices=CHOICES["backend"], help="default: auto")


def add_geometry_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--metric", choices=CHOICES["metric"], help="default: current, or landmark for bare points")
    for name, meaning in (
        ("--metric-width", "of currents and varifolds; default: 0.35 of the shapes' radius"),
        ("--deformation-width", "default: 0.7 of the shapes' radius"),
        ("--control-point-spacing", "default: the deformation width"),
    ):
        parser.add_argument(name, type=float, metavar="W", help=meaning)
    add_machine_options(parser)


def add_model_options(parser: argparse.ArgumentParser) -> None:
    """The options of `calibrate`."""
    parser.add_argument("--sources", type=_sources, metavar="Q", help="modes of shape variability, or auto; default: 4")
    add_geometry_options(parser)
    parser.add_argument("--reference-age", type=float, metavar="AGE", help="default: the subjects' mean age")
    parser.add_argument("--method", choices=CHOICES["method"], help="default: clinical; `papers` is Bône's own model")
    parser.add_argument("--scanner", nargs="*", metavar="COLUMN", help="default: scanner, site and FLDSTRENG, if there")
    parser.add_argument("--noise", choices=CHOICES["noise"], help="default: shared, with a residual for each subject")
    parser.add_argument("--algorithm", choices=CHOICES["algorithm"], help="default: bone2020")
    parser.add_argument("--tempering", action=argparse.BooleanOptionalAction, help="of bone2018 and of mixtures")
    parser.add_argument("--max-iterations", type=int, metavar="N", help="default: 40; papers: 200, bone2018: 2000")
    parser.add_argument("--seed", type=int, metavar="N", help="default: 0")
    parser.add_argument("--extend", type=int, default=0, metavar="N", help="add N iterations to the fit in --out")


def chosen_settings(options: argparse.Namespace) -> dict[str, Any]:
    """The fields of `Settings` that the command line sets."""
    values = {field.name: getattr(options, field.name, None) for field in fields(Settings)}
    return {name: value for name, value in values.items() if value is not None}
