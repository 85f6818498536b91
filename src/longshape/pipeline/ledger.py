"""What each result was computed from, kept in the results folder.

Snakemake keeps such records in the working folder, under paths as they were spelt, and compares parameters as a set of
unnamed values. Here they lie with the results, under paths relative to them, and parameters are compared by name.
"""

import hashlib
import inspect
import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from snakemake.persistence import UNREPRESENTABLE, MetadataRecord
from snakemake.persistence.file import FilePersistence

from longshape.pipeline.lock import STATE

_LONGEST_SHOWN = 200  # characters of a parameter; a longer one is recorded by its digest
_CIRCUMSTANCES = {"output", "resources", "threads"}  # a parameter computed from these is no setting

# Methods of Snakemake's persistence whose first argument is a job or one of its outputs.
_WRITING = {"started", "finished", "cleanup"}
_READING = {
    *("cleanup_metadata", "external_jobids", "has_metadata", "has_outdated_metadata", "incomplete", "input_checksums"),
    *("code", "input", "log", "metadata", "params", "rule", "shellcmd"),
    *("code_changed", "input_changed", "params_changed", "software_stack_changed"),
}


class Ledger(FilePersistence):
    """The records of one results folder. Nothing is written there until a job starts."""

    def __init__(self, results: Path, dag: Any = None) -> None:
        # The base class would make Snakemake's folders, even in a dry run.
        self.dag = dag
        self.max_checksum_file_size = dag.workflow.dag_settings.max_checksum_file_size if dag is not None else 0
        self._results = os.path.abspath(results)  # noqa: PTH100 (symbolic links stay as they are)
        self._path = Path(self._results, STATE)
        self._metadata_path = str(self._path / "records")
        self._incomplete_path = str(self._path / "unfinished")
        self._incomplete_cache = None
        self._max_len = 128  # of a file's name, on any file system

    def holds(self, file: str) -> bool:
        return os.path.abspath(file).startswith(os.path.join(self._results, ""))  # noqa: PTH100, PTH118

    def knows(self, file: str) -> bool:
        key = self._get_key(file)
        return self._read_record(key) is not None or self._get_recorded_starttime(key) is not None

    def distrust(self, files: Iterable[Path]) -> None:
        """Have these files made again when they are next needed: a job that does not declare them is changing them."""
        for file in files:
            self._mark_incomplete(self._get_key(file), None)

    def _get_key(self, f: Any) -> str:
        """A name that does not depend on the working folder."""
        path = str(f)
        return path if Path(path).is_absolute() and not self.holds(path) else os.path.relpath(path, self._results)

    @lru_cache  # noqa: B019 (a ledger lasts as long as the process)
    def _input(self, job: Any) -> list[str]:
        return sorted(map(self._get_key, super()._input(job)))

    def _params(self, job: Any) -> list[str]:
        declared = job.rule.params._allitems()
        return [
            f"{name or position}={self._text(value)}"
            for position, ((name, source), value) in enumerate(zip(declared, job.params, strict=False))
            if not (callable(source) and _CIRCUMSTANCES & set(inspect.signature(source).parameters))
        ]

    def _text(self, value: Any) -> str:
        try:
            text = json.dumps(value, sort_keys=True, default=self._plain)
        except TypeError:  # keys that cannot be sorted
            text = repr(value)
        return text if len(text) <= _LONGEST_SHOWN else hashlib.sha256(text.encode()).hexdigest()

    def _plain(self, value: Any) -> Any:
        if isinstance(value, set | frozenset):
            return sorted(map(repr, value))
        usual = self._serialize_param(value)
        return repr(value) if usual is UNREPRESENTABLE else usual

    def input_checksums(self, job: Any, input_path: Any) -> set[Any]:
        return super().input_checksums(job, self._get_key(input_path))

    def _write_record(self, key: str, record: MetadataRecord) -> None:
        record.input_checksums = {self._get_key(path): value for path, value in (record.input_checksums or {}).items()}
        super()._write_record(key, record)

    def _io_write(self, subject: str, json_value: Any, id: str, mode: int = 0o664) -> None:
        super()._io_write(subject, json_value, id, mode)  # whoever may read the results may plan on them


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

    def deactivate_cache(self) -> None:
        for keeper in self.usual, *self.ledgers:
            keeper.deactivate_cache()

    def lock(self) -> AbstractContextManager[Any]:
        """Results have a lock of their own. Snakemake's, which outlives a killed run, is for other rules' files."""
        return nullcontext() if all(map(self._ledger, self.usual.all_outputfiles())) else self.usual.lock()

    def unrecorded(self) -> Iterator[str]:
        """The first output of each job that is kept although nothing says what it was computed with."""
        dag = self.usual.dag
        for job in dag.jobs:
            if job.output and dag.reason(job).no_metadata and not dag.needrun(job) and not dag.finished(job):
                yield from filter(os.path.exists, job.output[:1])
