"""All that longshape uses of Snakemake's private parts, and what it assumes of the undocumented ones.

Each comfort lists its parts in `ASSUMED`. Where one is missing, the run says so and goes on without that comfort.
"""

import logging
import os
import pkgutil
from collections.abc import AsyncIterator, Callable, Iterator
from functools import lru_cache
from operator import attrgetter
from pathlib import Path
from typing import Any

RECORDS = "records in the results folder"
LOCK = "lock of the results folder"
DISPLAY = "brief display of progress"
SIZING = "sizing of jobs"
BRACES = "protection of braces in settings"

_FILES = "snakemake.persistence.file:FilePersistence"
_RECORD_METHODS = """_code _code_changed _get_key _get_recorded_starttime _input _io_write _mark_incomplete _params
    _read_record _serialize_param _write_record all_outputfiles code deactivate_cache input_checksums lock started"""
_LOGGER = "snakemake.logging:logger"
_EVENTS = "snakemake_interface_logger_plugins.common:LogEvent"
_QUIETNESS = "snakemake.settings.enums:Quietness"
_UNREPRESENTABLE = "snakemake.persistence:UNREPRESENTABLE"

# `module:path` is imported. Any other path starts from a Snakefile's `workflow`.
ASSUMED = {
    RECORDS: [
        *(f"{_FILES}.{name}" for name in _RECORD_METHODS.split()),
        *("_prepare_dag", "_persistence", _UNREPRESENTABLE, "snakemake.iocontainers:Params._allitems"),
        "snakemake.jobs:Job.outputs_older_than_script_or_notebook",
        "snakemake.sourcecache:SourceFile.get_path_or_uri",
    ],
    LOCK: ["execute", "unlock", "is_main_process", "dag_settings", "execution_settings"],
    DISPLAY: [
        *(f"{_EVENTS}.{name}" for name in ("RUN_INFO", "JOB_INFO", "JOB_FINISHED", "JOB_ERROR")),
        *(f"output_settings.{name}" for name in ("verbose", "printshellcmds", "debug_dag", "quiet")),
        *("output_settings.log_handler_settings", "modifier_stack", _LOGGER, f"{_QUIETNESS}.ALL"),
        *(f"snakemake.dag:DAG.{name}" for name in ("needrun_jobs", "jobid", "reason", "needrun", "finished")),
    ],
    SIZING: [
        *(f"resource_settings.{name}" for name in ("overwrite_resources", "overwrite_threads", "nodes", "cores")),
        *("modifier.rule_proxies._rules", "localrules", "register_resource", "remote_exec"),
    ],
    BRACES: [
        *("modifier.rule_proxies._rules", "snakemake.iocontainers:Params._get_names"),
        "snakemake.iocontainers:Params._set_name",
    ],
}
_MISSING: Any = object()


def _find(path: str, workflow: Any = None, otherwise: Any = _MISSING) -> Any:
    try:
        return pkgutil.resolve_name(path) if ":" in path else attrgetter(path)(workflow)
    except (ImportError, AttributeError):
        return otherwise


def missing(workflow: Any) -> dict[str, list[str]]:
    """The comforts that this Snakemake cannot give, each with the parts that it lacks."""
    lacking = {name: [path for path in paths if _find(path, workflow) is _MISSING] for name, paths in ASSUMED.items()}
    return {name: paths for name, paths in lacking.items() if paths}


logger = _find(_LOGGER, otherwise=logging.getLogger("snakemake"))
LogEvent, Quietness = _find(_EVENTS), _find(_QUIETNESS)
_Persistence = _find(_FILES, otherwise=object)


def replace_persistence(workflow: Any, replacement: Callable[[Any], Any]) -> None:
    """Whenever `workflow` is about to plan, give it `replacement` of its usual persistence.

    Snakemake also repeats every job whose script is newer than its output, as all are after an installation. That
    ends for the jobs of which the replacement `judges_code`.
    """
    prepare, jobs = workflow._prepare_dag, _find("snakemake.jobs:Job")
    by_date = jobs.outputs_older_than_script_or_notebook
    by_date = getattr(by_date, "usual", by_date)

    def prepare_dag(*arguments: Any, **options: Any) -> None:
        prepare(*arguments, **options)
        workflow._persistence = replacement(workflow.persistence)

    async def older_than_script(job: Any) -> AsyncIterator[Any]:
        if job.dag.workflow is not workflow or not workflow.persistence.judges_code(job):
            async for file in by_date(job):
                yield file

    older_than_script.usual = by_date  # type: ignore[attr-defined]
    workflow._prepare_dag, jobs.outputs_older_than_script_or_notebook = prepare_dag, older_than_script


class Store(_Persistence):  # type: ignore[misc, valid-type]
    """Snakemake's records, kept in `folder`. A subclass says what goes into them, by the four methods below."""

    key: Callable[[Any], str]  # of a file
    settings: Callable[[Any], list[str]]  # of a job
    code_of: Callable[[Any], str | None]  # a rule; None leaves it to Snakemake
    differs: Callable[[Any, str | None], bool]  # whether a rule's code is other than that of a record

    def __init__(self, folder: Path, dag: Any) -> None:
        # The base class would make Snakemake's folders, even in a dry run.
        self.dag = dag
        self.max_checksum_file_size = _find("workflow.dag_settings.max_checksum_file_size", dag, 0)
        self._path = folder
        self._metadata_path = str(folder / "records")
        self._incomplete_path = str(folder / "unfinished")
        self._incomplete_cache = None
        self._max_len = 128  # of a file's name, on any file system

    def knows(self, file: str) -> bool:
        key = self.key(file)
        return self._read_record(key) is not None or self._get_recorded_starttime(key) is not None

    def mark_unfinished(self, file: Any) -> None:
        if hasattr(self, "_mark_incomplete"):
            self._mark_incomplete(self.key(file), None)

    def as_snakemake_would(self, value: Any) -> Any:
        """A parameter's value as text."""
        usual = self._serialize_param(value)
        return repr(value) if usual is _find(_UNREPRESENTABLE) else usual

    def started(self, job: Any, *arguments: Any, **options: Any) -> None:
        self._code(job.rule)  # read now: the source may be edited while the job runs
        super().started(job, *arguments, **options)

    def input_checksums(self, job: Any, input_path: Any) -> set[Any]:
        return super().input_checksums(job, self.key(input_path))

    def _get_key(self, f: Any) -> str:
        return self.key(f)

    @lru_cache  # noqa: B019 (a store lasts as long as the process)
    def _input(self, job: Any) -> list[str]:
        return sorted(map(self.key, super()._input(job)))

    def _params(self, job: Any) -> list[str]:
        return self.settings(job)

    def _code(self, rule: Any) -> str | None:
        return self.code_of(rule) or super()._code(rule)

    def _code_changed(self, job: Any, file: Any = None) -> bool:
        return self.differs(job.rule, self.code(file)) if self.code_of(job.rule) else super()._code_changed(job, file)

    def _write_record(self, key: str, record: Any) -> None:
        record.input_checksums = {self.key(path): value for path, value in (record.input_checksums or {}).items()}
        super()._write_record(key, record)

    def _io_write(self, subject: str, json_value: Any, id: str, mode: int = 0o664) -> None:
        super()._io_write(subject, json_value, id, mode)  # whoever may read the results may plan on them


def declared_rules(rules: Any) -> dict[str, Any]:
    """The rules behind a Snakefile's global `rules`, by the names that it gave them."""
    return {name: proxy.rule for name, proxy in rules._rules.items()}


def script_of(rule: Any) -> Path | None:
    """The rule's script, if that is Python in a local file."""
    if not (rule.script and rule.basedir and str(rule.script).endswith(".py")):
        return None
    path = Path(rule.basedir.get_path_or_uri(secret_free=True), rule.script)
    return path if path.is_file() else None


def declared_parameters(rule: Any) -> Iterator[tuple[str | None, Any]]:
    """Each parameter's name, and its value or function."""
    return rule.params._allitems()


def map_parameters(rule: Any, change: Callable[[Any], Any]) -> None:
    params = rule.params
    for position, value in enumerate(params):
        params[position] = change(value)
    for name, (start, end) in list(params._get_names()):
        params._set_name(name, start, end)


def set_threads(rule: Any, threads: Callable[..., int]) -> None:
    rule.resources["_cores"] = threads


def keep_to_allocation(workflow: Any) -> None:
    """Inside a SLURM job Snakemake counts the node's cores, which only some clusters narrow to those allotted."""
    if workflow.remote_exec and (cores := os.environ.get("SLURM_CPUS_PER_TASK")):
        workflow.register_resource("_cores", int(cores))


def lift_local_rate_limit(workflow: Any) -> None:
    """Drop Snakemake's default limit of 100 job starts a second from a local run; a user's stricter limit stays.

    Under any limit, each finished job leaves a timer that re-examines all waiting jobs every second. With hundreds of
    subjects that takes a whole core from the jobs.
    """
    limit = [_find(f"scheduler.job_rate_limiter.{name}", workflow) for name in ("max_jobs", "timespan")]
    if limit == [100, 1] and _find("local_exec", workflow, False):
        workflow.scheduler.job_rate_limiter = None
