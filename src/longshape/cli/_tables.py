"""Options that say how to read a study's table. They are the keys `values` and `codes` of the config's `cohort`."""

import argparse
import math
from typing import Any

from longshape.core.errors import InputError


def add_table_options(parser: argparse.ArgumentParser) -> None:
    for name, form, meaning in (
        ("--missing", "COLUMN=CODES", "a column's codes for no value, as WAIS=95,96; `*` fits any letters"),
        ("--range", "COLUMN=MIN:MAX", "a column's possible values, as WAIS=0:93; others count as missing"),
        ("--codes", "ROLE:CODE=MEANING", "what numbers stand for, as diagnosis:1=CN sex:2=female"),
    ):
        parser.add_argument(name, nargs="+", action="extend", default=[], metavar=form, help=meaning)


def table_settings(options: argparse.Namespace) -> dict[str, Any]:
    """Those options as keys for `load_cohort`."""
    values: dict[str, dict[str, Any]] = {}
    codes: dict[str, dict[str, str]] = {}
    for text in options.missing:
        column, listed = _pair(text, "--missing WAIS=95,96")
        values.setdefault(column, {}).setdefault("missing", []).extend(listed.split(","))
    for text in options.range:
        column, limits = _pair(text, "--range WAIS=0:93")
        try:
            given = {key: float(limit) for key, limit in zip(("min", "max"), limits.split(":"), strict=True) if limit}
        except ValueError:
            given = {"min": math.nan}
        if any(map(math.isnan, given.values())):
            raise InputError(f"cannot read `{text}`", "Write it as in --range WAIS=0:93")
        values.setdefault(column, {}).update(given)
    for text in options.codes:
        named, meaning = _pair(text, "--codes diagnosis:1=CN")
        role, _, code = named.partition(":")
        if not code:
            raise InputError(f"cannot read `{text}`", "Write it as in --codes diagnosis:1=CN")
        codes.setdefault(role, {})[code] = meaning
    return {"values": values, "codes": codes}


def _pair(text: str, example: str) -> tuple[str, str]:
    name, _, value = text.rpartition("=")
    if not (name and value):
        raise InputError(f"cannot read `{text}`", f"Write it as in {example}")
    return name, value
