"""What each result was computed from, kept in the results folder.

Snakemake keeps such records in the working folder, under paths as they were spelt, and compares parameters as a set of
unnamed values. Here they lie with the results, under paths relative to them, and parameters are compared by name.
A script is compared by the digest of all the code that it uses, where Snakemake looks at the date of its file.
"""

import hashlib
import inspect
import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any

from longshape.core.code import script_digest
from longshape.io.atomic import STATE
from longshape.pipeline.internals import Store, declared_parameters, script_of

_LONGEST_SHOWN = 200  # characters of a parameter; a longer one is recorded by its digest
_CIRCUMSTANCES = {"output", "resources", "threads"}  # a parameter computed from these is no setting
_STARTING_OTHERS = {"recon_all.py"}  # their results are another program's, and take hours

# Methods of Snakemake's persistence whose first argument is a job or one of its outputs.
_WRITING = {"started", "finished", "cleanup"}
_READING = {
    *("cleanup_metadata", "external_jobids", "has_metadata", "has_outdated_metadata", "incomplete", "input_checksums"),
    *("code", "input", "log", "metadata", "params", "rule", "shellcmd"),
    *("code_changed", "input_changed", "params_changed", "software_stack_changed"),
}


class Ledger(Store):
    """The records of one results folder. Nothing is written there until a job starts."""

    def __init__(self, results: Path, dag: Any = None) -> None:
        self.results = os.path.abspath(results)  # noqa: PTH100 (symbolic links stay as they are)
        self._digests: dict[str, str | None] = {}
        super().__init__(Path(self.results, STATE), dag)

    def holds(self, file: str) -> bool:
        return os.path.abspath(file).startswith(os.path.join(self.results, ""))  # noqa: PTH100, PTH118

    def distrust(self, files: Iterable[Path]) -> None:
        """Have these files made again when they are next needed: a job that does not declare them is changing them."""
        for file in files:
            self.mark_unfinished(file)

    def key(self, file: Any) -> str:
        """A name that does not depend on the working folder."""
        path = str(file)
        return path if Path(path).is_absolute() and not self.holds(path) else os.path.relpath(path, self.results)

    def settings(self, job: Any) -> list[str]:
        declared = declared_parameters(job.rule)
        return [
            f"{name or position}={self._text(value)}"
            for position, ((name, source), value) in enumerate(zip(declared, job.params, strict=False))
            if not (callable(source) and _CIRCUMSTANCES & set(inspect.signature(source).parameters))
        ]

    def code_of(self, rule: Any) -> str | None:
        """The digest of the code that a rule's script uses."""
        if rule.name not in self._digests:
            self._digests[rule.name] = None
            with suppress(SyntaxError):  # its job will say where
                self._digests[rule.name] = script_digest(script) if (script := script_of(rule)) else None
        return self._digests[rule.name]

    def differs(self, rule: Any, recorded: str | None) -> bool:
        """A record without a digest is an earlier release's."""
        return Path(rule.script).name not in _STARTING_OTHERS and recorded != self.code_of(rule)

    def _text(self, value: Any) -> str:
        try:
            text = json.dumps(value, sort_keys=True, default=self._plain)
        except TypeError:  # keys that cannot be sorted
            text = repr(value)
        return text if len(text) <= _LONGEST_SHOWN else hashlib.sha256(text.encode()).hexdigest()

    def _plain(self, value: Any) -> Any:
        return sorted(map(repr, value)) if isinstance(value, set | frozenset) else self.as_snakemake_would(value)


class Records:
    """Stands in for Snakemake's persistence, `usual`, and hands all that concerns a result to its folder's ledger.

    A result that its ledger does not know is looked up in the working folder, where earlier versions recorded it.
    """

    def __init__(self, usual: Any, folders: Sequence[Path]) -> None:
        self.usual = usual
        innermost_first = sorted(folders, key=lambda folder: -len(folder.absolute().parts))
        self.ledgers = [Ledger(folder, usual.dag) for folder in innermost_first]

    def __getattr__(self, name: str) -> Any:
        return partial(self._route, name) if name in _READING | _WRITING else getattr(self.usual, name)

    def _ledger(self, file: str) -> Ledger | None:
        return next((ledger for ledger in self.ledgers if ledger.holds(file)), None)

    def _route(self, name: str, subject: Any, *arguments: Any, **options: Any) -> Any:
        file = subject if isinstance(subject, str) else next(iter(subject.output), None)
        ledger = None if file is None else self._ledger(file)
        if ledger is not None and name == "started":
            self.usual.cleanup(subject)
        keeper = ledger if ledger is not None and (name in _WRITING or ledger.knows(str(file))) else self.usual
        return getattr(keeper, name)(subject, *arguments, **options)

    def judges_code(self, job: Any) -> bool:
        """Whether a ledger tells if the job's code has changed, so that the date of its script does not matter."""
        file = next(iter(job.output), None)
        ledger = None if file is None else self._ledger(file)
        if ledger is None or not job.rule.script:
            return False
        if Path(job.rule.script).name in _STARTING_OTHERS:
            return True
        return ledger.has_metadata(job) and ledger.code_of(job.rule) is not None

    def deactivate_cache(self) -> None:
        for keeper in self.usual, *self.ledgers:
            keeper.deactivate_cache()

    def lock(self) -> AbstractContextManager[Any]:
        """Results have a lock of their own. Snakemake's, which outlives a killed run, is for other rules' files."""
        return nullcontext() if all(map(self._ledger, self.usual.all_outputfiles())) else self.usual.lock()


def unrecorded(dag: Any) -> Iterator[str]:
    """The first output of each job that is kept although nothing says what it was computed with."""
    for job in dag.jobs:
        if job.output and dag.reason(job).no_metadata and not dag.needrun(job) and not dag.finished(job):
            yield from filter(os.path.exists, job.output[:1])
