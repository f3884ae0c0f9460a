"""The predictors of a censored column: which columns may serve, and the design that is made of them."""

from dataclasses import dataclass

import numpy as np

from ...models.joint.gaussian import Gaussian, IncompleteDesign
from ...models.joint.gaussian_fit import fit_gaussian
from ...numerics.matrix import Matrix
from ...numerics.subsampling import draw_folds
from ...state import saved
from ..distributions.marginal import Marginal

# Heuristics.
_MIN_SHARE_OBSERVED = 0.05  # of the censored rows and of the others, that must have a predictor
_MAX_FLAG_ERRORS = 0.02  # a category that misplaces so few rows, for each row of the smaller side, is a flag
_MIN_SIDE_ROWS = 10  # with fewer censored or observed rows, either may be chance
_MAX_FEATURES = 100
_MAX_CURVE_CORRELATION = 0.98  # of a number with its transformation, for that to be a further term
_FOLDS = 5


def without_flags(table: Matrix, column: int, predictors: np.ndarray) -> np.ndarray:
    """Return the predictors less those that only say whether the column is censored.

    Such are a column "detected", and one that has values on one side only. Given one of them the values are not normal,
    and the regression could put the censored ones anywhere. Another censored column is no flag: its holes have a range.
    """
    is_censored = table.holes[:, column]
    sides = [is_censored, table.observed(column)]
    smaller_side = min(side.sum() for side in sides)
    if smaller_side < _MIN_SIDE_ROWS:
        return predictors

    def is_flag(other: int) -> bool:
        is_known = table.observed(other)
        if min(is_known[side].mean() for side in sides) < _MIN_SHARE_OBSERVED:
            return True
        if not (n_levels := table.layout.levels[other]):
            return False
        codes = [table.values[is_known & side, other].astype(int) + 1 for side in sides]  # an unknown level is -1
        misplaced = np.minimum(*(np.bincount(side, minlength=n_levels + 1) for side in codes)).sum()
        return bool(misplaced <= _MAX_FLAG_ERRORS * smaller_side)

    return np.array([other for other in predictors if other in table.ranges or not is_flag(other)], dtype=int)


@saved("censored-terms")
@dataclass
class CensoredTerms:
    """The terms that are made of some features: each as it is, and a skewed one also on its log-like scale."""

    kept: np.ndarray  # indices of the features
    curves: dict[int, Marginal]  # by the index of its feature

    @classmethod
    def of(cls, features: np.ndarray, zeros: np.ndarray, intervals: np.ndarray) -> "CensoredTerms":
        """`features` has NaN in its holes, and `zeros` where each one's 0 lies. `intervals` are the response's.

        Of very many features, those are kept that are most correlated with the ranks of the intervals.
        """
        is_known = ~np.isnan(features)
        n_known = np.maximum(is_known.sum(axis=0), 1)
        centred = np.where(is_known, features - np.nansum(features, axis=0) / n_known, 0)
        sizes = np.sqrt((centred**2).sum(axis=0))
        varying = np.flatnonzero(sizes > 1e-9)
        finite_ends = np.where(np.isfinite(intervals[1]), intervals[1], intervals[0])
        ranks = np.searchsorted(np.sort(finite_ends), finite_ends)
        strengths = np.abs(ranks @ centred[:, varying]) / sizes[varying]
        kept = np.sort(varying[np.argsort(-strengths, kind="stable")[:_MAX_FEATURES]])

        curves = {}
        for feature in kept.tolist():
            values = features[is_known[:, feature], feature]
            marginal = Marginal.of(values, zeros[feature])
            if np.corrcoef(values, marginal.forward(values))[0, 1] < _MAX_CURVE_CORRELATION:
                curves[feature] = marginal
        return cls(kept, curves)

    @property
    def sources(self) -> np.ndarray:
        """The index of the feature that each term is made of."""
        return np.array([*self.kept, *self.curves], dtype=int)

    def values(self, features: np.ndarray) -> np.ndarray:
        """Return rows x terms."""
        curves = [marginal.forward(features[:, feature]) for feature, marginal in self.curves.items()]
        return np.column_stack([features[:, self.kept], *curves])


@saved("censored-design")
@dataclass
class CensoredDesign:
    """The design of a censored column's regression, in which a Gaussian completes the predictors' holes.

    That Gaussian does not see the censored column, so a completed predictor cannot hand it its value back.
    """

    features: np.ndarray  # of the table's one-hot design
    terms: CensoredTerms
    gaussian: Gaussian | None = None  # of the terms, if there are any

    @classmethod
    def of(
        cls, table: Matrix, predictors: np.ndarray, zeros: np.ndarray, intervals: np.ndarray, weights: np.ndarray
    ) -> "CensoredDesign":
        """Learn from a table of training rows. `zeros` is by column, and `intervals` are the response's."""
        features = table.layout.features(predictors)
        columns = table.layout.column_of_feature[features]
        cells = _features(table, features)
        terms = CensoredTerms.of(cells, zeros[columns], intervals)
        if not len(terms.kept):
            return cls(features, terms)
        values = terms.values(cells)
        folds = draw_folds(len(table), _FOLDS, np.random.default_rng(0))
        design = np.asfortranarray(np.nan_to_num(values))
        fit = fit_gaussian(design, np.isnan(values), weights / weights.mean(), folds, columns[terms.sources])
        return cls(features, terms, fit.gaussian())

    def term_columns(self, table: Matrix) -> np.ndarray:
        """Return the column that each term but the intercept is made of."""
        return table.layout.column_of_feature[self.features[self.terms.sources]]

    def completed(self, table: Matrix, beta: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return the design with the ones first, and the variance that each row's holes leave in its x'beta."""
        values = self.terms.values(_features(table, self.features))
        incomplete = IncompleteDesign.of(np.asfortranarray(np.nan_to_num(values)), np.isnan(values))
        variances = np.zeros(len(table))
        if self.gaussian and len(incomplete.incomplete_features):
            slopes = np.zeros(values.shape[1]) if beta is None else beta[1:]
            variances = self.gaussian.complete_for_regression(incomplete, slopes)
        return np.column_stack([np.ones(len(table)), incomplete.design]), variances


def _features(table: Matrix, features: np.ndarray) -> np.ndarray:
    """Return some features of the design, with NaN in the holes even if the table has fills there."""
    without_nan = Matrix(np.where(table.holes, 0.0, table.values), table.holes, table.layout)
    holes = table.holes[:, table.layout.column_of_feature[features]]
    return np.where(holes, np.nan, without_nan.design(features=features))
