"""Faraday rotation and ionospheric TEC maps from quad-pol SAR scenes."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from frmap._version import __version__
from frmap.errors import FrmapError, FrmapWarning
from frmap.settings import Settings

if TYPE_CHECKING:
    from frmap import plot
    from frmap.batch import run_batch
    from frmap.correction import correct
    from frmap.estimation import compare, covariance, estimate
    from frmap.ionosphere.acquisition import Acquisition
    from frmap.ionosphere.completion import with_acquisition
    from frmap.ionosphere.prediction import predict
    from frmap.outputs.results import open_result, save_result
    from frmap.outputs.scenes import save_scene
    from frmap.readers import open_scene
    from frmap.retrieval import retrieve
    from frmap.simulation.scenes import simulate
    from frmap.targets import point_targets

# Imported on first use, so that `frmap --help` loads no numerical library.
_HOMES = {
    "Acquisition": "frmap.ionosphere.acquisition",
    "compare": "frmap.estimation",
    "correct": "frmap.correction",
    "covariance": "frmap.estimation",
    "estimate": "frmap.estimation",
    "open_result": "frmap.outputs.results",
    "open_scene": "frmap.readers",
    "point_targets": "frmap.targets",
    "predict": "frmap.ionosphere.prediction",
    "retrieve": "frmap.retrieval",
    "run_batch": "frmap.batch",
    "save_result": "frmap.outputs.results",
    "save_scene": "frmap.outputs.scenes",
    "simulate": "frmap.simulation.scenes",
    "with_acquisition": "frmap.ionosphere.completion",
}

__all__ = [
    "Acquisition",
    "FrmapError",
    "FrmapWarning",
    "Settings",
    "__version__",
    "compare",
    "correct",
    "covariance",
    "estimate",
    "open_result",
    "open_scene",
    "plot",
    "point_targets",
    "predict",
    "retrieve",
    "run_batch",
    "save_result",
    "save_scene",
    "simulate",
    "with_acquisition",
]


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("frmap.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'frmap' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
