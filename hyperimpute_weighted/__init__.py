"""Importance-weighted imputation of tables, as plugins for HyperImpute.

Start with `WeightedBlend`, the most accurate imputer, or `WeightedICE`, the fastest. A *hole* is a missing value, a
*fill* is its imputed value, and the *host* is HyperImpute.

Names are imported on first use, so importing this package does not import the host.
"""

import typing as _typing
from importlib import import_module

from .catalogue import IMPUTERS as _IMPUTERS
from .catalogue import PREDICTORS as _PREDICTORS

__all__ = [
    "WeightedBlend",
    "WeightedHyperImpute",
    "WeightedICE",
    "WeightedMLP",
    "WeightedMissForest",
    "ampute",
    "compare",
    "inspect_missing",
    "load",
    "pool",
    "pool_r2",
    "pool_test",
    "register",
    "repair_host",
    "score",
    "stack",
]

_HOMES = {
    **dict.fromkeys(_IMPUTERS.values(), "host.imputers"),
    "ampute": "evaluation.holes",
    "score": "evaluation.scores",
    "compare": "evaluation.comparison",
    "inspect_missing": "imputer.first_look",
    "load": "imputer.loading",
    "_hostless": "imputer.methods",  # for pickles
    "pool": "pooling.rubin",
    "pool_r2": "pooling.r_squared",
    "pool_test": "pooling.joint_tests",
    "stack": "pooling.long_format",
    "register": "host.registry",
    "repair_host": "host.repairs",
    # Users get these from the host's `Predictions`. They are named here for its stubs, and for pickles.
    **{plugin.class_name: "host.predictions" for plugin in _PREDICTORS.values()},
}

if _typing.TYPE_CHECKING:  # editors and type checkers run no code, so they need the imports spelled out
    from .evaluation.comparison import compare
    from .evaluation.holes import ampute
    from .evaluation.scores import score
    from .host.imputers import WeightedBlend, WeightedHyperImpute, WeightedICE, WeightedMissForest, WeightedMLP
    from .host.registry import register
    from .host.repairs import repair_host
    from .imputer.first_look import inspect_missing
    from .imputer.loading import load
    from .pooling.joint_tests import pool_test
    from .pooling.long_format import stack
    from .pooling.r_squared import pool_r2
    from .pooling.rubin import pool
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from .isolation import quietly

        with quietly():
            value = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
        globals()[name] = value
        return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
