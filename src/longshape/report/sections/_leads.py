"""Which model answers each question. Another that seems to answer it says what it estimates instead."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from longshape.io.tables import read_result
from longshape.report.blocks import Paragraph

# For each question, the timeline's file that leads, and what the other models then say of themselves.
_LEADS = {
    "timing": (
        "effects.tsv",
        "For a cofactor's effect on the onset and pace of the disease, use the timeline's estimate, which rests on all "
        "measures. Here they are other quantities, of one structure alone: onset is the age at which it reaches its "
        "reference shape, and pace is its speed of change, ageing included.",
    ),
    "forecast": (
        "forecasts.tsv",
        "For a person's forecast, use the timeline's, which rests on all measures. This is a test of another forecast: "
        "that of this structure's mesh, from its own scans alone.",
    ),
    "subgroups": (
        "subtypes.tsv",
        "The study's subgroups are the timeline's subtypes, which differ in where the disease acts across all "
        "structures. These clusters are another division: by the course of this one measure.",
    ),
}


def timeline_leads(results: Path, config: Mapping[str, Any], question: str) -> bool:
    path = results / "timeline" / _LEADS[question][0]
    return config.get("timeline") is not False and path.exists() and len(read_result(path)) > 0


def other_quantity(results: Path, config: Mapping[str, Any], question: str) -> list[Paragraph]:
    """What opens the section of a model that does not lead; nothing if it does."""
    return [Paragraph(_LEADS[question][1])] * timeline_leads(results, config, question)
