"""Why a run has no timeline."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from longshape.io.tables import read_result
from longshape.report.blocks import Paragraph, Section
from longshape.report.sections._structures import has_cohort, read_json
from longshape.timeline.requirements import NoTimelineError, require_follow_up

ORDER = 90


def sections(results: Path, config: Mapping[str, Any]) -> list[Section]:
    reason = config.get("timeline") is not False and reason_for_none(results, config)
    if not reason:
        return []
    text = f"This cohort has no timeline. {reason}"
    summary = Path(results, "timeline", "summary.json")
    warned = "timeline" in config or (summary.exists() and read_json(summary).get("failed"))
    return [Section("Timeline", [], [text]) if warned else Section("Timeline", [Paragraph(text)])]


def reason_for_none(results: Path, config: Mapping[str, Any]) -> str:
    """Empty if the run has a timeline. A cohort that was ruled out while planning has no folder, or a stale one."""
    tables = [Path(results, "cohort", f"{name}.tsv") for name in ("visits", "records")]
    block = config.get("timeline")
    saved = isinstance(block, dict) and "saved" in block
    summary = Path(results, "timeline", "summary.json")
    if has_cohort(config) and not saved and all(path.exists() for path in tables):
        visits, records = (read_result(path).fillna({"diagnosis": ""}) for path in tables)
        rows = [visits] if not summary.exists() else [visits, records]
        try:
            require_follow_up(pd.concat([table[["subject", "age"]] for table in rows if len(table)]), records)
        except NoTimelineError as reason:
            return str(reason)
    return read_json(summary).get("reason", "") if summary.exists() else ""
