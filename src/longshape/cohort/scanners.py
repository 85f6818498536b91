"""The columns that say how a visit was acquired."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from longshape.cohort.problems import some
from longshape.core.errors import InputError
from longshape.io.cells import keyword

FIELD_STRENGTH = (
    "fldstreng",
    "fieldstrength",
    "fieldstrengtht",
    "magneticfieldstrength",
    "magstrength",
    "magnetstrength",
    "mrifieldstrength",
    "scannerfieldstrength",
    "mrifield",
    "tesla",
)
DEFAULTS = ("scanner", "site", *FIELD_STRENGTH)
_RESERVED = ("subject", "age", "path", "visit", "volume")  # a visits table's own columns


def default_scanner_columns(available: pd.DataFrame | Iterable[str]) -> list[str]:
    """Those of `scanner`, `site` and the field strength that are available, in any spelling. See `scanner_columns`."""
    return scanner_columns({}, available)


def scanner_columns(config: Mapping[str, Any], available: pd.DataFrame | Iterable[str]) -> list[str]:
    """A run's scanner columns, spelt as in `available`.

    Parameters
    ----------
    config : the whole config; `scanner` and `cofactors` are read.
    available : the names of the columns, or a table with one row a visit. Of a table, columns with one level are left
        out; a blank counts as a level.
    """
    names = [str(name) for name in available]
    if config.get("scanner") is None:
        cofactors = {keyword(name) for name in config.get("cofactors") or ()}
        chosen = [name for usual in DEFAULTS if usual not in cofactors for name in names if keyword(name) == usual]
    else:
        chosen = list(dict.fromkeys(_find(name, names) for name in config["scanner"]))
    if isinstance(available, pd.DataFrame):
        return [name for name in chosen if available[name].fillna("").nunique() > 1]
    return chosen


def same_scanner_column(name: str, available: Iterable[str]) -> str | None:
    """The column that holds what `name` did in another table."""
    names = list(available)
    wanted = [keyword(name), *FIELD_STRENGTH * (keyword(name) in FIELD_STRENGTH)]
    return name if name in names else next((own for key in wanted for own in names if keyword(own) == key), None)


def with_scanners(visits: pd.DataFrame, levels: pd.DataFrame) -> pd.DataFrame:
    """`visits` with the further columns of `levels`, joined on `subject` and `visit`."""
    return visits if levels.empty else visits.merge(levels, how="left", on=["subject", "visit"])


def _find(asked: str, names: list[str]) -> str:
    if keyword(asked) in _RESERVED:
        raise InputError(f"`scanner` names `{asked}`, which has another meaning in a visits table", "Rename the column")
    found = asked if asked in names else next((name for name in names if keyword(name) == keyword(asked)), None)
    if found is None:
        remedy = f"Choose among {some([name for name in names if keyword(name) not in _RESERVED], 30)}"
        raise InputError(f"`scanner` names the column `{asked}`, which the cohort's tables do not have", remedy)
    return found
