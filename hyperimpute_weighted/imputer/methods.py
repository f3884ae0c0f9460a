"""Each imputer's name and models, joined to its arguments."""

from . import signatures
from .estimator import Imputer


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


class Searching(signatures.SearchArguments, Imputer):
    _name = "weighted_hyperimpute"


WITHOUT_HOST = {method.name(): method for method in (ICE, Blends, MissForest, Networks)}
