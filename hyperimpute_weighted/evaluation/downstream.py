"""How well a model predicts a target from a filled table, beside two ways to do without an imputer.

The model is scikit-learn's gradient-boosted trees with their defaults, and is scored by five-fold cross-validation. The
imputers never see the target, so its values cannot leak into the fills.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.metrics import r2_score, roc_auc_score
from sklearn.model_selection import GroupKFold, KFold, cross_val_predict

from ..table import dtypes
from ..table.columns import learn_column, modelled_kinds

_N_FOLDS = 5
_MAX_CLASSES = 50  # a guard, not tuned
_MAX_LEVELS = 250  # the trees take at most 255


@dataclass(frozen=True)
class Unimputed:
    """A row of the comparison that has no imputer."""

    adds_indicators: bool  # beside the mean or the mode. Otherwise the trees get the holes as they are

    def predictors(self, holed: pd.DataFrame) -> pd.DataFrame:
        if not self.adds_indicators:
            return holed
        centres = {
            label: series.mode()[0] if series.dtype == object else series.mean() for label, series in holed.items()
        }
        indicators = holed.isna().loc[:, holed.isna().any()].astype(float)
        return pd.concat([holed.fillna(centres), indicators], axis=1)


UNIMPUTED = {"trees' own handling": Unimputed(False), "mean with indicators": Unimputed(True)}


@dataclass(frozen=True)
class Downstream:
    """A target to predict, and the folds in which its rows are held out."""

    target: np.ndarray  # z-scores or class codes, with NaN where it is unknown
    has_classes: bool
    groups: np.ndarray | None  # codes. A group is held out whole
    times: np.ndarray | None  # without enough groups, a stretch of time is held out whole

    @classmethod
    def of(cls, series: pd.Series, label: Any, groups: pd.DataFrame | None, times: pd.Series | None) -> "Downstream":
        """Take the target's cells in the rows that are compared on, and any `groups` and `time` of those rows."""
        series = dtypes.dense(series)
        kind = modelled_kinds([learn_column(series, label, nominal=False, class_threshold=5)]).get(0)
        if kind is None or kind.is_constant or kind.n_levels > _MAX_CLASSES or series.count() < 4 * _N_FOLDS:
            raise ValueError(
                f"target names {label!r}, which cannot be predicted. It needs {4 * _N_FOLDS} values in the rows that "
                f"are compared on: numbers that vary, or 2 to {_MAX_CLASSES} classes."
            )
        kind.encode(series, label, target := np.empty(len(series)))
        codes = (
            None if groups is None else groups.groupby(list(groups), dropna=False, observed=True).ngroup().to_numpy()
        )
        return cls(target, kind.is_nominal, codes, None if times is None else times.rank(method="first").to_numpy())

    def score(self, predictors: pd.DataFrame, seed: int) -> float:
        """Return the held-out R^2 of a number, or the mean AUC of each class against the rest, weighted by size."""
        rows = np.flatnonzero(~np.isnan(self.target))
        if self.times is not None:
            rows = rows[np.argsort(self.times[rows])]
        design = pd.DataFrame({f"x{place}": _for_trees(series) for place, (_, series) in enumerate(predictors.items())})
        design, target = design.iloc[rows], self.target[rows]
        settings = {"categorical_features": "from_dtype", "early_stopping": False, "random_state": seed}
        folds = self._folds(rows, seed)
        if not self.has_classes:
            predictions = cross_val_predict(HistGradientBoostingRegressor(**settings), design, target, cv=folds)
            return float(r2_score(target, predictions))
        trees = HistGradientBoostingClassifier(**settings)
        probabilities = cross_val_predict(trees, design, target, cv=folds, method="predict_proba")
        return float(roc_auc_score(target[:, None] == np.unique(target), probabilities, average="weighted"))

    def _folds(self, rows: np.ndarray, seed: int) -> list[Any]:
        if self.groups is not None and len(np.unique(self.groups[rows])) >= _N_FOLDS:
            return list(GroupKFold(_N_FOLDS).split(rows, groups=self.groups[rows]))
        is_shuffled = self.times is None
        return list(KFold(_N_FOLDS, shuffle=is_shuffled, random_state=seed if is_shuffled else None).split(rows))


def _for_trees(series: pd.Series) -> pd.Series:
    if series.dtype.kind == "f":
        return series
    return series.where(series.isin(series.value_counts().index[:_MAX_LEVELS])).astype("category")
