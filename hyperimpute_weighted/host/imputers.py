"""The imputer plugins: those of `imputer.methods` as the host's `ImputerPlugin`s, under its scheduling."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

from hyperimpute.plugins.core import params
from hyperimpute.plugins.imputers.base import ImputerPlugin
from sklearn.base import BaseEstimator

from ..imputer import methods
from ..imputer.docstrings import declarations, full_docstring
from ..imputer.estimator import Imputer
from ..imputer.parameters import PlainParameters
from .foreign import host_plugin
from .predictions import PLUGINS
from .saving import Saveable
from .scheduling import HostSchedule, Search

_LIMITS = """\
- A table has at most 50,000 columns, and some arguments only 5,000. Infinite values and complex numbers are refused.
- A column of mostly unique strings is free text: over half of them in 50 rows or more, and over four fifths in a
  shorter column with at least five. List it in `categorical` to fill it.
- Lists, records, and Arrow's maps, intervals and extension types (UUID, JSON) are passed through.
- A category's 256 commonest levels can be fills. With over 128 it predicts as
  [a key](structure.md#keys-with-many-levels), or under `as_published` through its 128 commonest.
- With `time`, `groups` or a key, a column's model sees the 48 columns most closely related to it.
- A column that was complete at `fit` is filled later by a linear model, unless `skip_complete` gave it one of its own.
"""


class _Hidden:
    """Hides an inherited method from `hasattr`, which is how scikit-learn tells what an estimator does."""

    def __get__(self, instance: object, owner: type) -> Any:
        raise AttributeError(f"{owner.__name__} is an imputer: call transform, not predict.")


class _Unordered(params.Categorical):
    """Choices that cannot be compared, such as a word and None. The host's constructor asks for their min and max."""

    def __init__(self, name: str, choices: list[Any]) -> None:
        params.Params.__init__(self, name, (choices[0], choices[-1]))
        self.choices = choices


class _Plugin(Imputer, Saveable, ImputerPlugin, BaseEstimator, PlainParameters):
    """The host's constructor is never called: it reseeds the global generators."""

    _schedule = HostSchedule
    _searched: ClassVar[tuple[tuple[str, tuple[Any, ...]], ...]] = ()  # further arguments, with the values to try
    predict = fit_predict = _Hidden()
    _as_pickle = Saveable.save  # which the host's `serialization` can open

    @classmethod
    def hyperparameter_space(cls, *args: Any, **kwargs: Any) -> list[params.Params]:
        """Return the arguments to tune, for the host's `sample_hyperparameters` and its variants.

        They are `gamma`, `clip` and `propensity`, with the blend's `spread`, the forest's `n_estimators` or the
        search's `optimizer`.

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
        >>> from hyperimpute_weighted import WeightedICE
        >>> [argument.name for argument in WeightedICE.hyperparameter_space()]
        ['gamma', 'clip', 'propensity']
        """
        # Each value is a plain one that optuna can store and numpy can draw, so `clip` has no pairs of quantiles.
        return [
            params.Float("gamma", 0, 1),
            _Unordered("clip", ["auto", None]),
            params.Categorical("propensity", ["logistic", "spline", "boosted"]),
            *(params.Categorical(name, list(values)) for name, values in cls._searched),
        ]

    def models(self) -> dict[Hashable, Any]:
        """Return the prediction plugin that each incomplete column last used.

        Returns
        -------
        dict
            `{column: plugin}`. Each plugin has the column's arguments, and is unfitted.

        Examples
        --------
        >>> import pandas as pd
        >>> from hyperimpute_weighted import WeightedICE
        >>> X = pd.DataFrame({"x": [1, 2, 3, 4, 5, 6], "y": [2, 4, None, 8, 10, 12]})
        >>> WeightedICE().fit(X).models()["y"].name()
        'weighted_linear_regression'
        """
        fit = self._fitted()
        choices = {label: fit.choices[column] for column, label in fit.schema.shown(fit.choices).items()}
        return {
            label: PLUGINS[c.name](**c.arguments) if c.name in PLUGINS else host_plugin(c)
            for label, c in choices.items()
        }


PluginClass = TypeVar("PluginClass", bound=type)


def _documented(plugin: PluginClass) -> PluginClass:
    """Add the arguments, the fitted attributes and the limits to an imputer's docstring."""
    plugin.__doc__ = full_docstring(plugin, plugin.__doc__, declarations(plugin), _LIMITS)
    return plugin


# Each class inherits its constructor. It is marked as a dataclass so that Pyright and Jedi look for its fields.
@_documented
@dataclass(init=False, eq=False, repr=False)
class WeightedBlend(methods.Blends, _Plugin):
    """Fill each column from a blend of joint, linear, boosted, kernel and forest models: the most accurate imputer.

    The blend is a weighted average, chosen for the least importance-weighted risk.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from hyperimpute_weighted import WeightedBlend
    >>> X = pd.DataFrame({"x": np.linspace(0, 10, 41), "y": np.linspace(0, 20, 41)})
    >>> X.loc[20, "y"] = np.nan  # it was 10
    >>> filled = WeightedBlend().fit_transform(X)
    >>> round(filled.loc[20, "y"])
    10
    """

    _searched = (("spread", (0.0, 0.2, 0.4)),)


@_documented
@dataclass(init=False, eq=False, repr=False)
class WeightedICE(methods.ICE, _Plugin):
    """Fill each column by importance-weighted ridge or logistic regression: the fastest imputer.

    It is the twin of the host's `ice`, and takes its positional arguments.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from hyperimpute_weighted import WeightedICE
    >>> X = pd.DataFrame({"x": np.linspace(0, 10, 41), "y": np.linspace(0, 20, 41)})
    >>> X.loc[20, "y"] = np.nan  # it was 10
    >>> filled = WeightedICE().fit_transform(X)
    >>> round(filled.loc[20, "y"])
    10
    """


@_documented
@dataclass(init=False, eq=False, repr=False)
class WeightedMissForest(methods.MissForest, _Plugin):
    """Fill each column by an importance-weighted random forest.

    It is the twin of the host's `missforest`, and takes its positional arguments.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from hyperimpute_weighted import WeightedMissForest
    >>> X = pd.DataFrame({"x": np.linspace(0, 10, 41), "y": np.linspace(0, 20, 41)})
    >>> X.loc[20, "y"] = np.nan  # it was 10
    >>> filled = WeightedMissForest(n_estimators=20).fit_transform(X)
    >>> round(filled.loc[20, "y"])
    10
    """

    _searched = (("n_estimators", (25, 50, 100)),)


@_documented
@dataclass(init=False, eq=False, repr=False)
class WeightedMLP(methods.Networks, _Plugin):
    """Fill each column by an importance-weighted neural network.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from hyperimpute_weighted import WeightedMLP
    >>> X = pd.DataFrame({"x": np.linspace(0, 10, 41), "y": np.linspace(0, 20, 41)})
    >>> X.loc[20, "y"] = np.nan  # it was 10
    >>> filled = WeightedMLP().fit_transform(X)
    >>> round(filled.loc[20, "y"])
    10
    """


@_documented
@dataclass(init=False, eq=False, repr=False)
class WeightedHyperImpute(methods.Searching, _Plugin):
    """Fill each column by the model that the host's search finds to have the least importance-weighted risk.

    It is the twin of the host's `hyperimpute`, and takes its positional arguments. A seed is a candidate model. One
    without a weighted twin gets `sample_weight` if it is one of `catboost`, `catboost_regressor`, `svm`, `svc` and
    `mlp_regressor`. Otherwise it gets a weighted resample, since several of the host's plugins accept weights and
    ignore them.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from hyperimpute_weighted import WeightedHyperImpute
    >>> X = pd.DataFrame({"x": np.linspace(0, 10, 41), "y": np.linspace(0, 20, 41)})
    >>> X.loc[20, "y"] = np.nan  # it was 10
    >>> filled = WeightedHyperImpute(regression_seed=["linear_regression", "random_forest_regressor"]).fit_transform(X)
    >>> round(filled.loc[20, "y"])
    10
    """

    _schedule = Search
    _searched = (("optimizer", ("simple", "hyperband", "bayesian")),)
