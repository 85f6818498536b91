"""The tests that a study's summary quotes, corrected across all its structures: `findings.tsv`."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from longshape.io.tables import read_result
from longshape.stats.inference import false_discovery_rate

COLUMNS = ["structure", "family", "parameter", "cofactor", "level", "reference", "effect", "effect_low", "effect_high"]
COLUMNS += ["unit", "n", "p", "q_within_structure", "q"]


def read_tests(path: Path) -> pd.DataFrame:
    """A table of tests, whose names and levels stay text even if they all look like numbers."""
    return read_result(path, ["cofactor", "level", "reference"])


def study_tests(results: Path, structures: Sequence[str], maps: bool = True) -> pd.DataFrame:
    """The structures' `main` tests and `maps`, with the false discovery rate `q` in each of these two families."""
    tables = []
    for name in structures:
        if (path := results / name / "cofactors.tsv").exists():
            tables.append(read_tests(path).query("family == 'main'").assign(structure=name))
        if (path := results / name / "maps" / "maps.tsv").exists() and maps:
            own = read_tests(path).rename(columns={"measure": "parameter", "peak_effect": "effect"})
            tables.append(own.assign(structure=name, family="maps"))
    tables = [table.rename(columns={"q": "q_within_structure"}) for table in tables if len(table)]
    table = (pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()).reindex(columns=COLUMNS)
    table["q"] = table.groupby("family")["p"].transform(false_discovery_rate)
    return table
