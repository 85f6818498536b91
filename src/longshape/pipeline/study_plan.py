"""Which studies a config asks for, checked against the cohort before any job starts."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import pandas as pd

from longshape.analysis.groups import group_labels
from longshape.analysis.prediction.folds import SLACK, require_foldable
from longshape.analysis.synthesis.sizes import require_mimicable
from longshape.core.errors import InputError
from longshape.core.switches import switched_on
from longshape.pipeline.cofactor_plan import planned_subjects
from longshape.preprocess.source import Source
from longshape.stats.series import follow_up


class Studies:
    """The settings of each study, empty where it is off, and the subjects of each group.

    Attributes
    ----------
    members : for the folders `classification` and `cross_validation`, the subjects of each model.
    simulated : the subjects of each group to simulate, if the config asks for groups.
    """

    def __init__(self, config: Mapping[str, Any], cohort: Source | None) -> None:
        self.config, self.cohort = config, cohort
        self.classification, self.forecast, self.simulation = (
            switched_on(config, name) for name in ("classification", "forecast", "simulation")
        )
        self.validation = bool(config.get("validation"))
        self.folds = [str(fold + 1) for fold in range(config["cross_validation"]["folds"])]
        self.members: dict[str, dict[str, list[str]]] = {}
        self.simulated: dict[str, list[str]] | None = None
        if cohort is None:
            if self.classification or self.forecast or self.simulation or self.validation or "apply" in config:
                raise InputError("the config asks for an analysis but has no `cohort`", "Add `cohort` or `demo`")
            return
        everyone = {"": sorted(set(cohort.visits["subject"]))}
        if self.classification:
            self.members["classification"] = self._classes()
        if self.validation or self.forecast:
            self.members["cross_validation"] = everyone
        for members in self.members.values():
            require_foldable(members, cohort.visits, len(self.folds), config["model"]["sources"])
        if self.forecast:
            longest, horizon = follow_up(cohort.visits).max(), max(self.forecast["horizons"])
            if longest < (1 - SLACK) * horizon:
                problem = f"a forecast {horizon:g} years ahead cannot be scored: the longest follow-up is {longest:.2f}"
                raise InputError(problem, "Shorten `forecast.horizons`")
        if self.simulation:
            if "by" in self.simulation:
                self.simulated = group_labels(self.subjects, self.simulation["by"], "simulation.by")
            require_mimicable(self.simulated or everyone)

    @cached_property
    def subjects(self) -> pd.DataFrame:
        return planned_subjects(self.config)

    def _classes(self) -> dict[str, list[str]]:
        column = self.classification["by"]
        members = group_labels(self.subjects, column, "classification.by", self.classification.get("groups"))
        if len(members) < 2:
            problem = f"`{column}` is `{next(iter(members))}` for every subject, so there is nothing to classify"
            raise InputError(problem, "Name another column in `classification.by`, or loosen `cohort.select`")
        return members

    @property
    def groups(self) -> list[str]:
        """The names of the classes, in the order of their numbers."""
        return list(self.members.get("classification", ()))
