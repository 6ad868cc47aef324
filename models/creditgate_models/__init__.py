"""Creditgate's statistics, usable with no server: arrays and frames in, frozen named results out.

Names load on first use, so that a serving process does not pay for scikit-learn or polars.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from creditgate_models.base import InputError
    from creditgate_models.estimators import ScorecardClassifier, WoeLogisticClassifier
    from creditgate_models.metrics import Curve
    from creditgate_models.model import Model
    from creditgate_models.scorer import Scorer
    from creditgate_models.settings import TrainingSettings, Validation
    from creditgate_models.thresholds import ThresholdRule, choose_threshold, cutoff_table
    from creditgate_models.training import train

__all__ = [
    "Curve",
    "InputError",
    "Model",
    "ScorecardClassifier",
    "Scorer",
    "ThresholdRule",
    "TrainingSettings",
    "Validation",
    "WoeLogisticClassifier",
    "choose_threshold",
    "cutoff_table",
    "train",
]

_MODULES = ("base", "model", "scorer", "settings", "metrics", "thresholds", "training", "estimators")


def __getattr__(name: str) -> object:
    if name in __all__:
        for module in _MODULES:  # Lightest first.
            if found := getattr(import_module(f"{__name__}.{module}"), name, None):
                return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
