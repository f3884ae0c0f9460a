"""Each imputer's name and models, joined to its arguments."""

import copyreg
from typing import Any, ClassVar

from . import signatures
from .estimator import Imputer
from .schedule import Schedule


class ICE(signatures.ICEArguments, Imputer):
    _name = "weighted_ice"
    _models = ("weighted_linear_regression", "weighted_logistic_regression")
    _flexible = False


class MissForest(signatures.ForestArguments, Imputer):
    _name = "weighted_missforest"
    _models = ("weighted_random_forest_regressor", "weighted_random_forest")
    _tuned_sweeps = range(1, 3)


class Networks(signatures.NetworkArguments, Imputer):
    _name = "weighted_mlp"
    _models = ("weighted_neural_nets_regression", "weighted_neural_nets")
    _tuned_sweeps = range(1, 3)


class Blends(signatures.BlendArguments, Imputer):
    _name = "weighted_blend"
    _models = ("weighted_blend_regressor", "weighted_blend_classifier")
    _in_the_paper = False


class _NoSearch(Schedule):
    """Stands where the plugin has the host's search."""

    def __init__(self, *_: Any) -> None:
        raise ValueError("A new search needs HyperImpute. Fit WeightedHyperImpute(**imputer.get_params()).")


class Searching(signatures.SearchArguments, Imputer):
    _name = "weighted_hyperimpute"
    _schedule: ClassVar[type[Schedule]] = _NoSearch


WITHOUT_HOST = {method.name(): method for method in (ICE, Blends, MissForest, Networks)}  # these can also be fitted
HOSTLESS = {**WITHOUT_HOST, Searching.name(): Searching}


def _hostless(name: str) -> Imputer:
    return HOSTLESS[name]()


def _reduced(imputer: Any) -> tuple[Any, ...]:
    return _hostless, (imputer.name(),), imputer.__getstate__()


# A pickle of one of these then names only the top of the package, and this module is free to move.
_hostless.__module__ = "hyperimpute_weighted"
for _method in HOSTLESS.values():
    copyreg.pickle(_method, _reduced)
