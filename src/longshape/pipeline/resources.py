"""What each of the workflow's jobs asks of a scheduler. The numbers are generous estimates; see docs/slurm.md."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from longshape.pipeline.image_sizes import ImageSizes
from longshape.pipeline.internals import declared_rules, set_threads


class Need(NamedTuple):
    """A job's memory (MB) and run time (minutes): a fixed part, and a part for each thousand visits of the cohort.

    `seconds` is what it usually takes, from which a run first estimates the time left.
    """

    memory: int
    memory_by_visits: int
    minutes: int
    minutes_by_visits: int
    seconds: int = 3
    seconds_by_visits: int = 5


# Planning reads the cohort in every job, so even a job of one subject grows a little with it. The two Snakemake
# processes that start a job on SLURM take about 350 MB of its memory.
_SUBJECT = Need(1500, 50, 10, 0, 5, 0)
_COHORT = Need(2000, 1000, 20, 20)
_CALIBRATION = Need(2000, 1000, 30, 45, 15, 25)
_MIXTURE = Need(2000, 1500, 60, 180, 30, 400)
_MESHING = Need(1000, 50, 60, 0, 2, 0)
_MESH_SECONDS = 0.05
_FEW_VISITS = 1000
_BATCH_VISITS = 250  # in a full batch of subjects
_REGISTRATION = Need(1500, 50, 120, 0, 120, 0)
_TIMELINE_FOLDS = Need(800, 100, 60, 120, 15, 60)

# The first pattern that matches a rule's name decides; a rule with one subject a job needs `_SUBJECT`.
_NEEDS = {
    "calibrate*": _CALIBRATION,
    "*mixture*": _MIXTURE,
    "*cluster*": _MIXTURE,
    "hgm_meshes": _CALIBRATION,
    "mesh_subject": _MESHING,
    "track_subject": Need(1500, 50, 120, 0, 20, 50),
    "timeline": Need(800, 100, 20, 30, 8, 15),
    "validate_timeline": _TIMELINE_FOLDS,
    "plan_trial": _TIMELINE_FOLDS,
    "*centiles": Need(900, 300, 20, 20, 5, 15),
    "vertex_measures": Need(1000, 300, 20, 20, 8, 35),
    "named_surface": Need(800, 100, 10, 0, 3, 0),
    "group_rates": Need(800, 100, 20, 10),
    "question": Need(1000, 100, 20, 10, 3, 1),
    "folder_measures": Need(800, 50, 10, 10, 1, 1),
    "findings": Need(800, 50, 10, 0, 2, 0),
    "recon_all": Need(26000, 0, 1440, 0, 6 * 3600, 0),
    "report_page": _COHORT._replace(seconds=15),
}
_CHOSEN_THREADS = ("recon_all", "hgm_images", "hgm_group")  # the config gives theirs
_IMAGE_FITS = ("hgm_regress", "hgm_trial", "hgm_group", "hgm_images")  # they run on `hgm.device`
_PERSONALIZATIONS = ("classification_effects", "validate_fold", "forecast_fold", "apply_model", "apply_classifier")
_USUAL_SHARE = 1 / 60  # of the time that a job on images asks for

# Jobs that share a submission; the profile says how many of each group. Local ones take a second or two.
_GROUPS = {"hgm_prepare": "images", "classify_fold": "classifiers"}
_LOCAL: tuple[str, ...] = (
    "cohort_tables",
    "visits_table",
    "assign_folds",
    "hgm_study",
    "hgm_validation",
    "validation_scores",
)
_LOCAL += ("tracking_table",)


@dataclass(frozen=True)
class Sizes:
    """Sizes jobs for a cohort of so many `visits`, under a checked config. `images` are those of its HGM."""

    config: Mapping[str, Any]
    visits: int
    images: ImageSizes | None = None

    @property
    def load(self) -> float:
        """Thousands of visits, counted as currents of 1,000 triangles; smaller meshes count as that too."""
        triangles = self.config["meshing"]["triangles"]
        largest = max([1000, *(triangles.values() if isinstance(triangles, dict) else [triangles])])
        return self.visits / 1000 * largest / 1000 * (2 if self.config["model"].get("metric") == "varifold" else 1)

    def threads(self, rule: str, most: int, local_cores: int | None = None) -> Callable[..., int]:
        """A thread for 50 visits, from two up to the `most` that the rule can use.

        Structures share the `local_cores` of one machine: a quarter of a calibration runs on a single thread, so fits
        end sooner side by side than in turn. A short fit leaves a share to the jobs that do not wait for it.
        """
        if rule in ("calibrate", "vertex_measures") and local_cores:
            short = self.visits < _FEW_VISITS and self.config["model"].get("method") != "papers"
            most = min(most, max(1, local_cores // (len(self.config["structures"]) + short)))
        useful = most if rule in _CHOSEN_THREADS else max(2, math.ceil(self.visits / 50))
        return lambda wildcards, attempt: min(most, useful * attempt)

    def resources(self, rule: str, by_subject: bool, threaded: bool, own: Mapping[str, Any]) -> dict[str, Any]:
        """Snakemake resources that double with each retry. What the rule states in `own` is the first attempt's."""
        need = self._need(rule, by_subject, threaded)
        first = {
            "mem_mb": need.memory + need.memory_by_visits * self.load,
            "runtime": need.minutes + need.minutes_by_visits * self.load,
        } | dict(own)
        resources = {
            name: _doubling(value) if name in ("mem_mb", "runtime") and isinstance(value, int | float) else value
            for name, value in first.items()
        }
        return (self._gpu() if self._uses_gpu(rule, need, threaded) else {}) | resources

    def seconds(self, rule: str, by_subject: bool, threaded: bool) -> float:
        """A first guess at how long a job takes."""
        need = self._need(rule, by_subject, threaded)
        if need is _MESHING:
            return need.seconds + _MESH_SECONDS * len(self.config["structures"]) * min(self.visits / 4, _BATCH_VISITS)
        return need.seconds + need.seconds_by_visits * self.load

    def _need(self, rule: str, by_subject: bool, threaded: bool) -> Need:
        if self.images and (request := self.images.request(rule, self.config["hgm"])):
            seconds = math.ceil(60 * request.minutes * _USUAL_SHARE)
            return Need(math.ceil(request.memory), _SUBJECT.memory_by_visits, math.ceil(request.minutes), 0, seconds, 0)
        usual = _SUBJECT if by_subject else _COHORT
        need = next((need for pattern, need in _NEEDS.items() if fnmatchcase(rule, pattern)), usual)
        if need is _MESHING and "template" in self.config["alignment"]:
            return _REGISTRATION
        only_gathers = need in (_CALIBRATION, _MIXTURE) and not threaded and not rule.startswith("hgm_")
        return usual if only_gathers else need

    def _uses_gpu(self, rule: str, need: Need, threaded: bool) -> bool:
        if rule in _IMAGE_FITS:
            return self.config.get("hgm", {}).get("device", "cpu").startswith("cuda")
        on_tensors = self.config["model"].get("backend") in ("torch", "keops")
        gains = (need in (_CALIBRATION, _MIXTURE) and threaded) or (on_tensors and rule in _PERSONALIZATIONS)
        return gains and bool(self.config.get("slurm", {}).get("gpu"))

    def _gpu(self) -> dict[str, Any]:
        slurm = self.config.get("slurm", {})
        names = {"gpu_model": "gpu_model", "gpu_partition": "slurm_partition"}
        return {"gpu": 1} | {names[key]: slurm[key] for key in names if key in slurm}


def _doubling(first: float) -> Callable[..., int]:
    return lambda wildcards, attempt: math.ceil(first) * 2 ** (attempt - 1)


def size_rules(workflow: Any, rules: Any, sizes: Sizes) -> dict[str, float]:
    """Size the rules of a Snakefile, given its globals `workflow` and `rules`; what the user has set stays.

    Snakemake has no public way to give rules defaults that depend on the config, so this edits them once declared.
    `rules` holds the Snakefile's own by their own names, also where it serves as a module. Returns the seconds
    that each rule's jobs are expected to take.
    """
    given = workflow.resource_settings
    seconds = {}
    for name, rule in declared_rules(rules).items():
        if (declared := getattr(rule, "ruleinfo", None)) is None:
            continue  # the module's user left it out
        own, chosen = (
            declared.resources[1] if declared.resources else {},
            {*given.overwrite_resources.get(rule.name, {})},
        )
        if {*chosen, *own} & {"mem", "mem_mib", "mem_mb_per_cpu"}:
            chosen |= {"mem", "mem_mib", "mem_mb"}
        by_subject = bool({"subject", "person"} & set(rule.wildcard_names))
        resources = sizes.resources(name, by_subject, declared.threads is not None, own)
        seconds[rule.name] = sizes.seconds(name, by_subject, declared.threads is not None)
        rule.resources.update({key: value for key, value in resources.items() if key not in chosen})
        if isinstance(declared.threads, int) and rule.name not in given.overwrite_threads:
            set_threads(rule, sizes.threads(name, declared.threads, _local_cores(workflow)))
        if name in _GROUPS and declared.group is None:
            rule.group = _GROUPS[name]
        if name in _LOCAL:
            workflow.localrules(rule.name)
    return seconds


def _local_cores(workflow: Any) -> int | None:
    """The cores of a run on one machine; None on a cluster, whose runs give a number of jobs too."""
    given = workflow.resource_settings
    return None if given.nodes or workflow.remote_exec else given.cores
