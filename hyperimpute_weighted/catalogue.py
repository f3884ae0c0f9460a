"""Every plugin. The package's exports, the host's stubs and the common tests all derive from these tables.

The build reads this file, so it imports nothing that has to be installed.
"""

import re
from typing import NamedTuple

IMPUTERS = {
    "weighted_ice": "WeightedICE",
    "weighted_blend": "WeightedBlend",
    "weighted_missforest": "WeightedMissForest",
    "weighted_mlp": "WeightedMLP",
    "weighted_hyperimpute": "WeightedHyperImpute",
}


class Model(NamedTuple):
    """A learner in `models/`, and the classes to make of it. A plugin's name is its class's, in snake case."""

    learner: str
    regression: str | None = None
    classifier: str | None = None
    listed: bool = True  # by the host's loaders


MODELS = [
    Model("linear.Ridge", regression="WeightedLinearRegression"),
    Model("linear.Logistic", classifier="WeightedLogisticRegression"),
    Model("forest.Forest", "WeightedRandomForestRegressor", "WeightedRandomForest"),
    Model("boosted.Boosted", "WeightedXGBoostRegressor", "WeightedXGBoost"),
    Model("mlp.MLP", "WeightedNeuralNetsRegression", "WeightedNeuralNets"),
    Model("blend.learner.Blend", regression="WeightedBlendRegressor", listed=False),
    Model("blend.learner.ClassBlend", classifier="WeightedBlendClassifier", listed=False),
]


class PredictionPlugin(NamedTuple):
    class_name: str
    category: str
    model: Model


PREDICTORS = {
    re.sub("(?<=[a-z])(?=[A-Z])", "_", class_name).lower(): PredictionPlugin(class_name, category, model)
    for model in MODELS
    for category in ("regression", "classifier")
    if (class_name := getattr(model, category))
}
