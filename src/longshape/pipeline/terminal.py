"""What a run shows: its stages and the time left, then its closing lines. Snakemake's own output goes to a log."""

import logging
import math
import os
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

from snakemake.logging import logger
from snakemake.settings.enums import Quietness
from snakemake_interface_logger_plugins.common import LogEvent

from longshape.core.errors import LongshapeError, explained
from longshape.core.progress import BRIEF
from longshape.pipeline.capture import diverted
from longshape.pipeline.closing import Failure, Messages, failure_lines, warning_lines
from longshape.pipeline.progress import Task, duration, seconds_left, under_way

_FIRST_REMINDER = 20.0  # seconds
_REMINDER_GROWTH = 1.5  # so that a file gets 24 lines of progress in a week
_UNRECORDED = (
    "results were kept although nothing records their settings ({count} jobs, such as that of {first}). "
    "If the config has changed since they were made, run once with --forceall."
)

# A stage is a file of rules, and is called by that file's name unless it is here.
_STAGES = {
    "demo": "Synthetic cohort",
    "recon": "FreeSurfer",
    "preprocess": "Meshes",
    "folds": "Models of folds",
    "validation": "Held-out subjects",
    "hgm": "HGM",
    "provenance": "Report",
}


def stage_of(rule: Any) -> str:
    name = Path(str(rule.snakefile)).stem
    return _STAGES.get(name, name.replace("_", " ").capitalize())


class Display(logging.Handler):
    """Follows Snakemake's events. A terminal gets a line that updates itself, and a file ever rarer reminders."""

    def __init__(self, workflow: Any, expected: Mapping[str, float], screen: TextIO | None) -> None:
        super().__init__()
        self.workflow = workflow
        self.expected = expected
        self.screen = screen
        self.live = screen is not None and screen.isatty() and os.environ.get("TERM") != "dumb"
        self.began = time.monotonic()
        self.tasks: dict[int, Task] = {}
        self.logs: dict[int, list[str]] = {}
        self.failures: dict[int, Failure] = {}
        self.complaints: list[str] = []
        self._planned = 0
        self._guard = threading.RLock()

    def emit(self, record: Any) -> None:
        event = getattr(record, "event", None)
        with self._guard:
            if event == LogEvent.RUN_INFO:
                self._introduce(record.getMessage())
            elif event == LogEvent.JOB_INFO:
                self._start(record.jobid, record.log)
            elif event == LogEvent.JOB_FINISHED:
                self._finish(record.job_id)
            elif event == LogEvent.JOB_ERROR:
                self.failures[record.jobid] = Failure(record.rule_name, record.log, record.rule_msg or "")
                if task := self.tasks.get(record.jobid):
                    task.began = None
            elif record.levelno >= logging.ERROR:
                self.complaints.append(record.getMessage())

    def _introduce(self, table: str) -> None:
        self._plan()
        if not os.environ.get(BRIEF):
            self._print(table)
        stages = dict.fromkeys(task.stage for task in self.tasks.values())
        self._print(f"{_jobs(len(self.tasks))} to run: {', '.join(stages)}")

    def _plan(self) -> None:
        """List the jobs, again whenever a checkpoint has changed them."""
        workflow, dag = self.workflow, self.workflow.dag
        self._planned = len(dag)
        order = {rule.name: position for position, rule in enumerate(workflow.rules)}
        tasks = {}
        for job in sorted(dag.needrun_jobs(), key=lambda job: order[job.rule.name]):
            if job.output:
                room = workflow.cores // max(job.threads, 1) if workflow.local_exec else workflow.nodes
                new = Task(stage_of(job.rule), job.rule.name, self.expected.get(job.rule.name, 1.0), max(room or 1, 1))
                tasks[dag.jobid(job)] = self.tasks.get(dag.jobid(job), new)
        self.tasks = {number: task for number, task in self.tasks.items() if task.ended is not None} | tasks

    def _start(self, number: int, logs: list[str]) -> None:
        if self._planned != len(self.workflow.dag) or number not in self.tasks:
            self._plan()
        self.logs[number] = logs
        if task := self.tasks.get(number):
            task.began = time.monotonic()

    def _finish(self, number: int) -> None:
        self.failures.pop(number, None)  # a retry has mended it
        if (task := self.tasks.get(number)) is None:
            return
        task.ended = now = time.monotonic()
        own = [other for other in self.tasks.values() if other.stage == task.stage]
        if all(other.ended is not None for other in own):
            taken = now - min(other.began or now for other in own)
            self._print(self._line(f"{task.stage}: {_jobs(len(own))} done in {duration(taken)}"))

    def _line(self, text: str) -> str:
        now = time.monotonic()
        minutes, seconds = divmod(int(now - self.began), 60)
        left = seconds_left(self.tasks.values(), now)
        outlook = f"; about {duration(10 * math.ceil(left / 10))} left" if left else ""
        return f"[{minutes // 60}:{minutes % 60:02}:{seconds:02}] {text}{outlook}"

    def _print(self, text: str, end: str = "\n") -> None:
        if self.screen is not None:
            with suppress(OSError):  # a closed terminal must not end the run
                self.screen.write("\r\x1b[K" * self.live + text + end)
                self.screen.flush()

    def _width(self) -> int:
        with suppress(OSError):
            return (self.screen is not None and os.get_terminal_size(self.screen.fileno()).columns) or 80
        return 80

    def _tick(self, stopped: threading.Event) -> None:
        due = _FIRST_REMINDER
        while not stopped.wait(1):
            with self._guard:
                elapsed = time.monotonic() - self.began
                if not (self.live or elapsed >= due) or not (running := under_way(self.tasks.values())):
                    continue
                if self.live:
                    self._print(self._line(running)[: self._width() - 1], end="")
                else:
                    self._print(self._line(running))
                    due = elapsed * _REMINDER_GROWTH

    @contextmanager
    def following(self) -> Iterator[None]:
        stopped = threading.Event()
        ticker = threading.Thread(target=self._tick, args=[stopped], daemon=True)
        logger.addHandler(self)
        ticker.start()
        try:
            yield
        finally:
            logger.removeHandler(self)
            stopped.set()
            ticker.join()
            self._print("", end="")


def _jobs(count: int) -> str:
    return f"{count} job{'s' * (count != 1)}"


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
        with suppress(OSError), log.open("a", encoding="utf-8") as stream:
            traceback.print_exception(error, file=stream)
        failures = failure_lines(
            list(display.failures.values()), said, _reason(explained(error, results), display, said)
        )
        advice = "Finished work is kept: the same command continues from here."
        _close([*warning_lines(said.warnings, log.parent), *failures, advice, f"Full log: {log}"])
        raise SystemExit(1) from None
    if not silent:
        _close(_success(workflow, results, display, said, log))
    return outcome


def _reason(error: BaseException, display: Display, said: Messages) -> str:
    """Why a run ended although no job failed."""
    if isinstance(error, LongshapeError):
        return f"longshape: error: {error}"
    if said.errors:
        return f"longshape: error: {[*said.errors][-1]}"
    return f"The run was stopped: {' '.join((display.complaints or [str(error)])[0].split())[:600]}"


def _success(workflow: Any, results: Path, display: Display, said: Messages, log: Path) -> list[str]:
    report = results / "report.html"
    current = any(str(report) == os.path.abspath(file) for job in workflow.dag.jobs for file in job.output)  # noqa: PTH100
    messages = Messages().read_logs([results / "logs" / "report.log"] if current else [])
    messages.read_logs(name for logs in display.logs.values() for name in logs)  # a cluster's jobs print elsewhere
    warnings = [*(messages.warnings | said.warnings)]
    if unrecorded := list(workflow.persistence.unrecorded()):
        warnings.insert(0, _UNRECORDED.format(count=len(unrecorded), first=unrecorded[0]))
    if display.tasks:
        lines = [f"Finished in {duration(time.monotonic() - display.began)}. Full log: {log}"]
    else:
        lines = ["Nothing to be done: the results are up to date."]
    return [*warning_lines(warnings, log.parent), *lines, f"Report: {report}" if current else f"Results: {results}"]


def _close(lines: list[str]) -> None:
    print(*lines, sep="\n", file=sys.stderr)
