"""Where the inner modules of earlier releases are now. Their old paths import the very same modules.

A public module that moves leaves a real module in its place instead, which editors and type checkers can follow.
"""

import importlib
import sys
from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVES = {
    "analysis.anatomy": "analysis.surfaces.anatomy",
    "analysis.classification": "analysis.prediction.classification",
    "analysis.classifiers": "analysis.prediction.classifiers",
    "analysis.cofactor_design": "analysis.statistics.design",
    "analysis.cofactor_permutation": "analysis.statistics.permutation",
    "analysis.cofactor_plan": "pipeline.cofactor_plan",
    "analysis.distances": "analysis.surfaces.distances",
    "analysis.effects": "analysis.prediction.effects",
    "analysis.empirical": "analysis.synthesis.empirical",
    "analysis.features": "analysis.prediction.features",
    "analysis.folds": "analysis.prediction.folds",
    "analysis.forecast": "analysis.prediction.forecast",
    "analysis.forecast_files": "analysis.prediction.forecast_files",
    "analysis.forecast_scores": "analysis.prediction.forecast_scores",
    "analysis.maps": "analysis.statistics.maps",
    "analysis.mixture_agreement": "analysis.clusters.agreement",
    "analysis.mixture_plan": "pipeline.mixture_plan",
    "analysis.mixture_selection": "analysis.clusters.selection",
    "analysis.pls": "analysis.statistics.pls",
    "analysis.poor_fit": "analysis.prediction.poor_fit",
    "analysis.saved_classifier": "analysis.prediction.saved_classifier",
    "analysis.saved_model": "analysis.prediction.saved_model",
    "analysis.saved_plan": "pipeline.saved_plan",
    "analysis.scores": "analysis.prediction.scores",
    "analysis.shape_noise": "analysis.synthesis.shape_noise",
    "analysis.simulation": "analysis.synthesis.simulation",
    "analysis.study_plan": "pipeline.study_plan",
    "analysis.surface_geometry": "analysis.surfaces.geometry",
    "analysis.surface_measures": "analysis.surfaces.measures",
    "analysis.switches": "core.switches",
    "analysis.validation": "analysis.prediction.validation",
    "analysis.volume_baselines": "stats.forecasts",
    "analysis.volume_residuals": "analysis.surfaces.volume_residuals",
    "cache": "core.cache",
    "doctor": "pipeline.doctor",
    "estimation.approach": "estimation.iteration.approach",
    "estimation.atlas": "estimation.start.atlas",
    "estimation.baseline": "estimation.mixtures.baseline",
    "estimation.gauge": "estimation.updates.gauge",
    "estimation.initialization": "estimation.start.initialization",
    "estimation.laws": "estimation.updates.laws",
    "estimation.memberships": "estimation.subjects.memberships",
    "estimation.minimize": "estimation.updates.minimize",
    "estimation.mixture": "estimation.mixtures.mixture",
    "estimation.modes": "estimation.subjects.modes",
    "estimation.noise": "estimation.updates.noise",
    "estimation.personalization": "estimation.subjects.personalization",
    "estimation.piecewise_lines": "estimation.mixtures.piecewise_lines",
    "estimation.population": "estimation.updates.population",
    "estimation.population_steps": "estimation.iteration.population_steps",
    "estimation.posterior": "estimation.subjects.posterior",
    "estimation.regression": "estimation.start.regression",
    "estimation.saem": "estimation.iteration.saem",
    "estimation.sampler": "estimation.iteration.sampler",
    "estimation.source_renewal": "estimation.iteration.source_renewal",
    "estimation.state": "estimation.updates.state",
    "estimation.stiffness": "estimation.updates.stiffness",
    "estimation.template": "estimation.start.template",
    "geometry.torch_backends": "geometry.backends.tensors",
    "hgm.alignment": "hgm.imaging.alignment",
    "hgm.checkpoints": "hgm.distributed.checkpoints",
    "hgm.group": "hgm.imaging.group",
    "hgm.group_energy": "hgm.imaging.group_energy",
    "hgm.images": "io.images",
    "hgm.individual": "hgm.imaging.individual",
    "hgm.jobs": "pipeline.hgm_plan",
    "hgm.levels": "hgm.imaging.levels",
    "hgm.mesh_pipeline": "hgm.surfaces.pipeline",
    "hgm.meshes": "hgm.surfaces.hierarchy",
    "hgm.outputs": "hgm.imaging.outputs",
    "hgm.pipeline": "hgm.imaging.pipeline",
    "hgm.preprocess": "hgm.imaging.preprocess",
    "hgm.streaming": "hgm.distributed.streaming",
    "hgm.synthetic": "hgm.imaging.synthetic",
    "hgm.team": "hgm.distributed.team",
    "hgm.trajectory": "hgm.imaging.trajectory",
    "hgm.validation": "hgm.imaging.validation",
    "progress": "core.progress",
    "provenance": "pipeline.provenance",
    "resources": "pipeline.resources",
    "scalar": "estimation.scalar",
    "scalar.assignment": "estimation.scalar.assignment",
    "scalar.fitting": "estimation.scalar.fitting",
    "scalar.law": "estimation.scalar.law",
    "scalar.model": "estimation.scalar.model",
    "scalar.posterior": "estimation.scalar.posterior",
    "scalar.saem": "estimation.scalar.saem",
    "scalar.table": "estimation.scalar.table",
    "shapes": "core.shapes",
    "threads": "core.threads",
}


class MovedModules(MetaPathFinder, Loader):
    """An import hook for the old paths in `MOVES`."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        return ModuleSpec(name, self, loader_state=MOVES[old]) if package == "longshape" and old in MOVES else None

    def exec_module(self, module: ModuleType) -> None:
        """The import system returns whatever `sys.modules` holds afterwards."""
        assert module.__spec__ is not None
        sys.modules[module.__name__] = importlib.import_module(f"longshape.{module.__spec__.loader_state}")
