"""Whether the centiles hold: the share of controls and of others in the tails, beside a plain z-score's."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from scipy import stats

from longshape.analysis.centiles.chart import Chart, followed
from longshape.stats.levels import level
from longshape.stats.lines import OwnLines
from longshape.stats.series import series_in

LEVEL = 0.05
_MOST_LEVELS = 4  # of a scanner column whose levels get rows of their own
_BANDS, _FEWEST_IN_BAND = 5, 40  # of age, and controls in each
_SHARES = ("below_5", "above_95", "flagged", "plain_below_5", "plain_above_95")


def _tails(rows: pd.DataFrame) -> dict[str, float]:
    limit = stats.norm.isf(LEVEL)
    found = {"subjects": rows["subject"].nunique()}
    for prefix, z in ("", rows["z"]), ("plain_", rows["plain"].dropna()):
        found |= {f"{prefix}below_5": 100 * (z < -limit).mean(), f"{prefix}above_95": 100 * (z > limit).mean()}
    return found


def _with_plain(table: pd.DataFrame, values: np.ndarray) -> pd.DataFrame:
    """With the z-score against all of this cohort's controls, whatever their age, sex, scanner or follow-up."""
    own = pd.Series(values[table["control"]])
    return table.assign(plain=(values - own.mean()) / (own.std() or np.nan))


def _groups(table: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    for name, rows in ("controls", table["control"]), ("others", ~table["control"]):
        if rows.any():
            yield name, table[rows]


def shares(visits: pd.DataFrame, tables: Mapping[str, pd.DataFrame], chart: Chart) -> pd.DataFrame:
    """The table `shares.tsv`, in per cent of the visits for volume, and else of the subjects.

    `visits` has the rows of `tables["visits"]`, in that order.
    """
    rows = []
    for group, own in _groups(_with_plain(tables["visits"], visits["volume"].to_numpy())):
        rows.append({"measure": "volume", "group": group, "scanner": "all", **_tails(own)})
        for column in (name for name in chart.terms.levels.columns if name in visits):
            if 1 < (levels := visits[column].map(level)).nunique() <= _MOST_LEVELS:
                for name, part in own.groupby(levels):
                    scanner = f"{column} {name or '(blank)'}"
                    rows.append({"measure": "volume", "group": group, "scanner": scanner, **_tails(part)})
    if "change" in tables:
        seen = followed(chart.modelled(visits))
        rates = OwnLines.of(series_in(seen), chart.terms.scaled(seen["volume"].to_numpy(float))).slopes[:, 0]
        for group, own in _groups(_with_plain(tables["change"], rates)):
            rows.append({"measure": "change", "group": group, "scanner": "all", **_tails(own)})
    for kind, table in tables["maps"].groupby("map", sort=False) if "maps" in tables else ():
        for group, own in _groups(table):
            found = {"subjects": len(own), "flagged": 100 * (own["p"] <= LEVEL).mean()}
            rows.append({"measure": f"map of {kind}", "group": group, "scanner": "all", **found})
    return pd.DataFrame(rows, columns=["measure", "group", "scanner", "subjects", *_SHARES])


def coverage(visits: pd.DataFrame, placed: pd.DataFrame) -> pd.DataFrame:
    """The table `coverage.tsv`: the per cent of the controls' visits in each tail, in equally full bands of age."""
    own = _with_plain(placed, visits["volume"].to_numpy()).query("control")
    count = np.clip(own["subject"].nunique() // _FEWEST_IN_BAND, 1, _BANDS)
    bands = own.groupby(np.ceil(count * own["age"].rank(pct=True)))
    return pd.DataFrame(
        [{"from_age": rows["age"].min(), "to_age": rows["age"].max(), **_tails(rows)} for _, rows in bands]
    )


def _most(subjects: int, tests: int = 1) -> float:
    """The per cent of controls in a tail that is beyond chance, and matters."""
    return float(100 * max(stats.binom.isf(0.002 / tests, subjects, LEVEL) / subjects, 1.6 * LEVEL))


def doubts(tables: Mapping[str, pd.DataFrame]) -> list[str]:
    """Sentences on tails that hold too many controls, and on ages that the controls do not cover."""
    found = []
    table = tables["shares"]
    places = {"below_5": "are below the 5th centile", "above_95": "are above the 95th", "flagged": "are flagged"}
    for row in table[(table["group"] == "controls") & (table["scanner"] == "all")].itertuples():
        for column, place in places.items():
            if (share := getattr(row, column)) > _most(row.subjects):
                found.append(f"The norms do not hold here: for the {row.measure}, {share:.0f} % of controls {place}.")
    for row in tables["coverage"].itertuples() if "coverage" in tables and not found else ():
        for column in "below_5", "above_95":
            if (share := getattr(row, column)) > _most(row.subjects, _BANDS):
                ages = f"from age {row.from_age:.0f} to {row.to_age:.0f}"
                found.append(f"The norms do not hold {ages}: {share:.0f} % of controls {places[column]}.")
    if (outside := tables["visits"]["extrapolated"].mean()) > LEVEL:
        found.append(f"{100 * outside:.0f} % of the visits lie outside the controls' ages, where the chart is a guess.")
    return found
