"""Importance-weighted imputation of tables, as plugins for HyperImpute.

Names are imported on first use, so importing this package does not import the host.
"""

from importlib import import_module
from typing import Any

_PUBLIC = {
    "WeightedICE": "host.imputers",
    "WeightedMissForest": "host.imputers",
    "WeightedMLP": "host.imputers",
    "WeightedHyperImpute": "host.imputers",
    "WeightedBlend": "host.imputers",
    "ampute": "evaluation.holes",
    "score": "evaluation.scores",
    "compare": "evaluation.comparison",
    "pool": "pooling",
    "register": "host.registry",
    "repair_host": "host.repairs",
}
__all__ = list(_PUBLIC)

# Users get these from the host's `Predictions`. They are named here for its stubs, and for pickles.
_PREDICTORS = (
    "WeightedLinearRegression",
    "WeightedLogisticRegression",
    "WeightedRandomForestRegressor",
    "WeightedRandomForest",
    "WeightedXGBoostRegressor",
    "WeightedXGBoost",
    "WeightedNeuralNetsRegression",
    "WeightedNeuralNets",
    "WeightedBlendRegressor",
    "WeightedBlendClassifier",
)
_HOMES = _PUBLIC | dict.fromkeys(_PREDICTORS, "host.predictions")


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .isolation import quiet_import

    with quiet_import():
        value = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
