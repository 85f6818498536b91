"""A running workflow's stages and the time left, from Snakemake's events."""

import logging
import math
import os
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

from longshape.core.progress import BRIEF
from longshape.pipeline.closing import Failure
from longshape.pipeline.internals import LogEvent, logger
from longshape.pipeline.progress import Task, duration, seconds_left, under_way

_FIRST_REMINDER = 20.0  # seconds
_REMINDER_GROWTH = 1.5  # so that a file gets 24 lines of progress in a week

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
        self.interrupted = False
        self._failed_rules: set[str] = set()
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
                self._fail(record.jobid, Failure(record.rule_name, record.log, record.rule_msg or ""))
            elif str(record.msg).startswith("Terminating processes on user request"):
                self.interrupted = True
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

    def _fail(self, number: int, failure: Failure) -> None:
        """Other jobs may go on for hours, so each rule's first failure is told at once."""
        self.failures[number] = failure
        if task := self.tasks.get(number):
            task.began = None
        if failure.rule not in self._failed_rules and not self.interrupted:
            self._failed_rules.add(failure.rule)
            self._print(self._line(f"A job of {failure.rule} failed", outlook=False))

    def _finish(self, number: int) -> None:
        self.failures.pop(number, None)  # a retry has mended it
        if (task := self.tasks.get(number)) is None:
            return
        task.ended = now = time.monotonic()
        own = [other for other in self.tasks.values() if other.stage == task.stage]
        if all(other.ended is not None for other in own):
            taken = now - min(other.began or now for other in own)
            self._print(self._line(f"{task.stage}: {_jobs(len(own))} done in {duration(taken)}"))

    def _line(self, text: str, outlook: bool = True) -> str:
        now = time.monotonic()
        minutes, seconds = divmod(int(now - self.began), 60)
        left = seconds_left(self.tasks.values(), now)
        rest = f"; about {duration(10 * math.ceil(left / 10))} left" if left and outlook else ""
        return f"[{minutes // 60}:{minutes % 60:02}:{seconds:02}] {text}{rest}"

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
