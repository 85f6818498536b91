"""The cohort that a config's `cohort` block describes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from longshape.cohort import visits as scans
from longshape.cohort.ages import OLDEST, assign_ages, check_ages
from longshape.cohort.declared import apply_declared
from longshape.cohort.losses import Loss, count_loss
from longshape.cohort.measures import is_stats_table, join_stats_tables
from longshape.cohort.people import Person, gather, read_tables
from longshape.cohort.planned import recon_options, segmented_visits
from longshape.cohort.problems import Problems, some
from longshape.cohort.records import dated_records, note_readings, take_numbers, text_columns, visit_details
from longshape.cohort.sources import read_sheets
from longshape.cohort.subjects import describe, unselected
from longshape.cohort.table import Table
from longshape.cohort.values import DECLARED
from longshape.cohort.visits import Found, Visit
from longshape.core.errors import InputError
from longshape.io.cells import keyword


@dataclass(frozen=True)
class Cohort:
    """A study in tidy tables; docs/cohorts.md describes their columns.

    Attributes
    ----------
    visits : one row a usable scan, sorted by subject, age (years) and visit; paths are absolute, or "".
    subjects : one row for each subject in `visits`; missing is NaN.
    problems : one row for everything set aside or doubtful, the gravest first.
    records : one row for each row of the study's tables that has an age, scanned or not: `subject`, `age`, `visit`,
        `diagnosis`, and the other columns as text, "" where missing. With a selection, only its subjects. Where
        several tables have rows, `source_table` numbers them. `declared_columns` lists those of `cohort.values`.
    details : the rows of `visits`, with `subject`, `visit` and what the tables say of each scan, as text.
    loss : how many scans of these subjects lie on disk and found no row.
    """

    visits: pd.DataFrame
    subjects: pd.DataFrame
    problems: pd.DataFrame
    records: pd.DataFrame = field(default_factory=pd.DataFrame)
    details: pd.DataFrame = field(default_factory=pd.DataFrame)
    loss: Loss = field(default_factory=Loss)


def load_cohort(
    settings: Mapping[str, Any], *, need_scans: bool = True, numbers: Callable[[str], bool] | None = None
) -> Cohort:
    """Read a study's tables and find its scans.

    Parameters
    ----------
    settings : the config's `cohort` block, with or without defaults. With `recon_all`, `path` is the T1 image;
        once the workflow has added `recon_folder`, the visits name the files that recon-all will make there.
    need_scans : if False, a table with neither files nor folders gives its rows as visits, with an empty `path`.
    numbers : says which columns are wanted only in `records`, and as numbers. This is much quicker for thousands.
    """
    problems = Problems()
    sheets = list(read_sheets(settings, problems))
    declared = apply_declared(sheets, settings.get("values") or {}, problems)
    measured = [sheet for sheet in sheets if is_stats_table(sheet)]
    if len(measured) == len(sheets):
        remedy = "Give a table of the subjects and their ages with it"
        raise InputError("this table of FreeSurfer's has folders and no ages", remedy, file=sheets[0].path)
    tables = read_tables([sheet for sheet in sheets if not is_stats_table(sheet)], settings, problems)
    lead, people = tables[0], gather(tables, problems)
    for person in people:
        assign_ages(person, problems)
    check_ages(tables, people, problems)
    if measured:
        tables.append(join_stats_tables(measured, people, settings, problems))
    blocks = {one: take_numbers(one, numbers) for one in tables} if numbers else {}
    visits, on_disk = _find_visits(people, lead, settings, need_scans, problems)
    if not visits:
        raise _nothing_usable(lead, count_loss(on_disk, tables), problems)
    subjects = describe(list(visits), tables, settings, problems)
    baseline = pd.Series([own[0].age for own in visits.values()], name="baseline_age")
    subjects = pd.concat([subjects.iloc[:, :1], baseline, subjects.iloc[:, 1:]], axis=1)
    fewest = settings.get("min_visits") or 1
    left_out = {person.name: f"fewer than {fewest} scans" for person, own in visits.items() if len(own) < fewest}
    unwanted = unselected(subjects, settings.get("select") or {}, lead.path)
    left_out |= unwanted
    loss = count_loss({person: own for person, own in on_disk.items() if person.name not in unwanted}, tables)
    if loss.count:
        problems.add("warning", lead.path, loss.message)
    kept = [(person, visit) for person, own in visits.items() if person.name not in left_out for visit in own]
    if not kept:
        problem = "no subject meets all of `cohort.select` and `cohort.min_visits`"
        raise InputError(problem, loss.message or "Loosen them", file=lead.path)
    for subject, reason in left_out.items():
        problems.add("note", lead.path, f"not selected: {reason}", subject)
    scans.check_cohort([visit for _, visit in kept], lead.path, problems)
    table = pd.DataFrame({name: [getattr(visit, name) for _, visit in kept] for name in scans.VISIT_COLUMNS})
    if (recon := recon_options(settings)) and "recon_folder" in settings:
        table = segmented_visits(table, Path(settings["recon_folder"]), recon["longitudinal"])
    if settings.get("select") or fewest > 1:
        people = [person for person in visits if person.name not in left_out]
    texts = {one: text_columns(one) for one in tables}
    note_readings(people, tables, not on_disk, problems)
    records = dated_records(people, texts, blocks)
    return Cohort(
        table,
        subjects[~subjects["subject"].isin(list(left_out))].reset_index(drop=True),
        problems.frame(excused=left_out),
        records.assign(**{DECLARED: " ".join(map(keyword, declared))}) if declared else records,
        visit_details(kept, texts),
        loss,
    )


def load_records(
    tables: Sequence[str | PathLike[str]],
    reading: Mapping[str, Any] | None,
) -> Cohort:
    """For a command that needs only `records`, with plain numbers as such, and `subjects`.

    `reading` has further settings of `load_cohort`.
    """
    settings = {"columns": {"path": None}, **(reading or {}), "table": [str(table) for table in tables]}
    cohort = load_cohort(settings, need_scans=False, numbers=lambda name: True)
    ages = cohort.records["age"]
    if len(
        wrong := cohort.records[(ages <= -1) | (ages > OLDEST)]
    ):  # if some are months, so are those that look possible
        remedy = "Correct it, or name the column `age_months` or `age_days`"
        problem = f"the age {wrong['age'].iloc[0]:g} is not one in years"
        raise InputError(problem, remedy, file=tables[0], subject=wrong["subject"].iloc[0])
    return cohort


def _find_visits(
    people: list[Person], lead: Table, settings: Mapping[str, Any], need_scans: bool, problems: Problems
) -> tuple[dict[Person, list[Visit]], dict[Person, Found]]:
    """Each subject's usable scans, and all that were found."""
    recon = recon_options(settings)
    if recon and settings.get("freesurfer"):
        raise InputError("`cohort.recon_all` makes the folders that `cohort.freesurfer` gives", "Keep one of the two")
    role = "t1" if recon else "path"
    listed, foldered = any(lead.values.get(role, ())), bool(settings.get("freesurfer"))
    if not (listed or foldered) and (need_scans or recon):
        remedy = f"Add a `{role}` column or `cohort.patterns.{role}`" + (
            "" if recon else ", or set `cohort.freesurfer`"
        )
        raise InputError("nothing says where the scans are", remedy, file=lead.path)
    in_folders = scans.match_folders(people, settings, problems) if foldered else {}
    wanted = f"mri/{settings.get('segmentation') or 'aseg.mgz'}" if foldered else None
    patterned = role in (settings.get("patterns") or {})
    skipped = set(recon["skip"] if recon else ())
    visits, on_disk = {}, {}
    for person in people:
        found = scans.listed_scans(person, lead, role if listed or foldered else None, patterned, problems)
        unlisted = [pair for pair in in_folders.get(person, []) if not (pair[1].record and pair[1].record.get(role))]
        if listed or foldered:
            scans.note_unscanned(person, lead, found + unlisted, problems)
            on_disk[person] = found + unlisted
        found = found + scans.choose_stream(person, unlisted, settings.get("stream") or "auto", problems)
        found = scans.without_skipped(person, found, skipped, problems)
        if own := scans.tidy_visits(person, found, wanted, problems):
            visits[person] = own
    if skipped:
        problems.add(
            "warning", lead.path, f"`cohort.recon_all.skip` lists {some(sorted(skipped))}, which no scan is. Correct it"
        )
    return visits, on_disk


def _nothing_usable(lead: Table, loss: Loss, problems: Problems) -> InputError:
    if loss.count:
        return InputError("no usable scan", loss.message, file=lead.path)
    found = problems.frame().drop_duplicates("severity")
    causes = " ".join(
        f"{'Subject ' + row.subject + ': ' if row.subject else ''}{row.message}" for row in found.itertuples()
    )
    return InputError("no usable scan", f"For example: {causes}" if causes else "Check the table", file=lead.path)
