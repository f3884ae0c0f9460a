"""The imputer plugins: those of `imputer.methods` as the host's `ImputerPlugin`s, under its scheduling."""

from typing import Any

from hyperimpute.plugins.core import params
from hyperimpute.plugins.imputers.base import ImputerPlugin

from ..imputer import methods
from ..imputer.estimator import Imputer
from .foreign import host_plugin
from .predictions import PLUGINS
from .saving import Saveable
from .scheduling import HostSchedule, Search


class _Hidden:
    """Hides an inherited method from `hasattr`, which is how scikit-learn tells what an estimator does."""

    def __get__(self, instance: object, owner: type) -> Any:
        raise AttributeError(f"{owner.__name__} is an imputer: call transform, not predict.")


class _Plugin(Saveable, Imputer, ImputerPlugin):
    """The host's constructor is never called: it reseeds the global generators."""

    _schedule = HostSchedule
    predict = fit_predict = _Hidden()

    @staticmethod
    def hyperparameter_space(*args: Any, **kwargs: Any) -> list[params.Params]:
        return [params.Categorical(name, [0, 1, 2]) for name in ("initial_strategy", "imputation_order")]

    def models(self) -> dict[Any, Any]:
        """The prediction plugin, unfitted, that each incomplete column last used."""
        fit = self._fitted()
        return {
            fit.schema.names[column]: PLUGINS[c.name](**c.arguments) if c.name in PLUGINS else host_plugin(c)
            for column, c in sorted(fit.choices.items())
        }


class WeightedICE(methods.ICE, _Plugin):
    """Chained equations with importance-weighted ridge and logistic regressions: the twin of the host's `ice`."""


class WeightedMissForest(methods.MissForest, _Plugin):
    """Chained importance-weighted random forests: the twin of the host's `missforest`."""

    @staticmethod
    def hyperparameter_space(*args: Any, **kwargs: Any) -> list[params.Params]:
        return [*_Plugin.hyperparameter_space(), params.Categorical("n_estimators", [25, 50, 100])]


class WeightedMLP(methods.Networks, _Plugin):
    """Chained importance-weighted neural networks. `device` is where torch trains them."""


class WeightedBlend(methods.Blends, _Plugin):
    """For each column, linear, boosted, kernel and forest models, mixed by weighted risk: the most accurate one."""


class WeightedHyperImpute(methods.Searching, _Plugin):
    """The host's search for each column's model, scored by importance-weighted risk: the twin of `hyperimpute`."""

    _schedule = Search
