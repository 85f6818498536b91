"""The timeline: its courses, their order, the structures together, each person's forecast, and its subtypes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from longshape.core.shapes import Shape
from longshape.io.shapes import read_shape
from longshape.io.tables import read_result
from longshape.report.blocks import Facts, Figure, Paragraph, Section, Table
from longshape.report.sections import _timeline_figures as figures
from longshape.report.sections._structures import read_json
from longshape.report.sections._timeline_explorers import people_explorer, stage_explorers
from longshape.report.sections.timeline_absent import reason_for_none
from longshape.report.style import LEVEL, counted, listed, number, words
from longshape.timeline import summaries
from longshape.timeline.layout import Term
from longshape.timeline.model import Timeline, load_timeline
from longshape.timeline.subtypes import RULE

ORDER = 5
MOST_NOTES, MOST_HEADLINES = 8, 3
OLDEST = 120  # years
UNSTABLE = 0.85
KOVAL_2021 = (
    "Koval I, Bône A, Louis M, et al. (2021). AD Course Map charts Alzheimer's disease progression. "
    "Scientific Reports 11, 8020."
)


def sections(results: Path, config: Mapping[str, Any]) -> list[Section]:
    folder = Path(results, "timeline")
    if config.get("timeline") is False or not (folder / "courses.tsv").exists() or reason_for_none(results, config):
        return []
    timeline, summary = load_timeline(folder), read_json(folder / "summary.json")
    references = {name: Path(results, name, "reference.vtk") for name in summary["structures"]}
    shapes = {name: read_shape(path) for name, path in references.items() if path.exists()}
    shapes = {name: shape for name, shape in shapes.items() if timeline.layout.coordinates[name].patterns.size}
    found = [_timeline(folder, timeline, summary, shapes)]
    if timeline.subtypes:
        found.append(_subtypes(folder, timeline, summary, shapes))
    if (folder / "fit.tsv").exists():
        found.append(_fit(folder, summary))
    block = config.get("timeline")
    if isinstance(block, dict) and block.get("validation", False) is not False:
        found += _validation(Path(results, "timeline_validation"))
    return found


def _timeline(folder: Path, timeline: Timeline, summary: dict[str, Any], shapes: dict[str, Shape]) -> Section:
    order, visits = (read_result(folder / f"{name}.tsv") for name in ("order", "visits"))
    effects, events = summaries.effects(timeline), summary.get("events", [])
    begun = visits.groupby("subject")["begun"].last()
    doubtful = int(begun.between(0.05, 0.95).sum())
    sources = [*map(words, summary["structures"]), *summary["scores"], *["the diagnosis"] * bool(summary["diagnoses"])]
    sources += map(words, events)
    facts = {
        "subjects": f"{summary['subjects']:,}",
        "past the onset at their last visit": f"{(begun > 0.95).sum():,}",
        "uncertain": f"{doubtful:,}",
        "sd of log pace": number(summary["log_acceleration_sd"], 2),
    }
    facts |= {words(kind): f"{count:,}" for kind, count in zip(events, summary.get("event_counts", ()), strict=True)}
    origin = f"It was fitted earlier, on {counted(summary['fitted_on'], 'other subject')}. " * summary["applied"]
    text = (
        f"This is for research, and not for the care of any person. One timeline joins {listed(sources)}. {origin}"
        "Each subject has one onset and one pace (`acceleration`; 1 is the mean). Its stage counts years of disease at "
        f"the mean pace. {summaries.zero(timeline)} Ageing, scanners and a person's own size are set apart."
    )
    doubt = (
        f"The disease may not have begun in {counted(int((begun <= 0.95).sum()), 'subject')}. Such a subject still "
        "gets an onset and a pace, but they are mostly the cohort's: read their wide intervals, and `begun` in "
        "`timeline/visits.tsv`, before the numbers."
    )
    courses = read_result(folder / "courses.tsv")
    blocks = [
        Facts(facts),
        Paragraph(text),
        Figure(
            "timeline_courses",
            figures.overview(courses, order, visits["stage"], summary["diagnoses"]),
            "Left: what the disease adds to each measure, in sd of people without it, with 95 % bands; below, the "
            "stages of the visits. Right: where each is 1 sd off, and where half have each diagnosis. A measure in "
            "which healthy people differ much turns abnormal late, however soon it changes.",
        ),
        Figure(
            "timeline_measures",
            figures.measures(courses, read_result(folder / "measurements.tsv"), visits),
            f"Each measure at its visit's stage, and the course of a typical person held at age "
            f"{summary['mean_age']:.0f}. Crosses lay so far off that they hardly count, as a bad segmentation does.",
        ),
        *stage_explorers(timeline, shapes),
        Paragraph(doubt),
        people_explorer(folder, summary),
        Table(order.assign(measure=order["measure"].map(words)), "The stage at which each is abnormal.", folded=True),
    ]
    if len(effects):
        caption = "The study's estimates of the cofactors' effects on onset and pace, each adjusted for the others."
        blocks.insert(2, Table(effects[["outcome", "term", "estimate", "low", "high", "unit", "p", "q"]], caption))
    notes = summary["notes"]
    warnings = [f"Timeline: {note}" for note in notes[:MOST_NOTES]]
    if len(notes) > MOST_NOTES:
        warnings.append(f"`timeline/summary.json` has {counted(len(notes) - MOST_NOTES, 'further note')}.")
    if not summary["converged"]:
        warnings.append("The timeline's fit was still improving when it ended, so its intervals may be too narrow.")
    people = read_result(folder / "individuals.tsv")
    if open_ := int(((people["onset_age_low"] < 0) | (people["onset_age_high"] > OLDEST)).sum()):
        subjects = counted(open_, "subject")
        warnings.append(f"The timeline's onset is undetermined for {subjects}: its interval passes age 0 or {OLDEST}.")
    method = (
        f"One disease timeline, related to that of Koval et al. (2021), was fitted to {listed(sources)}, with monotone "
        "spline courses, one onset and pace a subject, effects of age, cofactors and scanners, subjects' own levels, "
        "trends and Brownian departures, and Student noise. Its uncertainty came from posterior draws."
    )
    if events:
        method += (
            " Each kind of event had a hazard that depended on stage, pace, age, the cofactors and the scores' "
            "departures, from each subject's first visit on."
        )
    answers = _answers(effects, timeline.layout.terms)
    reached = order.dropna(subset="stage").itertuples()
    stages = [f"{words(row.measure)} ({number(row.stage, 2)})" for row in reached]
    ordered = [f"On the timeline these turn abnormal, at years from onset: {listed(stages)}."] * bool(stages)
    headlines = [*answers, *ordered][:MOST_HEADLINES]
    return Section("Timeline", blocks, warnings, answers + ordered, [method], [KOVAL_2021], headlines)


def _answers(effects: pd.DataFrame, terms: list[Term]) -> list[str]:
    """A sentence for each effect that is found, the surest first; or one that none is."""
    named, sentences = {term.name: term for term in terms}, []
    for row in effects[effects["q"] < LEVEL].sort_values("p").itertuples():
        who, against = _compared(named[row.term])
        values = np.array([row.estimate, row.low, row.high]) * named[row.term].unit
        if row.outcome == "onset_age":
            years, (low, high) = number(abs(values[0]), 2), (number(end, 2) for end in np.sort(np.abs(values[1:])))
            effect = f"begin {years} years {'earlier' if values[0] < 0 else 'later'}{against} ({low} to {high})"
        else:
            factor, low, high = np.exp(values)
            effect = f"progress {factor:.2f} times as fast{against.replace('than', 'as', 1)} ({low:.2f} to {high:.2f})"
        sentences.append(f"On the timeline, {who} {effect}.")
    if len(effects) and not sentences:
        names = listed([f"`{name}`" for name in dict.fromkeys(term.cofactor for term in terms)], "or")
        return [f"The timeline finds no effect of {names} on onset or pace; its table has the intervals."]
    return sentences


def _compared(term: Term) -> tuple[str, str]:
    """Who has the effect, and than whom."""
    if term.level is None:
        return f"those with {number(term.unit, 2)} more of `{term.cofactor}`", ""
    usual = {("apoe4", "carrier"): ("APOE4 carriers", ""), ("sex", "female"): ("women", " than men")}
    against = f" than those with {term.reference}" if term.reference else ""
    return usual.get((term.cofactor, term.level), (f"those with `{term.cofactor}` {term.level}", against))


def _fit(folder: Path, summary: dict[str, Any]) -> Section:
    fit, residuals = (read_result(folder / f"{name}.tsv") for name in ("fit", "residuals"))
    blocks: list[Any] = []
    if len(residuals):
        caption = "How far each measure lies from its course, by stage, with 95 % intervals. The band is negligible."
        blocks.append(Figure("timeline_residuals", figures.residuals(residuals), caption))
    caption = (
        "The share of each measure's change that is its course; and mean absolute errors when a subject's last visit "
        "is forecast from its earlier ones."
    )
    if not summary["applied"]:
        caption += " The courses and the mixed model were fitted with those visits; `timeline.validation` fits without."
    shown = fit[["measure", "course_share", "subjects", "timeline", "mixed_model", "last_value"]]
    blocks.append(Table(shown.assign(measure=shown["measure"].map(words)).rename(columns=words), caption))
    return Section("Timeline: fit", blocks, summary["warnings"], folded=True)


def _subtypes(folder: Path, timeline: Timeline, summary: dict[str, Any], shapes: dict[str, Shape]) -> Section:
    choice = read_result(folder / "subtypes.tsv")
    headings = {"gain": "gain in held-out log-likelihood", "separation": "least separation, sd", "share": "least share"}
    table = Table(choice.rename(columns=headings), RULE)
    method = f"Subtypes were a normal mixture of subjects' change for a year of disease. {RULE}"
    if summary["subtypes"] == 1:
        finding = "No subtypes were found: the subjects do not fall into distinct kinds by where they change."
        return Section("Timeline: subtypes", [Paragraph(finding), table], [], [finding], [method])
    shares = listed([f"{100 * share:.0f}" for share in summary["subtype_shares"]])
    stability = summary["subtype_stability"]
    finding = (
        f"There are {summary['subtypes']} subtypes that differ in where they change, of {shares} % of the subjects. "
        f"When subjects are resampled, {100 * stability:.0f} % keep theirs."
    )
    blocks: list[Any] = [Paragraph(f"{finding} A subject whose scans say little gets probabilities near these shares.")]
    if shapes:
        caption = "How each subtype's change in a year of disease differs from the mean of all."
        blocks.append(Figure("timeline_subtypes", figures.subtype_maps(timeline, shapes), caption))
    assert timeline.subtypes
    rates = {words(name): 100 * pattern[:, 0] for name, pattern in timeline.subtypes.patterns.items()}
    volumes = pd.DataFrame(rates, [f"subtype {k + 1}" for k in range(summary["subtypes"])]).T
    blocks += [
        Table(volumes.rename_axis("structure").reset_index(), "Change of volume, % for a year of disease."),
        Table(read_result(folder / "subtype_cofactors.tsv"), "Means and shares by subtype; p is not corrected."),
        table,
    ]
    warnings = ["The subtypes are unstable: resampling the subjects moves many of them."] * (stability < UNSTABLE)
    return Section("Timeline: subtypes", blocks, warnings, [finding], [method], headlines=[finding])


def _validation(folder: Path) -> list[Section]:
    title = "Timeline: validation"
    if not (folder / "summary.json").exists():
        return []
    summary = read_json(folder / "summary.json")
    if "reason" in summary:
        return [Section(title, [], [f"The timeline could not be validated. In one fold: {summary['reason']}"])]
    tables = {name: read_result(folder / f"{name}.tsv") for name in summary["tables"]}
    errors = tables["errors"].assign(measure=tables["errors"]["measure"].map(words))
    method = (
        f"In {summary['folds']} folds by subject, the timeline was fitted anew and forecast the held-out subjects' "
        "later visits from their first ones. A linear mixed model with the same cofactors and scanners did the same."
    )
    blocks: list[Any] = [Paragraph(method), Table(errors, "Mean absolute errors, and the 95 % intervals' coverage.")]
    findings = []
    if len(errors):
        ratios = errors["timeline"] / errors["mixed_model"]
        findings.append(
            f"For held-out subjects, the timeline's forecast errors are {ratios.min():.2f} to {ratios.max():.2f} times "
            "a mixed model's."
        )
        blocks.insert(1, Figure("timeline_validation", figures.validation(errors), "Errors over the last value's."))
    auc, calibration = (tables.get(name, pd.DataFrame({"measure": []})) for name in ("auc", "calibration"))
    if len(auc) and "measure" in auc:
        for index, (measure, own) in enumerate(auc.groupby("measure", sort=False)):
            caption = (
                f"For {words(measure)}: the AUC by each horizon, and the share who had it against the forecast risk."
            )
            picture = figures.risks(own, calibration[calibration["measure"] == measure])
            blocks.append(Figure(f"timeline_risks_{index + 1}", picture, caption))
            areas = own[own["horizon"] == own["horizon"].max()].set_index("method")["auc"]
            findings.append(
                f"For {words(measure)} within {own['horizon'].max():g} years, the timeline's AUC is "
                f"{areas['timeline']:.2f}, and a Cox model's {areas['cox']:.2f}."
            )
        blocks.append(Table(auc, "AUC and Brier score by each horizon, weighted for censoring.", folded=True))
        method += " Risks were compared with those of cause-specific Cox models of age, last values and cofactors."
    narrow = errors["measure"][errors["coverage"] < 0.95 - 2.5 * (0.05 / errors["subjects"]) ** 0.5 - 0.02].tolist()
    warnings = [f"The timeline's forecast intervals are too narrow for {listed(narrow)}."] * bool(narrow)
    return [Section(title, blocks, warnings, findings, [method], headlines=findings[:1])]
