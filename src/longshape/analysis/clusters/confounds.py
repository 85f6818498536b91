"""What else than change a mixture's clusters may follow: anatomy, site or scanner."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from longshape.estimation.mixtures.anatomy import follows_anatomy
from longshape.io.tables import read_result
from longshape.stats.levels import level

_LEVEL = 0.01  # for all the scanner columns together
_SHUFFLES = 1999
_COLUMNS = ["mixture", "follows", "strength", "p", "warned"]


def association(clusters: pd.Series, levels: pd.Series) -> tuple[float, float]:
    """Cramér's V, less what chance gives, and its p by permutation, which holds for sites of a few subjects too."""
    ours, theirs = (np.eye(own.nunique())[pd.factorize(own)[0]] for own in (clusters, levels))
    ours, theirs = (own / np.sqrt(own.sum(0)) for own in (ours, theirs))
    rng = np.random.default_rng(0)
    seen = np.square(ours.T @ theirs).sum() - 1  # χ² over the number of subjects
    chance = np.array([np.square(rng.permutation(ours).T @ theirs).sum() - 1 for _ in range(_SHUFFLES)])
    strength = np.sqrt(max(seen - chance.mean(), 0) / (min(ours.shape[1], theirs.shape[1]) - 1))
    return float(strength), float((1 + (chance >= seen - 1e-12).sum()) / (1 + _SHUFFLES))


def _acquisitions(scanners: pd.DataFrame) -> Iterator[tuple[str, pd.Series]]:
    """For each column, the subjects' first level, and whether theirs changed."""
    for name in scanners.columns.drop("subject"):
        levels = scanners[name].map(level).groupby(scanners["subject"])
        yield f"`{name}`", levels.first()
        yield f"a change of `{name}`", levels.nunique() > 1


def confound_table(fits: Mapping[str, Path], scanners: pd.DataFrame | None) -> pd.DataFrame:
    """For each mixture's folder in `fits`, how strongly (0 to 1) its clusters follow anatomy, change and scanners."""
    rows = []
    for mixture, folder in fits.items():
        if told := json.loads((folder / "summary.json").read_text(encoding="utf-8")).get("told_by"):
            rows.append((mixture, "anatomy", told["anatomy"], np.nan, follows_anatomy(**told)))
            rows.append((mixture, "change", told["change"], np.nan, False))
        individuals = read_result(folder / "individuals.tsv").set_index("subject")
        if scanners is None or "cluster" not in individuals or individuals["cluster"].nunique() < 2:
            continue
        varied = {name: own[individuals.index] for name, own in _acquisitions(scanners) if own.nunique() > 1}
        for name, levels in varied.items():
            strength, p = association(individuals["cluster"], levels)
            rows.append((mixture, name, strength, p, p <= _LEVEL / len(varied)))
    return pd.DataFrame(rows, columns=_COLUMNS)


def confound_warnings(table: pd.DataFrame, mixture: str) -> list[str]:
    """Sentences on one mixture of a `confound_table`."""
    own = table[table["mixture"] == mixture].set_index("follows")
    return [
        f"The clusters of `{mixture}` follow anatomy rather than change: a first scan tells them apart with a score of "
        f"{row['strength']:.2f}, and the slope with {own['strength']['change']:.2f}."
        if name == "anatomy"
        else f"The clusters of `{mixture}` follow {name} (Cramér's V {row['strength']:.2f}, p = {row['p']:.2g}), so "
        "they may be an artefact of scanning."
        for name, row in own.iterrows()
        if row["warned"]
    ]
