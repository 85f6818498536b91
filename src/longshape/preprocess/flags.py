"""What makes a visit suspect. Most tests compare it with the cohort, by medians, so that bad visits hide no others."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from longshape.core.shapes import Array
from longshape.preprocess.subject import MAX_ROTATION, MAX_SHIFT, MAX_STRETCH, MIRRORED, POOR_FIT

MIN_SUBJECTS = 5  # for a spread to mean anything
HANDED = 1.2  # below this usual mirror ratio, a structure is too symmetric for its shape to tell its side
MEANINGS = {
    "failed": "no mesh could be made",
    "flipped": "left and right seem exchanged",
    "alignment": "the affine or the rigid alignment seems to have failed",
    "spike": "the volume is far off the subject's other visits",
    "jump": "an unusual change in volume or shape between two visits",
    "volume": "an outlying volume",
    "shape": "an outlying distance to the reference shape",
    "fragments": "more of the structure than usual lies outside its largest piece",
    "border": "the label touches the edge of the image",
    "open": "the mesh has a boundary",
}


@dataclass
class Flags:
    """`score` is each visit's largest robust z; `reasons` maps a row's index to its flags and their wording."""

    score: "pd.Series[float]"
    reasons: dict[int, dict[str, str]] = field(default_factory=dict)

    def add(self, name: str, rows: pd.DataFrame, wording: str) -> None:
        """Flag `rows`; `wording` is a format string over their columns."""
        for index, row in zip(rows.index, rows.to_dict("records"), strict=True):
            self.reasons.setdefault(index, {}).setdefault(name, wording.format_map(row))

    def raise_score(self, z: "pd.Series[float]") -> None:
        self.score = np.fmax(self.score, z.reindex(self.score.index))


def robust_z(values: pd.Series, subjects: pd.Series, least_spread: float) -> pd.Series:
    """Deviations from the median subject, in robust standard deviations between subjects; 0 in a tiny cohort."""
    typical = values.groupby(subjects).median().dropna()
    if len(typical) < MIN_SUBJECTS:
        return pd.Series(0.0, index=values.index)
    return (values - typical.median()) / max(_spread(typical), least_spread)


def _spread(values: pd.Series) -> float:
    return float(1.4826 * (values - values.median()).abs().median())


def find_flags(table: pd.DataFrame, radius: float, threshold: float) -> Flags:
    """Judge meshed visits, sorted by subject and age, by the measures that `preprocess_subject` wrote."""
    flags = Flags(pd.Series(0.0, index=table.index))
    if table.empty:
        return flags
    numbers = "volume", "distance", "mirror_ratio", "step", "offset", "fragments", "scale", "age"
    table = table.astype(dict.fromkeys(numbers, float) | dict.fromkeys(("swapped", "border", "closed"), bool))
    subjects = table["subject"]
    table["log_volume"] = np.log(table["volume"].where((table["volume"] > 0) & table["closed"]))
    table["volume_z"] = robust_z(table["log_volume"], subjects, 0.08)
    table["shape_z"] = robust_z(np.log(table["distance"] + 0.02 * radius), subjects, 0.12)
    table["times"] = table["scale"] / table["scale"].groupby(subjects).first().median()

    flags.add("flipped", table[table["swapped"]], "the left label lies to the right of the right one")
    unlike = table["distance"] > max(1.25 * table["distance"].median(), POOR_FIT * radius)
    if table["mirror_ratio"][table["visit"] == table["anchor"]].median() > HANDED:
        wording = "its mirror image fits the reference better, at {mirror_ratio:.2f} of the distance"
        flags.add("flipped", table[unlike & (table["mirror_ratio"] < MIRRORED)], wording)

    standard = table[table["affine"] != "none"]
    for failed, wording in (
        (standard["shift"] > MAX_SHIFT, "the affine leaves it {shift:.0f} mm from the reference"),
        (standard["rotation"] > MAX_ROTATION, "after the affine it had to be turned by {rotation:.0f}°"),
        (standard["stretch"] > MAX_STRETCH, "the affine stretches one axis {stretch:.1f} times more than another"),
        (np.abs(np.log2(standard["times"])) > 1, "the affine scales volumes {times:.2g} times as much as is usual"),
    ):
        flags.add("alignment", standard[failed], wording)
    adrift = table["offset"] > max(0.5 * radius, 4 * table["offset"].median())
    flags.add("alignment", table[adrift], "it lies {offset:.3g} away from visit {anchor}")

    _flag_jumps(table.drop(index=list(flags.reasons)), flags, radius, threshold)
    wording = "volume {volume:.4g} is outlying (z = {volume_z:.1f})"
    flags.add("volume", table[table["volume_z"].abs() > threshold], wording)
    wording = "distance {distance:.2g} to the reference is outlying (z = {shape_z:.1f})"
    flags.add("shape", table[table["shape_z"] > threshold], wording)
    low, high = table["fragments"].quantile([0.25, 0.75])  # for some structures, several pieces are ordinary
    broken = table["fragments"] > high + max(0.05, 1.5 * (high - low))
    flags.add("fragments", table[broken], "{fragments:.0%} of it lies outside its largest piece")
    flags.add("border", table[table["border"]], MEANINGS["border"])
    if table["closed"].mean() > 0.5:
        flags.add("open", table[~table["closed"]], MEANINGS["open"])
    flags.raise_score(np.fmax(table["volume_z"].abs(), table["shape_z"]))
    return flags


def _flag_jumps(table: pd.DataFrame, flags: Flags, radius: float, threshold: float) -> None:
    """Compare each visit with the one before it, allowing for the time between them."""
    subjects = table["subject"]
    years, change = (table[column].groupby(subjects).diff() for column in ("age", "log_volume"))
    if years.isna().all():
        return
    usual_gap = years[years > 0].median() if (years > 0).any() else 1.0
    allowance = np.sqrt((1 + (years / usual_gap) ** 2) / 2)
    rates = (change / years).where(years > 0.2 * usual_gap)
    usual_rate = rates.median() if rates.notna().any() else 0.0
    own = rates.groupby(subjects)
    expected = own.transform("median").where(own.transform("count") >= 5, usual_rate) * years
    excess = change - expected
    enough = years.count() >= 2 * MIN_SUBJECTS
    volume_z = (
        excess / allowance / (max(_spread((excess / allowance).dropna()), 0.015) if enough and excess.count() else 0.05)
    )

    # `step` was measured from the previous meshed visit, which may have been found faulty since.
    step = np.log(table["step"].where(table.index.to_series().diff() == 1) / allowance + 0.01 * radius)
    shape_z = (step - step.median()) / max(_spread(step), 0.2) if enough and step.count() else 0 * step
    z = np.fmax(volume_z.abs(), shape_z)

    blame, percent = pd.Series(0.0, index=table.index), 100 * np.expm1(excess)
    for _, rows in table[subjects.duplicated(keep=False)].groupby("subject"):
        index = rows.index
        blame[index] = _blame(z[index[1:]].fillna(0).to_numpy(), threshold)
        for at in np.flatnonzero(blame[index] > threshold):
            pair = index[min(max(at, 1), len(index) - 1)]
            other = rows["visit"].iloc[at - 1 if at else 1]
            what = "shape" if not abs(volume_z[pair]) >= shape_z.fillna(0)[pair] else "volume"
            amount = f" ({percent[pair]:+.0f} % beyond the trend)" * (what == "volume")
            beside = excess[index[max(at, 1) : at + 2]]
            alone = len(index) > 2 and (at in (0, len(index) - 1) or beside.prod() < 0)
            gross = (beside.abs() > 0.3).all() and (volume_z[beside.index].abs() > 2 * threshold).all()
            others_agree = (volume_z[index[1:].difference(beside.index)].abs() < threshold).all()
            name = "spike" if alone and gross and others_agree else "jump"
            wording = f"the {what} jumps between this visit and {other}{amount}"
            flags.reasons.setdefault(index[at], {})[name] = wording
    flags.raise_score(blame)


def _blame(z: Array, threshold: float) -> Array:
    """Share out the scores (n − 1,) of consecutive pairs among the n visits.

    A visit between two bad pairs takes the blame for both. A lone bad pair blames its first or last visit of the
    series if it has one, and otherwise its later visit.
    """
    blame = np.r_[0, np.minimum(z[:-1], z[1:]), 0]
    between = blame > threshold
    for pair, score in enumerate(z):
        if not between[pair : pair + 2].any():
            for at in [0, 1] if len(z) == 1 else [pair + (pair > 0)]:
                blame[at] = max(blame[at], score)
    return blame
