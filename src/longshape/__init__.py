"""Longitudinal shape models of brain structures.

The names below load on first use, so that importing the package stays quick.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from longshape.core.moves import MovedModules
from longshape.core.version import __version__ as __version__

__all__ = [
    "Dataset",
    "Shape",
    "calibrate",
    "cluster",
    "effects",
    "fit_timeline",
    "load_model",
    "load_results",
    "load_timeline",
    "personalize",
    "predict",
    "simulate",
    "timeline_data",
]
_WITHOUT_TORCH = {
    "effects": "analysis.questions.answer",
    "fit_timeline": "timeline.model",
    "load_results": "results",
    "load_timeline": "timeline.model",
    "timeline_data": "timeline.data",
}

if TYPE_CHECKING:
    from longshape.analysis.questions.answer import effects
    from longshape.api import Dataset, Shape, calibrate, cluster, load_model, personalize, predict, simulate
    from longshape.results import load_results
    from longshape.timeline.data import timeline_data
    from longshape.timeline.model import fit_timeline, load_timeline

sys.meta_path.insert(0, MovedModules())


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(importlib.import_module(f"longshape.{_WITHOUT_TORCH.get(name, 'api')}"), name)
    raise AttributeError(f"module 'longshape' has no attribute {name!r}")
