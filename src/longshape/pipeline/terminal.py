"""What a run shows: its stages and the time left, then its closing lines. Snakemake's own output goes to a log."""

import errno
import os
import sys
import time
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from longshape.core.errors import LongshapeError, StorageError, explained, is_full
from longshape.pipeline.capture import diverted
from longshape.pipeline.closing import Messages, failure_lines, shortened, warning_lines
from longshape.pipeline.display import Display
from longshape.pipeline.internals import Quietness
from longshape.pipeline.ledger import unrecorded
from longshape.pipeline.progress import duration

_UNRECORDED = (
    "results were kept although nothing records their settings ({count} jobs, such as that of {first}). "
    "If the config has changed since they were made, run once with --forceall."
)


def shown(workflow: Any, results: Path, expected: Mapping[str, float], execute: Callable[[], Any]) -> Any:
    """Call `execute`, which runs `workflow`. `expected` gives the seconds that a rule's job is thought to take."""
    log = results / "logs" / "runs" / f"{time.strftime('%Y-%m-%d_%H%M%S')}.log"
    settings, said = workflow.output_settings, Messages()
    verbose = settings.verbose or settings.printshellcmds or settings.debug_dag
    silent = Quietness.ALL in (settings.quiet or ())
    display = None
    try:
        with diverted(log, said.read, echo=verbose) as screen:
            display = Display(workflow, expected, None if verbose or silent else screen)
            with display.following():
                outcome = execute()
    except (Exception, SystemExit) as error:
        if display is None or not (display.tasks or said.errors):
            raise  # no job was planned, and the error speaks for itself
        if not display.failures and not isinstance(error, LongshapeError):  # nothing else explains it
            with suppress(OSError), log.open("a", encoding="utf-8") as stream:
                traceback.print_exception(error, file=stream)
        failures = _failure(explained(error, results), results, display, said)
        advice = "Finished work is kept: the same command continues from here."
        _close([*warning_lines(said.warnings, results / "logs"), *failures, advice, f"Full log: {log}"])
        raise SystemExit(1) from None
    if not silent:
        _close(_success(workflow, results, display, said, log))
    return outcome


def _failure(error: BaseException, results: Path, display: Display, said: Messages) -> list[str]:
    if display.interrupted:
        return ["The run was interrupted."]
    if is_full(results):  # whatever failed first, Snakemake's own files included
        return [f"longshape: error: {StorageError(errno.ENOSPC, results)}"]
    if display.failures:
        return failure_lines(list(display.failures.values()), said)
    if isinstance(error, LongshapeError):
        return [f"longshape: error: {error}"]
    if said.errors:
        return [f"longshape: error: {[*said.errors][-1]}"]
    return [f"The run was stopped: {shortened((display.complaints or [str(error)])[0])}"]


def _success(workflow: Any, results: Path, display: Display, said: Messages, log: Path) -> list[str]:
    report = results / "report.html"
    current = any(str(report) == os.path.abspath(file) for job in workflow.dag.jobs for file in job.output)  # noqa: PTH100
    messages = Messages().read_logs([results / "logs" / "report.log"] if current else [])
    messages.read_logs(name for logs in display.logs.values() for name in logs)  # a cluster's jobs print elsewhere
    warnings = messages.warnings | {text: "" for text in said.warnings if text not in messages.warnings}
    if kept := list(unrecorded(workflow.dag)):
        warnings = {_UNRECORDED.format(count=len(kept), first=kept[0]): ""} | warnings
    if display.tasks:
        lines = [f"Finished in {duration(time.monotonic() - display.began)}. Full log: {log}"]
    else:
        lines = ["Nothing to be done: the results are up to date."]
    where = f"Report: {report}" if current else f"Results: {results}"
    return [*warning_lines(warnings, results / "logs"), *lines, where]


def _close(lines: list[str]) -> None:
    print(*lines, sep="\n", file=sys.stderr)
