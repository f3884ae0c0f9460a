"""Importance-weighted imputation of tables, as plugins for HyperImpute.

Names are imported on first use, so importing this package does not import the host.
"""

from importlib import import_module
from typing import Any

from .catalogue import IMPUTERS as _IMPUTERS
from .catalogue import PREDICTORS as _PREDICTORS

_PUBLIC = {
    **dict.fromkeys(_IMPUTERS.values(), "host.imputers"),
    "ampute": "evaluation.holes",
    "score": "evaluation.scores",
    "compare": "evaluation.comparison",
    "pool": "pooling.rubin",
    "pool_test": "pooling.wald",
    "stack": "pooling.long_format",
    "register": "host.registry",
    "repair_host": "host.repairs",
}
__all__ = list(_PUBLIC)

# Users get these from the host's `Predictions`. They are named here for its stubs, and for pickles.
_HOMES = _PUBLIC | {plugin.class_name: "host.predictions" for plugin in _PREDICTORS.values()}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .isolation import quietly

    with quietly():
        value = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
