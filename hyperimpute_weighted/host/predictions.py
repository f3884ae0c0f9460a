"""The prediction plugins: one class for each that the catalogue names, with its learner's arguments."""

from dataclasses import make_dataclass
from typing import Any

from hyperimpute.plugins.core import params
from hyperimpute.plugins.prediction.classifiers.base import ClassifierPlugin
from hyperimpute.plugins.prediction.regression.base import RegressionPlugin

from ..catalogue import PREDICTORS
from ..imputer.choices import LEARNERS, arguments_of
from ..imputer.standalone import Classifier, Regressor
from .saving import Saveable

# The host's constructors are never called: the classifiers' reseeds the global generators.
_BASES = {"regression": (Saveable, Regressor, RegressionPlugin), "classifier": (Saveable, Classifier, ClassifierPlugin)}


def _plugin(name: str) -> type:
    def hyperparameter_space(*args: Any, **kwargs: Any) -> list[params.Params]:
        # Never the host's `params.Integer`, which current optuna cannot sample.
        return [
            params.Categorical(setting.name, search)
            if isinstance(search, list)
            else params.Float(setting.name, *search)
            for setting in arguments_of(name)
            if (search := setting.metadata["search"])
        ]

    plugin = make_dataclass(
        PREDICTORS[name].class_name,
        [(setting.name, setting.type, setting.default) for setting in arguments_of(name)],
        bases=_BASES[PREDICTORS[name].category],
        namespace={"name": staticmethod(lambda: name), "hyperparameter_space": staticmethod(hyperparameter_space)},
        eq=False,
        repr=False,
        kw_only=True,
    )
    plugin.__module__, plugin.__doc__ = "hyperimpute_weighted", LEARNERS[name].__doc__
    return plugin


PLUGINS = {name: _plugin(name) for name in PREDICTORS}
globals().update({plugin.__name__: plugin for plugin in PLUGINS.values()})
