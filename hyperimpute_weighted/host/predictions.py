"""The prediction plugins: one class for each that the catalogue names, with its learner's arguments."""

import inspect
from dataclasses import make_dataclass
from typing import Any, ClassVar

from hyperimpute.plugins.core import params
from hyperimpute.plugins.prediction.classifiers.base import ClassifierPlugin
from hyperimpute.plugins.prediction.regression.base import RegressionPlugin

from ..catalogue import PREDICTORS
from ..imputer.choices import LEARNERS, arguments_of
from ..imputer.docstrings import Declaration, declarations, full_docstring
from ..imputer.standalone import Classifier, Regressor
from .saving import Saveable

# The learners' arguments. A learner may instead describe one in a string under its field.
_DESCRIPTIONS = {
    "alpha": "The strength of the ridge penalty.",
    "C": "The inverse of the penalty's strength.",
    "tol": "The gain in mean log likelihood below which a step is the last.",
    "n_estimators": "The number of trees, or of rounds of boosting.",
    "max_leaf_nodes": "The most leaves of a tree.",
    "max_features": "The share of the features that each split chooses from. A wide table gets a smaller one.",
    "min_samples_leaf": "The fewest draws of the bootstrap sample in a leaf. One heavy row may be drawn many times.",
    "learning_rate": "The factor by which each tree's contribution is shrunk.",
    "max_depth": "The greatest depth of a tree.",
    "min_child_weight": "The least sum of the weighted loss's second derivatives in a leaf.",
    "reg_lambda": "The strength of the ridge penalty on the leaves' values.",
    "n_layers_hidden": "The number of hidden layers.",
    "n_units_hidden": "The number of units in each hidden layer.",
    "lr": "The learning rate.",
    "weight_decay": "The strength of the decay of the network's parameters toward 0.",
    "n_iter": "The most steps of training.",
    "device": 'Where the network trains: `"cpu"`, which uses NumPy, or another torch device.',
}
_EXAMPLE = """
Examples
--------
>>> from hyperimpute.plugins.prediction import Predictions
>>> X, y = [[x] for x in range(100)], [0] * 50 + [1] * 50
>>> model = Predictions(category="{category}").get("{name}").fit(X, y)
>>> [round(value) for value in model.predict([[20], [80]])[0]]
[0, 1]
"""


class _PredictionPlugin(Saveable):
    """What the host asks of a prediction plugin's class."""

    _name: ClassVar[str]

    @classmethod
    def name(cls) -> str:
        """Return the name under which the host's `Predictions` lists this plugin.

        Returns
        -------
        str
            The plugin's name.

        Examples
        --------
        >>> from hyperimpute.plugins.prediction import Predictions
        >>> Predictions(category="classifier").get("weighted_xgboost").name()
        'weighted_xgboost'
        """
        return cls._name

    @classmethod
    def hyperparameter_space(cls, *args: Any, **kwargs: Any) -> list[params.Params]:
        """Return the arguments that a search tunes.

        Parameters
        ----------
        *args, **kwargs
            Ignored.

        Returns
        -------
        list of hyperimpute.plugins.core.params.Params
            The values or the range of each argument.

        Examples
        --------
        >>> from hyperimpute.plugins.prediction import Predictions
        >>> model = Predictions(category="classifier").get("weighted_random_forest")
        >>> [argument.name for argument in model.hyperparameter_space()]
        ['max_features', 'min_samples_leaf']
        """
        # Never the host's `params.Integer`, which current optuna cannot sample.
        return [
            params.Categorical(setting.name, search)
            if isinstance(search, list)
            else params.Float(setting.name, *search)
            for setting in arguments_of(cls._name)
            if (search := setting.metadata["search"])
        ]


# The host's constructors are never called: the classifiers' reseeds the global generators.
_BASES = {"regression": (Regressor, RegressionPlugin), "classifier": (Classifier, ClassifierPlugin)}


def _plugin(name: str) -> type:
    plugin = make_dataclass(
        PREDICTORS[name].class_name,
        [(setting.name, setting.type, setting.default) for setting in arguments_of(name)],
        bases=(_PredictionPlugin, *_BASES[PREDICTORS[name].category]),
        namespace={"_name": name},
        eq=False,
        repr=False,
        kw_only=True,
    )
    plugin.__module__ = "hyperimpute_weighted"
    plugin.__doc__ = _docstring(name, plugin)
    return plugin


def _docstring(name: str, plugin: type) -> str:
    """Return the learner's docstring with the plugin's arguments and, if the host lists the plugin, an example."""
    learner = LEARNERS[name]
    declared = declarations(plugin)
    for setting in arguments_of(name):
        annotation, description = declarations(learner).get(setting.name, Declaration())
        declared[setting.name] = Declaration(annotation, description or _DESCRIPTIONS.get(setting.name, ""))
    literal = inspect.cleandoc(learner.__doc__ or "")
    if PREDICTORS[name].model.listed:
        literal += "\n" + _EXAMPLE.format(category=PREDICTORS[name].category, name=name)
    return full_docstring(plugin, literal, declared)


PLUGINS = {name: _plugin(name) for name in PREDICTORS}
globals().update({plugin.__name__: plugin for plugin in PLUGINS.values()})
