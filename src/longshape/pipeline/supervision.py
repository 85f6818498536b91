"""Ties a Snakemake process to a results folder: its records, its lock and what the terminal shows.

Snakemake offers no hook between reading a Snakefile and planning, so this wraps three methods of its `workflow`. That
holds however it was started: by `longshape run`, as plain `snakemake`, or as a module of another workflow.
"""

import json
import os
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

from longshape.core.errors import reported
from longshape.core.progress import BRIEF
from longshape.core.user import settle_user
from longshape.pipeline import internals
from longshape.pipeline.ledger import Records
from longshape.pipeline.lock import locked, unlock
from longshape.pipeline.terminal import shown

_CHATTER = "Assuming unrestricted shared filesystem"
_LACKING = (
    "longshape: warning: this Snakemake has no `{part}`, so the run goes on without the {comfort}. "
    "Install the Snakemake that longshape's envs/constraints.txt names, or a newer longshape."
)


class Supervisor:
    """`folders` holds the results of each use of the workflow; a module may be used several times."""

    def __init__(self, workflow: Any) -> None:
        self.workflow = workflow
        self.folders: list[Path] = []
        self.expected: dict[str, float] = {}  # the seconds of a job, by its rule
        self.lacking = internals.missing(workflow)
        for comfort, parts in self.lacking.items():
            internals.logger.warning(_LACKING.format(part=parts[0], comfort=comfort))
        if internals.RECORDS not in self.lacking:
            internals.replace_persistence(workflow, partial(Records, folders=self.folders))
        if internals.LOCK not in self.lacking:
            self._execute, self._unlock = workflow.execute, workflow.unlock
            workflow.execute, workflow.unlock = self.execute, self.unlock
        self.may_display = internals.DISPLAY not in self.lacking and len(workflow.modifier_stack) == 1
        if internals.DISPLAY not in self.lacking and os.environ.get(BRIEF) and not workflow.output_settings.verbose:
            internals.logger.addFilter(lambda record: not str(record.msg).startswith(_CHATTER))

    def execute(self, executor_plugin: Any, **options: Any) -> Any:
        workflow, executor = self.workflow, executor_plugin.common_settings
        if not workflow.is_main_process:
            return self._execute(executor_plugin, **options)
        # No other run holds the folder, so what a job left unfinished is simply made again.
        workflow.dag_settings.force_incomplete = True
        if executor.dryrun_exec:
            return self._execute(executor_plugin, **options)
        with reported(), ExitStack() as stack:
            for folder in self.folders if workflow.execution_settings.lock else []:
                stack.enter_context(locked(folder, submits_jobs=executor.non_local_exec))
            execute = partial(self._execute, executor_plugin, **options)
            return shown(workflow, self.folders[0], self.expected, execute) if self._has_terminal() else execute()

    def _has_terminal(self) -> bool:
        """It is left to a workflow that uses this one as a module, to Snakemake's logger plugins and to a debugger."""
        workflow = self.workflow
        return self.may_display and not (
            workflow.output_settings.log_handler_settings or workflow.execution_settings.debug
        )

    def unlock(self) -> None:
        with reported():
            for folder in self.folders:
                unlock(folder)
        self._unlock()


def supervise(workflow: Any, results: Path) -> Supervisor:
    """Put a Snakefile's `workflow` in charge of the folder `results`."""
    settle_user()
    if not hasattr(workflow, "longshape_supervisor"):
        workflow.longshape_supervisor = Supervisor(workflow)
    supervisor, folder = workflow.longshape_supervisor, Path(os.path.abspath(results))  # noqa: PTH100
    if folder not in supervisor.folders:
        supervisor.folders.append(folder)
    return supervisor


def protect_json(rules: Any) -> None:
    """Pass parameters that are JSON as they stand: Snakemake would take braces in a user's text for wildcards."""
    for rule in internals.declared_rules(rules).values():
        internals.map_parameters(rule, _protected)


def _protected(value: Any) -> Any:
    with suppress(ValueError):
        if isinstance(value, str) and json.loads(value):
            return lambda wildcards: value
    return value
