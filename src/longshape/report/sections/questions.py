"""The answer to each of the researcher's own questions."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from longshape.analysis.questions.answer import RECORD, TABLES
from longshape.io.tables import read_result
from longshape.report.blocks import Facts, Paragraph, Section, Table
from longshape.report.sections import _question_figures as figures
from longshape.report.sections._structures import read_json
from longshape.report.sections.cofactors import BENJAMINI
from longshape.report.style import LEVEL, counted, listed, number, words

ORDER = 3
MOST_HEADLINES = 2
REFERENCES = [
    "Bates D, Mächler M, Bolker B, Walker S (2015). Fitting linear mixed-effects models using lme4. Journal of "
    "Statistical Software 67(1), 1–48.",
    "Kuznetsova A, Brockhoff PB, Christensen RHB (2017). lmerTest package: tests in linear mixed effects models. "
    "Journal of Statistical Software 82(13), 1–26.",
    BENJAMINI,
]
PUSTEJOVSKY = (
    "Pustejovsky JE, Tipton E (2018). Small-sample methods for cluster-robust variance estimation and hypothesis "
    "testing in fixed effects models. Journal of Business and Economic Statistics 36, 672–683."
)


def sections(results: Path, config: Mapping[str, Any]) -> list[Section]:
    folders = [results / "questions" / name for name in config.get("questions", ())]
    return [question_section(folder) for folder in folders if (folder / RECORD).exists()]


def question_section(folder: Path) -> Section:
    record, name = read_json(folder / RECORD), folder.name
    tables = {own: read_result(folder / f"{own}.tsv", ["outcome", "term", "group"]) for own in TABLES}
    effects, outcomes, lost = tables["effects"], tables["outcomes"], tables["left_out"]
    shown = effects[effects["term"].isin(list(record["terms"]))]
    shown = shown.assign(best_p=shown["robust_p"].fillna(shown["p"])).sort_values("best_p", kind="stable")
    facts = {"outcomes fitted": effects["outcome"].nunique(), **outcomes[["subjects", "visits"]].max()}
    scanners = [f"`{column}`" for column in record["scanners"]]
    allowed = f" The effects of {listed(scanners)} are allowed for." * bool(scanners)
    section = Section(f"Question {name}", [Facts({key: f"{own:,}" for key, own in facts.items()})])
    section.blocks.append(
        Paragraph(f"The formula is `{record['formula'].replace('`', '')}`. {record['words']}{allowed}")
    )
    section.findings = [_finding(own, record["terms"][term]) for term, own in shown.groupby("term", sort=False)]
    section.headlines = [f"Question `{name}`: {text}" for text in section.findings[:MOST_HEADLINES]]
    for note in record["notes"]:
        if "singular fit" in note:
            section.blocks.append(Paragraph(note))
        else:
            section.warnings.append(f"Question {name}: {note}")
    if len(shown):
        section.blocks.append(figures.forest(name, shown, record))
    for place, (outcome, fitted) in enumerate(tables["fitted"].groupby("outcome", sort=False), 1):
        courses = tables["courses"][tables["courses"]["outcome"] == outcome]
        if fitted["years"].max() > 0:
            section.blocks.append(figures.courses(f"{name}_{place}", fitted, courses, record["units"][outcome]))
        section.blocks.append(figures.residuals(f"{name}_{place}", fitted, record["units"][outcome]))

    columns = ["outcome", "term", "estimate", "low", "high", "unit", "robust_p", "p", "q", "subjects", "visits"]
    rows = pd.concat([shown, effects.drop(shown.index)])[columns].dropna(axis=1, how="all")
    rows = rows.rename(columns={"robust_p": "p_robust", "p": "p_model", "low": "95 % low", "high": "95 % high"})
    caption = (
        f"Every term, from `questions/{name}/effects.tsv`. The model's p is what lme4 with lmerTest gives. `q` is the "
        "false discovery rate over a term's outcomes. The effects are associations, not causes."
    )
    section.blocks.append(Table(rows, caption, folded=True))
    if len(odd := outcomes.dropna(subset=["reason", "note"], how="all").drop(columns="singular")):
        caption = "Outcomes that were not fitted, with the reason, and those with a note."
        section.blocks.append(Table(odd.dropna(axis=1, how="all"), caption, folded=True))
    if len(lost):
        section.blocks.append(Table(lost, f"Who was left out and why, from `questions/{name}/left_out.tsv`.", True))
    else:
        section.blocks.append(Paragraph("Nobody was left out: each outcome was fitted on all the visits that have it."))
    section.methods = [_method(name, record, scanners, effects["outcome"].nunique())]
    section.blocks.append(Paragraph(f"Methods. {section.methods[0]}"))
    section.references = REFERENCES + [PUSTEJOVSKY] * record["robust"]
    return section


def _finding(rows: pd.DataFrame, term: str) -> str:
    """Of one term, by its clearest outcome, which is the first row."""
    row, clear = rows.iloc[0], int((rows["q"] < LEVEL).sum())
    size = f"{number(row['estimate'])} {row['unit']} (95 % interval {number(row['low'])} to {number(row['high'])}"
    text = f"For {words(row['outcome'])}, {term} is {size}; q = {number(row['q'], 2)})."
    if len(rows) > 1:
        return f"{text} It is clear in {clear or 'none'} of the {len(rows):,} outcomes."
    return text + " The data do not settle its sign." * (not clear)


def _method(name: str, record: Mapping[str, Any], scanners: list[str], count: int) -> str:
    errors = (
        "Intervals and tests used cluster-robust (CR2) errors by subject with Satterthwaite's degrees of freedom "
        "(Pustejovsky and Tipton, 2018)."
        if record["robust"]
        else "Intervals and tests used the model's errors with Satterthwaite's degrees of freedom (Kuznetsova et al., "
        "2017), since subjects are not the only grouping factor."
    )
    return (
        f"For the question {name}, a linear mixed model (Bates et al., 2015) with the formula "
        f"`{record['formula'].replace('`', '')}`{f' and terms for {listed(scanners)}' * bool(scanners)} was fitted by "
        f"REML to {'each of ' * (count > 1)}{counted(count, 'outcome')}, on the visits that had it and every term. "
        f"Years count from each subject's first visit. {errors}"
        + " The false discovery rate was controlled over each term's outcomes (Benjamini and Hochberg, 1995)."
        * (count > 1)
    )
