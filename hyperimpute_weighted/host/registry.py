"""The host's loaders: finding a plugin in them, and adding ours where an install could not."""

import inspect
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hyperimpute.plugins import imputers
from hyperimpute.plugins.prediction import classifiers, regression

from .stubs import stubs, write_stub

_ITERATIVE = ("ice", "missforest", "hyperimpute")


def register() -> None:
    """List our plugins in every `Imputers()` and `Predictions()` made from now on, in this process.

    An ordinary install has done so already. This is needed only where the host is installed in another site folder
    than this package.

    Examples
    --------
    >>> from hyperimpute.plugins.imputers import Imputers
    >>> from hyperimpute_weighted import register
    >>> register()
    >>> "weighted_blend" in Imputers().list()
    True
    """
    loaders = {loader.__name__.replace(".", "/"): loader.plugins for loader in (imputers, regression, classifiers)}
    for path in stubs():
        folder, name = path.rsplit("/", 1)
        if not any(Path(known).name == name for known in loaders[folder]):
            loaders[folder].append(write_stub(_scratch().name, path))


@cache
def _scratch() -> TemporaryDirectory:
    """A loader takes nothing but files. These last as long as the process."""
    return TemporaryDirectory(prefix="hyperimpute-weighted-")


def imputer_names() -> list[str]:
    register()
    return sorted(imputers.Imputers().list())


def build_imputer(name: str, seed: int, **arguments: Any) -> Any:
    """Any imputer plugin, with a seed if it takes one."""
    register()
    plugin = imputers.Imputers().get_type(name)
    if "random_state" in inspect.signature(plugin).parameters:
        arguments["random_state"] = seed
    return plugin(**arguments)


def reads_categories(imputer: Any) -> bool:
    """Whether an imputer is a plugin that takes columns of strings."""
    return isinstance(imputer, imputers.ImputerPlugin) and imputer.name().startswith(("weighted_", *_ITERATIVE))
