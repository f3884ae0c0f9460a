"""Make the host's own imputers work on current pandas, numpy and scikit-learn, for use as baselines.

Each repair restores what the host did on the libraries it was written for, and changes nothing else.
"""

import functools
import inspect
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from hyperimpute.plugins.core.base_plugin import PluginLoader
from hyperimpute.plugins.imputers._hyperimpute_internals import IterativeErrorCorrection
from sklearn.linear_model import LogisticRegression
from sklearn.multiclass import OneVsRestClassifier

_MARK = "_repaired_by_hyperimpute_weighted"


def repair_host() -> None:
    """Make the host's imputers work on current pandas, numpy and scikit-learn, in this process.

    It repairs `ice`, `missforest`, `hyperimpute`, `EM` and `logistic_regression`. A worker process needs a call of
    its own, and a second call does nothing. Our plugins never need it.

    Examples
    --------
    >>> from hyperimpute.plugins.imputers import Imputers
    >>> from hyperimpute_weighted import repair_host
    >>> repair_host()
    >>> X = [[float(x), 2.0 * x] for x in range(20)]
    >>> X[3][1] = float("nan")
    >>> round(Imputers().get("ice").fit_transform(X).iloc[3, 1])  # unrepaired on pandas 3, it is the mean
    6
    """
    if getattr(PluginLoader, _MARK, False):
        return
    setattr(PluginLoader, _MARK, True)
    IterativeErrorCorrection._impute_single_column = _impute_single_column
    IterativeErrorCorrection._setup = _with_encodable_columns(IterativeErrorCorrection._setup)

    # A loader runs each plugin's file afresh, so a plugin can be repaired only as it is handed out.
    get_type = PluginLoader.get_type

    def repaired_type(loader: PluginLoader, name: str) -> type:
        plugin = get_type(loader, name)
        if name in _MODULE_REPAIRS:
            _MODULE_REPAIRS[name](getattr(plugin.__init__, "__globals__", {}))
        return plugin

    def repaired_plugin(loader: PluginLoader, name: str, *args: Any, **kwargs: Any) -> Any:
        return repaired_type(loader, name)(*args, **kwargs)

    PluginLoader.get_type, PluginLoader.get = repaired_type, repaired_plugin
    for name, repair in _MODULE_REPAIRS.items():
        for path, module in list(sys.modules.items()):
            if path.startswith("hyperimpute.") and path.endswith(f".plugin_{name}"):
                repair(vars(module))


def _impute_single_column(self: Any, X: pd.DataFrame, col: str, train: bool) -> pd.DataFrame:
    """The host writes its fills by chained assignment, which does nothing on pandas 3."""
    holes = self.mask[col].to_numpy()
    if not holes.any():
        return X
    others, known = X[self._get_neighbors_for_col(col)], X[col][~holes]
    if col in self.categorical_cols:
        known = known.astype(int)
    if known.nunique() == 1:
        X.loc[holes, col] = known.iloc[0]
        return X
    model = self.column_to_model[col]
    if train:
        model.fit(others[~holes], known)
    X.loc[holes, col] = np.clip(model.predict(others[holes]).to_numpy(dtype=float).ravel(), *self.limits[col])
    return X


def _with_encodable_columns(setup: Callable[..., pd.DataFrame]) -> Callable[..., pd.DataFrame]:
    """The host writes integer codes into string columns, which pandas 3's string dtype refuses."""

    @functools.wraps(setup)
    def repaired(self: Any, X: pd.DataFrame) -> pd.DataFrame:
        strings = {label: object for label, dtype in X.dtypes.items() if isinstance(dtype, pd.StringDtype)}
        return setup(self, X.astype(strings))

    return repaired


def _logistic_regression(*, multi_class: str, penalty: str, n_jobs: int, **arguments: Any) -> Any:
    """scikit-learn dropped `multi_class`, and deprecated `penalty` and `n_jobs`."""
    if penalty != "l2":
        arguments["penalty"] = penalty
    model = LogisticRegression(**arguments)
    return OneVsRestClassifier(model) if multi_class == "ovr" else model


def _repair_logistic(module: dict[str, Any]) -> None:
    if "multi_class" not in inspect.signature(LogisticRegression).parameters:
        module["LogisticRegression"] = _logistic_regression


class _ScalarTolerantNumpy:
    """numpy, but for `where` of a scalar: EM calls that, and numpy no longer reads it as an array of one."""

    def __getattr__(self, name: str) -> Any:
        return getattr(np, name)

    @staticmethod
    def where(condition: Any, *choices: Any) -> Any:
        return np.where(np.atleast_1d(condition), *choices)


def _repair_em(module: dict[str, Any]) -> None:
    module["np"] = _ScalarTolerantNumpy()


_MODULE_REPAIRS = {"logistic_regression": _repair_logistic, "EM": _repair_em}
