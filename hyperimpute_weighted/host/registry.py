"""The host's loaders: finding a plugin in them, and adding ours where an install could not."""

import inspect
from pathlib import Path
from typing import Any

from hyperimpute.plugins import imputers
from hyperimpute.plugins.prediction import classifiers, regression

_ITERATIVE = ("ice", "missforest", "hyperimpute")
_STUBS = Path(__file__).parent / "stubs"


def register() -> None:
    """List our plugins in every `Imputers()` and `Predictions()` made from now on, in this process.

    An ordinary install has done so already, by putting the same stubs in the host's folders.
    """
    for loader, folder in ((imputers, "imputers"), (regression, "regression"), (classifiers, "classifiers")):
        known = {Path(path).name for path in loader.plugins}
        loader.plugins.extend(str(stub) for stub in sorted((_STUBS / folder).glob("*.py")) if stub.name not in known)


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
