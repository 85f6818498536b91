"""`longshape keys`."""

import argparse
import textwrap
from typing import Any

from longshape.core.errors import InputError


def register(commands: Any) -> None:
    parser = commands.add_parser("keys", help="print the config's keys, with their defaults and meanings")
    parser.add_argument("block", nargs="?", metavar="KEY", help="such as model or hgm.preprocess; default: all")
    parser.set_defaults(run=_print)


def _print(options: argparse.Namespace) -> None:
    from longshape.core.keys import config_keys

    keys = config_keys()
    chosen = [key for key in keys if not options.block or f"{key.name}.".startswith(f"{options.block}.")]
    if not chosen:
        blocks = sorted(key.name for key in keys if "." not in key.name)
        raise InputError(f"there is no config key `{options.block}`", f"Use one of: {', '.join(blocks)}")
    for key in chosen:
        print(f"{key.name} ({key.values.replace('`', '')}{f'; default: {key.default}' * bool(key.default)})")
        print(textwrap.indent(textwrap.fill(key.meaning, 96), "    "))
