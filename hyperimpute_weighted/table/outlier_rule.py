"""The rule by which a cell is an outlier: it lies beyond its column's fence, and nothing bears it out.

This is our own heuristic, in the spirit of the cellwise detection of Rousseeuw and Van den Bossche (2018). All columns
are taken as scores u, which are about standard normal (see `numerics.fences`). A cell beyond the fence is predicted
from the observed ones among its column's closest correlates,

    u_hat = c' C^-1 u_others,    sigma^2 = 1 - c' C^-1 c,

where C and c are correlations of winsorised scores. The cell is an outlier if |u - u_hat| is many times sigma, or
if it is gross whatever sigma is, unless its row or its neighbours in a series go a good part of the way with it.

A row cannot do that if it lacks the column's twin, such as its logarithm. There a cell is no outlier if other rows bore
out values as far out at `fit`.
"""

from dataclasses import dataclass

import numpy as np

from ..numerics.fences import Fence
from ..state import saved

# Heuristics, chosen on clean public tables and on the same with planted typos.
_MIN_RESIDUAL = 6.5  # in units of sigma
_MIN_SIGMA = 0.5  # since a relation may be looser in the tail than it is in the middle
_MIN_RATIO_FOR_ROW = 3.0  # to the greatest ordinary distance. A nearer cell is judged with sigma = 1
_BORNE_OUT_SHARE = 0.5  # of u, that u_hat must come to
_EXTREME_SCORE = 3.0  # a correlate that lies so far out, and on the same side, may bear a cell out by itself
_MIN_CORRELATION = 0.05  # of such a correlate
_MAX_PREDICTORS = 6
_TWIN_CORRELATION = 0.9

# Guards, not tuned.
_WINSORISED_SCORE = 3.0
_RIDGE_ROWS = 3.0  # correlations are shrunk as if so many more rows had shown none
_MIN_EIGENVALUE = 0.02

_COMPARED_COLUMNS = 2000  # among which a column's correlates are sought. It bounds the work on a wide table


@saved("outlier-rule")
@dataclass
class OutlierRule:
    """What is needed to judge the cells of one column. Columns are numbered by their place at `fit`."""

    fence: Fence
    predictors: np.ndarray  # places
    correlations: np.ndarray  # among the column, which comes first, and its predictors
    borne_out: tuple[float, float] = (np.inf, -np.inf)  # the range of the values at `fit` that were no outliers

    def are_outliers(self, suspects: np.ndarray, predictor_scores: np.ndarray) -> np.ndarray:
        """Return whether their rows fail to bear out some suspects. `predictor_scores` has NaN in the holes."""
        scores = self.fence.scores(suspects)
        predictions, sigmas = self._predict(predictor_scores)
        distances = np.abs(suspects - self.fence.median)
        sigmas = np.where(distances > _MIN_RATIO_FOR_ROW * self.fence.greatest_ordinary, sigmas, 1)
        is_far = np.abs(scores - predictions) > _MIN_RESIDUAL * np.maximum(sigmas, _MIN_SIGMA)
        is_far |= distances > self.fence.gross

        with_column = self.correlations[0, 1:]
        toward_suspect = predictor_scores * np.sign(with_column) * np.sign(scores)[:, None]
        is_extreme_too = (toward_suspect > _EXTREME_SCORE) & (np.abs(with_column) > _MIN_CORRELATION)
        is_twin = np.abs(with_column) > _TWIN_CORRELATION  # it may be on another scale, so it need not go half the way
        is_extreme_too &= bears_out(toward_suspect, np.abs(scores)[:, None]) | is_twin

        lacks_twin = np.isnan(predictor_scores[:, is_twin]).any(axis=1)
        is_excused = lacks_twin & (suspects >= self.borne_out[0]) & (suspects <= self.borne_out[1])
        return is_far & ~bears_out(predictions, scores) & ~is_extreme_too.any(axis=1) & ~is_excused

    def _predict(self, predictor_scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return u_hat and sigma for each row, from the predictors that it has."""
        predictions = np.zeros(len(predictor_scores))
        sigmas = np.ones(len(predictor_scores))
        patterns = ~np.isnan(predictor_scores) @ (1 << np.arange(len(self.predictors)))
        for pattern in np.unique(patterns[patterns > 0]):
            rows = np.flatnonzero(patterns == pattern)
            known = np.flatnonzero(~np.isnan(predictor_scores[rows[0]]))
            with_column = self.correlations[0, 1 + known].astype(float)
            coef = np.linalg.solve(self.correlations[np.ix_(1 + known, 1 + known)], with_column)
            predictions[rows] = (predictor_scores[np.ix_(rows, known)] * coef).sum(axis=1)
            sigmas[rows] = np.sqrt(max(1 - with_column @ coef, 0))
        return predictions, sigmas


def bears_out(predictions: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Return whether each prediction goes a good part of the way from the median to its score. NaN does not."""
    return predictions / scores > _BORNE_OUT_SHARE


def fit_rules(fences: dict[int, Fence], scores: np.ndarray, barred: dict[int, set[int]]) -> dict[int, OutlierRule]:
    """Return each column's rule, from a sample of scores as rows x `fences`, with NaN in the holes.

    `barred` has, for some columns, those that may not bear them out.
    """
    all_places = np.array(list(fences), dtype=int)
    rules = {}
    for indices in np.array_split(np.arange(len(fences)), -(-len(fences) // _COMPARED_COLUMNS)):
        places, correlations = all_places[indices], _correlations(scores[:, indices])
        strengths = np.abs(correlations)
        np.fill_diagonal(strengths, -1)
        for index, place in enumerate(places.tolist()):
            if place in barred:
                strengths[index, np.isin(places, list(barred[place]))] = -1
            chosen = _strongest(strengths[index])
            block = np.append(index, chosen)
            among_block = _positive_definite(correlations[block[:, None], block])
            rules[place] = OutlierRule(fences[place], places[chosen], among_block)
    return rules


def _strongest(strengths: np.ndarray) -> np.ndarray:
    """Return the indices of the greatest few strengths that are not negative, in descending order."""
    n_kept = min(_MAX_PREDICTORS, len(strengths))
    candidates = np.flatnonzero(strengths >= max(np.partition(strengths, -n_kept)[-n_kept], 0))
    return candidates[np.argsort(-strengths[candidates], kind="stable")][:n_kept]


def _correlations(scores: np.ndarray) -> np.ndarray:
    """Return the shrunken correlations of the winsorised scores, each over the rows that have both columns."""
    observed = ~np.isnan(scores)
    centred = np.clip(np.where(observed, scores, 0), -_WINSORISED_SCORE, _WINSORISED_SCORE).astype(np.float32)
    counts = observed.sum(axis=0)
    centred -= centred.sum(axis=0) / np.maximum(counts, 1)
    centred *= observed
    mean_squares = (centred**2).sum(axis=0) / np.maximum(counts, 1)
    centred /= np.sqrt(np.where(mean_squares > 0, mean_squares, 1))
    squares = (centred**2).T @ observed.astype(np.float32) + np.float32(_RIDGE_ROWS)
    correlations = centred.T @ centred / np.sqrt(squares * squares.T)
    np.fill_diagonal(correlations, 1)
    return correlations


def _positive_definite(correlations: np.ndarray) -> np.ndarray:
    """Return the matrix shrunk toward the identity as far as needed, since pairwise correlations may not agree."""
    shortfall = max(_MIN_EIGENVALUE - float(np.linalg.eigvalsh(correlations)[0]), 0.0)
    return ((correlations + shortfall * np.eye(len(correlations))) / (1 + shortfall)).astype(np.float32)
