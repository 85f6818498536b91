"""What the cofactors have to do with pace, onset age and shape."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from longshape.analysis.statistics.cofactors import TIMING
from longshape.analysis.statistics.study import read_tests, study_tests
from longshape.io.tables import read_result
from longshape.report.blocks import Block, Paragraph, Section, Table
from longshape.report.sections import _cofactor_figures as figures
from longshape.report.sections._leads import other_quantity, timeline_leads
from longshape.report.sections._places import named
from longshape.report.sections._structures import Structure, grouping, read_json, structures, with_group_names
from longshape.report.style import LEVEL, listed, number, words

ORDER = 40
MOST_HEADLINES = 2
BENJAMINI = (
    "Benjamini Y, Hochberg Y (1995). Controlling the false discovery rate: a practical and powerful approach to "
    "multiple testing. Journal of the Royal Statistical Society B 57, 289–300."
)
FREEDMAN = (
    "Freedman D, Lane D (1983). A nonstochastic interpretation of reported significance levels. Journal of Business "
    "and Economic Statistics 1, 292–298."
)
_PARAMETERS = {"acceleration": "pace", "onset_age": "onset age", "sources": "shape"}
_TITLES = {
    "main": "Main tests",
    "levels": "Tests across all levels",
    "ranks": "Rank tests, unadjusted",
    "sources": "Single sources",
    "diagnosis": "Onset age against age at diagnosis",
}


def sections(results: Path, config: Mapping[str, Any]) -> list[Section]:
    tested = structures(results, config, "cofactors.json")
    study = study_tests(results, [structure.folder.name for structure in tested], maps=False)
    found = {own.folder.name: _section(own, study[study["structure"] == own.folder.name], config) for own in tested}
    if timeline_leads(results, config, "timing"):
        study = study[study["parameter"] == "sources"]
        for section in found.values():
            section.blocks[:0] = other_quantity(results, config, "timing")
            section.results = {label: text for label, text in section.results.items() if label.startswith("Shape")}
    _add_headlines(found, study)
    return list(found.values())


def _add_headlines(found: Mapping[str, Section], study: pd.DataFrame) -> None:
    """Each cofactor's clearest effect in the whole study, with the others counted; then those that have none."""
    clear = study[study["q"] < LEVEL].sort_values("p", kind="stable")
    cofactors = clear["cofactor"].unique()
    for cofactor in cofactors[:MOST_HEADLINES]:
        own = clear[clear["cofactor"] == cofactor]
        sized = own[own["parameter"] != "sources"]  # an effect on pace or onset has a size that can be quoted
        row = next((sized if len(sized) else own).itertuples())
        counts = own.groupby("parameter")["structure"].nunique()
        if len(found) > 1:
            parts = [f"{name} in {counts[key]}" for key, name in _PARAMETERS.items() if key in counts]
            more = f" It goes with {listed(parts)} of the {len(found)} structures."
        else:
            parts = [name for key, name in _PARAMETERS.items() if key in counts and key != row.parameter]
            more = f" It also goes with {listed(parts)}." * bool(parts)
        found[row.structure].headlines.append(_sentence(words(row.structure), row) + more)
    rest = [f"`{name}`" for name in cofactors[MOST_HEADLINES:]]
    none = [f"`{name}`" for name in study["cofactor"].unique() if name not in cofactors]
    closing = [f"There are effects of {listed(rest)} too."] * bool(rest)
    whose = "structure's shape" if set(study["parameter"]) == {"sources"} else "structure"
    closing += [f"No {whose} shows a clear effect of {listed(none, 'or')}, which does not rule one out."] * bool(none)
    if closing:
        last = [section for section in found.values() if section.headlines] or list(found.values())
        last[-1].headlines.append(" ".join(closing))


def _section(structure: Structure, corrected: pd.DataFrame, config: Mapping[str, Any]) -> Section:
    """`corrected` are its main tests, with `q` across all structures."""
    record = read_json(structure.folder / "cofactors.json")
    tests = read_tests(structure.folder / "cofactors.tsv")
    section = Section(f"Cofactors: {structure.name}", [], record["warnings"])
    main, diagnosis = (tests[tests["family"] == family] for family in ("main", "diagnosis"))
    subjects = read_result(structure.folder.parent / "cohort" / "subjects.tsv").set_index("subject")
    if len(main):
        section.blocks += [Paragraph(_guide(record)), figures.effects(structure, main), _table(tests, "main", record)]
        section.blocks += figures.modes(*named(structure, config), tests, subjects)
        section.findings += _findings(structure.name, corrected)
        for parameter, tests_of in corrected.groupby("parameter"):
            names = tests_of["cofactor"][tests_of["q"] < LEVEL].unique()
            section.results[f"{_PARAMETERS[str(parameter)].capitalize()} goes with"] = (
                ", ".join(names) or "none clearly"
            )
        section.blocks += _by_group(structure, record)
        section.methods, section.references = [_method(record, main)], [BENJAMINI, FREEDMAN]
    else:
        section.blocks.append(Paragraph("No cofactor was tested. Name columns of the cohort in `cofactors`."))
    if len(diagnosis):
        section.blocks.append(figures.diagnosis(structure, diagnosis, subjects))
    section.blocks += [_table(tests, family, record) for family in record["families"] if family != "main"]
    return section


def _guide(record: Mapping[str, Any]) -> str:
    pace, onset = (f"{100 * record['reliability'][name]:.0f} %" for name in TIMING)
    size = (
        "They rest on each subject's own visits, so a short follow-up widens their intervals and does not shrink them."
        if record.get("unshrunk")
        else "In the papers' model, estimates of single subjects are drawn towards the mean, and their effects with "
        f"them: expect those on pace to be about {pace} of their true size, and those on onset age about {onset}."
    )
    return (
        "An effect is the first level minus the second, or the change for one unit of a number. `q` is the false "
        "discovery rate within a table; the summary corrects across all structures. The effects are associations, not "
        f"causes. {size} The effect on `sources` is the length of a shift in shape, which is above zero even by "
        "chance: judge it by its `q`."
    )


def _by_group(structure: Structure, record: Mapping[str, Any]) -> list[Block]:
    path = structure.folder / "cofactors_by_group.tsv"
    notes: list[Block] = [Paragraph(" ".join(lines)) for lines in [record.get("untested_in_groups")] if lines]
    if not path.exists() or not len(rows := read_tests(path)):
        return notes
    caption = (
        f"The main tests within each {grouping(rows)}. An effect that shows only when the groups are pooled may be "
        "one on who is ill, not on the course of the illness."
    )
    return [Table(_shown(rows.assign(group=with_group_names(rows)["group"])), caption, folded=True), *notes]


def _table(tests: pd.DataFrame, family: str, record: Mapping[str, Any]) -> Table:
    rows = tests[tests["family"] == family]
    caption = f"{_TITLES[family]}. The family is {record['families'][family]} ({rows['p'].count()} tests)."
    caption += _adjustment(rows) if family == "main" else ""
    return Table(_shown(rows), caption, folded=True)


def _shown(rows: pd.DataFrame) -> pd.DataFrame:
    intervals = [
        "" if pd.isna(low) else f"{number(low, 2)} to {number(high, 2)}".replace(" ", "\N{NO-BREAK SPACE}")
        for low, high in zip(rows["effect_low"], rows["effect_high"], strict=True)
    ]
    shown = rows.assign(
        parameter=rows["parameter"].str.replace("acceleration", "pace").str.replace("_", " "),
        cofactor=[figures.contrast(row) for row in rows.itertuples()],
        **{"95 % interval": intervals if any(intervals) else None},
    )
    columns = ["group", "parameter", "cofactor", "effect", "95 % interval", "unit", "n", "p", "q"]
    return shown.reindex(columns=columns).dropna(axis=1, how="all").rename(columns={"n": "subjects"})


def _adjustment(rows: pd.DataFrame) -> str:
    others = rows.drop_duplicates("cofactor").dropna(subset="adjusted_for")
    names = set(rows["cofactor"])
    if len(others) == len(names) and all(
        {row.cofactor, *row.adjusted_for.split(", ")} == names for row in others.itertuples()
    ):
        return " Each is adjusted for the others."
    parts = [f"`{row.cofactor}` for {row.adjusted_for}" for row in others.itertuples()]
    return f" Adjusted: {'; '.join(parts)}." if parts else ""


def _claim(name: str, row: Any) -> str:
    levels = pd.notna(row.level)
    if row.parameter == "sources":
        return f"At the same stage of the course, the shape of the {name} differs with `{row.cofactor}`"
    step = f"for each{row.unit.partition(' per')[2]}"
    who = f"when `{row.cofactor}` is {row.level} rather than {row.reference}" if levels else step
    if row.parameter == "onset_age":
        size = f"{number(abs(row.effect), 2)} years {'earlier' if row.effect < 0 else 'later'}"
        return f"On its own course, the {name} reaches the reference shape {size} {who}"
    size = f"{'slower' if row.effect < 0 else 'faster'}, by {number(100 * abs(row.effect), 2)} % of the mean pace,"
    return f"On its own course, the {name} changes {size} {who}"


def _sentence(name: str, row: Any) -> str:
    return f"{_claim(name, row)} (q = {number(row.q, 2)}, {row.n} subjects)."


def _findings(name: str, main: pd.DataFrame) -> list[str]:
    found = main[main["q"] < LEVEL]
    sentences = [_sentence(name, row) for row in found.itertuples()]
    if others := [f"`{cofactor}`" for cofactor in main["cofactor"].unique() if cofactor not in set(found["cofactor"])]:
        sentences.append(
            f"Tests on the {name} show no clear effect of {listed(others, 'or')}, which does not rule one out."
        )
    return sentences


def _method(record: Mapping[str, Any], main: pd.DataFrame) -> str:
    settings = record["settings"]
    how = (
        "from unshrunk slopes and levels, allowing for stage, age and diagnosis at entry, with robust errors"
        if record.get("unshrunk")
        else "by least squares (statsmodels)"
    )
    mutual = settings["mutual_adjustment"] and main["cofactor"].nunique() > 1
    adjusted = [f"the others (unless over {100 * settings['max_missing']:g} % of its subjects lacked them)"] * mutual
    adjusted += settings["confounders"]
    shape = (
        " The sources were related to each cofactor by two-block partial least squares, with p-values from "
        f"{settings['permutations']:,} permutations (Freedman and Lane, 1983; seed {settings['seed']})."
    )
    return (
        f"Pace and onset age were regressed on {listed(main['cofactor'].unique().tolist())} {how}, "
        f"on complete cases{f', each adjusted for {listed(adjusted)}' * bool(adjusted)}, and compared "
        f"between levels by Mann-Whitney tests.{shape * ('pls' in set(main['test']))} Tests were two-sided, and the "
        "false discovery rate was controlled across the structures, within each family of tests "
        "(Benjamini and Hochberg, 1995)."
    )
