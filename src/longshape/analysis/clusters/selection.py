"""The jobs of a grid of mixtures: their scenarios, the table of BICs, the best model, and agreement with groups."""

import json
import logging
import shutil
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from longshape.analysis.clusters.agreement import Agreement, agreement
from longshape.analysis.clusters.confounds import confound_table, confound_warnings
from longshape.io.atomic import atomic_folder
from longshape.io.tables import read_result, write_table
from longshape.stats.levels import level

log = logging.getLogger(__name__)
FEWEST = 2  # subjects, below which a cluster counts as emptied
_SAMPLING_ERROR = 5.0  # of a fit's log-likelihood

SCORES = "scores"  # the folder of the scores' mixtures


def job_scenario(planned: str, subjects: Collection[str]) -> dict[str, Any]:
    """The fields of a planned scenario (JSON), less the labels of subjects that quality control has since excluded."""
    scenario = json.loads(planned)
    for subject in sorted(set(scenario["labels"]) - set(subjects)):
        log.warning("warning: subject %s has a fixed label but no usable visit, and is left out", subject)
        del scenario["labels"][subject]
    return scenario


def bic_table(folders: Sequence[Path]) -> pd.DataFrame:
    """A row for each model folder `<mixture>/seed_<n>`, by rising BIC.

    `best` marks the lowest BIC among the fits with no emptied cluster and not `too_few`, or among all if there is none.
    A fit has too few clusters if the subjects' slopes fall into more directions: if a larger one, which is not emptied,
    has a positive `change_bic_gain`.
    """
    rows = []
    for folder in folders:
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        settings, sizes = summary["settings"], [own["subjects"] for own in summary["clusters"]]
        rows.append(
            {
                "mixture": folder.parent.name,
                "scenario": settings["scenario"] if len(sizes) > 1 else "single",
                "clusters": len(sizes),
                **{name: settings[name] for name in ("pieces", "seed")},
                **{name: summary[name] for name in ("bic", "log_likelihood", "parameters", "converged")},
                "sizes": " + ".join(map(str, sizes)),
                "emptied": sum(size < FEWEST for size in sizes),
                "change_bic_gain": summary.get("change_bic_gain"),
            }
        )
    table = pd.DataFrame(rows).sort_values(["bic", "mixture", "seed"], ignore_index=True)
    table["change_bic_gain"] = table["change_bic_gain"].astype(float)
    shown = table["clusters"][(table["change_bic_gain"] > 0) & (table["emptied"] == 0)]
    table["too_few"] = table["clusters"] < max(shown, default=1)
    best = _passed_over(table).idxmin()
    table.insert(6, "bic_above_best", table["bic"] - table["bic"][best])
    return table.assign(best=table.index == best)


def best_restarts(table: pd.DataFrame) -> pd.DataFrame:
    """The row of each mixture in a `bic_table`, chosen and ordered by the rule that marks the best."""
    return table.loc[_passed_over(table).sort_values(kind="stable").index].drop_duplicates("mixture")


def _passed_over(table: pd.DataFrame) -> pd.Series:
    return 2 * (table["emptied"] > 0) + table.get("too_few", False)


def worse_than_contained(table: pd.DataFrame) -> list[str]:
    """A sentence for each mixture of a `bic_table` whose likelihood is clearly below that of one cluster."""
    best = table.loc[table.groupby("mixture")["log_likelihood"].idxmax()]
    return [
        f"`{row.mixture}` fits worse than `{single.mixture}`, by {single.log_likelihood - row.log_likelihood:.0f} in "
        "log-likelihood; it may have stopped at a poor optimum, so try more restarts."
        for row in best.itertuples()
        for single in best[(best["clusters"] == 1) & (best["pieces"] <= row.pieces)].itertuples()
        if single.log_likelihood - row.log_likelihood > _SAMPLING_ERROR
    ]


def fit_folder(fits: Path, row: Any) -> Path:
    """The model folder of a row of the BIC table."""
    return fits / row.mixture / f"seed_{row.seed}"


def known_groups(subjects: pd.DataFrame, column: str | None) -> pd.Series:
    """The group of each subject that has one, as text, by subject."""
    if column not in subjects.columns:
        return pd.Series(dtype=object)
    groups = pd.Series(subjects[column].map(level).to_numpy(), subjects["subject"], name=column)
    return groups[groups != ""]


def agreement_table(fits: Path, table: pd.DataFrame, groups: pd.Series, baseline: pd.DataFrame | None) -> pd.DataFrame:
    """How each mixture's best restart, and each baseline, agrees with `groups`; no rows if these are fewer than two."""
    found = {
        row.mixture: read_result(fit_folder(fits, row) / "individuals.tsv").set_index("subject")["cluster"]
        for row in best_restarts(table).itertuples()
        if row.clusters > 1
    }
    found |= {} if baseline is None else dict(baseline.set_index("subject").items())
    rows = [(name, *agreement(labels, groups.reindex(labels.index))) for name, labels in found.items()]
    return pd.DataFrame(rows if groups.nunique() > 1 else [], columns=["method", *Agreement._fields])


def choose(
    folders: Sequence[Path],
    groups: pd.Series,
    baseline: pd.DataFrame | None,
    out: Path,
    scanners: pd.DataFrame | None = None,
) -> None:
    """Write `bic.tsv`, `agreement.tsv`, the `groups.tsv` that it compares with, `confounds.tsv` and the folder `best`.

    `scanners` has `subject` and the scanner columns, with a row a visit, sorted by age.
    """
    table, fits = bic_table(folders), folders[0].parents[1]
    for row in table[table["emptied"] > 0].itertuples():
        log.warning("warning: a cluster of %s emptied with seed %d (%s subjects)", row.mixture, row.seed, row.sizes)
    chosen = {row.mixture: fit_folder(fits, row) for row in best_restarts(table).itertuples()}
    confounds = confound_table(chosen, scanners)
    for text in *worse_than_contained(table), *confound_warnings(confounds, next(iter(chosen))):
        log.warning("warning: %s", text)
    write_table(out / "bic.tsv", table)
    write_table(out / "confounds.tsv", confounds)
    write_table(out / "agreement.tsv", agreement_table(fits, table, groups, baseline))
    write_table(out / "groups.tsv", pd.DataFrame({"subject": groups.index, "group": groups.to_numpy()}))
    with atomic_folder(out / "best") as scratch:
        shutil.copytree(fit_folder(fits, table[table["best"]].iloc[0]), scratch, dirs_exist_ok=True)
