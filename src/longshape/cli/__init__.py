"""The `longshape` command.

Each public module here adds its subcommands in `register(commands)` and imports heavy libraries only when one runs.
"""

import argparse
import importlib
import pkgutil
from collections.abc import Sequence

from longshape.core.errors import reported
from longshape.core.progress import show_progress
from longshape.core.user import settle_user
from longshape.core.version import __version__


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="longshape", description="Longitudinal shape models of brain structures.")
    parser.add_argument("--version", action="version", version=f"longshape {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for module in pkgutil.iter_modules(__path__):
        if not module.name.startswith("_"):
            importlib.import_module(f"{__name__}.{module.name}").register(commands)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a subcommand. One that sets the default `passthrough` receives the arguments it does not know there."""
    parser = build_parser()
    options, unknown = parser.parse_known_args(arguments)
    if hasattr(options, "passthrough"):
        options.passthrough = unknown
    elif unknown:
        parser.error(f"unrecognized arguments: {' '.join(unknown)}")
    show_progress()
    with reported():
        settle_user()
        return options.run(options) or 0
