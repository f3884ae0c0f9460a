"""Imputers without the host, whose import takes longer than filling a small file. On disk they are the plugins."""

import io
import pickle
from importlib import import_module
from typing import Any

from ..catalogue import IMPUTERS
from ..imputer.methods import WITHOUT_HOST

_PACKAGE = "hyperimpute_weighted"
_METHODS = {class_name: name for name, class_name in IMPUTERS.items()}


def imputer_class(method: str) -> type:
    return WITHOUT_HOST.get(method) or _plugin_class(method)


def dumps(imputer: Any) -> bytes:
    """Pickle an imputer as its plugin class, so that the file opens wherever the package is installed."""
    plugin = _plugin_class(imputer.name())()
    vars(plugin).update(vars(imputer))
    return pickle.dumps(plugin)


def loads(pickled: bytes) -> Any:
    """Unpickle an imputer, as its class without the host if it has one."""
    return _Unpickler(io.BytesIO(pickled)).load()


def _plugin_class(method: str) -> type:
    return getattr(import_module(_PACKAGE), IMPUTERS[method])


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        ours = module == _PACKAGE and name in _METHODS
        return imputer_class(_METHODS[name]) if ours else super().find_class(module, name)
