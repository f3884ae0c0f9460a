"""How far a column's fills are from the truth, learned from held-out residuals under both shifts."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit, ndtri

from ..models.base import softened
from ..numerics.gamma import fit_gamma_ridge
from ..numerics.matrix import Matrix
from ..state import saved
from ..weights.balance import effective_size

_GRID = np.linspace(-6, 6, 49)  # log odds of the quantiles that are kept
_MOST_FEATURES = 24
_BENDS = 3
_PENALTIES = 10.0 ** np.arange(0, 5)  # in rows
_CAUTION = 100  # the least penalty for each further row of a block, which leaving out one row does not guard against
_STEPS = 6
_SMALLEST = 1e-9  # standard deviations


@saved("error-model")
@dataclass
class ErrorModel:
    """An error is a standard one times a scale: the joint model's doubt, times a log-linear model of the row."""

    quantiles: np.ndarray  # of the standard errors, at `_GRID`
    most_doubt: float  # that it has seen
    features: np.ndarray | None = None  # None where the doubt alone is the scale
    knots: np.ndarray | None = None  # among the predictions
    ranges: np.ndarray | None = None  # of the terms, beyond which they stay level
    coef: np.ndarray | None = None

    def ends(self, level: float, scales: np.ndarray, conditional_sds: np.ndarray) -> np.ndarray:
        """How far below and above its prediction each row's interval ends."""
        reach, unseen = self.reach(level)[:, None] * scales, ndtri((1 + level) / 2) ** 2 * self.unseen(conditional_sds)
        middle, half = reach.mean(axis=0), np.sqrt(np.diff(reach, axis=0) ** 2 / 4 + unseen)
        return middle + [[-1], [1]] * half

    def unseen(self, conditional_sds: np.ndarray) -> np.ndarray:
        """The variance that a row adds by lacking more than any held-out row did. Only the joint model can tell it."""
        return np.maximum(conditional_sds.astype(float) ** 2 - self.most_doubt**2, 0)

    def scales(self, table: Matrix, predictions: np.ndarray, conditional_sds: np.ndarray) -> np.ndarray:
        conditional_sds = np.minimum(conditional_sds, self.most_doubt)
        if self.features is None or self.knots is None or self.ranges is None or self.coef is None:
            return conditional_sds
        terms = _terms(table.design(features=self.features), predictions, conditional_sds, self.knots)
        return conditional_sds * np.exp(np.clip(terms, *self.ranges) @ self.coef)

    def reach(self, level: float) -> np.ndarray:
        """The standard errors below and above which half of the rest lies."""
        edge = logit((1 + level) / 2)
        beyond = max(edge - _GRID[-1], 0) / 2 * (self.quantiles[[0, -1]] - self.quantiles[[8, -9]])
        return np.interp([-edge, edge], _GRID, self.quantiles) + beyond


def fit_error_model(
    table: Matrix,
    rows: np.ndarray,
    features: np.ndarray,
    predictions: np.ndarray,
    residuals: np.ndarray,
    conditional_sds: np.ndarray,
    weights: np.ndarray,
) -> tuple[ErrorModel, np.ndarray]:
    """Also each row's scale, as it would be had the row been left out. Only those calibrate a conformal interval."""
    sizes, design = np.abs(residuals) / conditional_sds, table.design(rows, features)
    sizes += 0.02 * sizes.mean() + _SMALLEST
    if len(features) > _MOST_FEATURES:
        ties = np.abs((np.log(sizes) - np.log(sizes).mean()) @ design) / np.maximum(design.std(axis=0), 0.3)
        kept = np.sort(np.argsort(-ties.round(9), kind="stable")[: min(_MOST_FEATURES, len(rows) // 100)])
        features, design = features[kept], design[:, kept]
    knots = np.quantile(predictions, (np.arange(_BENDS) + 0.5) / _BENDS)
    terms = _terms(design, predictions, conditional_sds, knots)
    ranges = np.array([terms.min(axis=0), terms.max(axis=0)])
    alike = 1.0 if table.blocks is None else len(rows) / len(np.unique(table.blocks[rows]))  # rows that count as one
    penalties = np.maximum(_PENALTIES, _CAUTION * (alike - 1))
    coef, left_out = fit_gamma_ridge(terms, sizes, np.sqrt(weights), penalties, n_steps=_STEPS)
    scales = conditional_sds * np.exp(left_out)
    quantiles = standard_quantiles(residuals / scales, weights, np.sqrt(alike))
    return ErrorModel(quantiles, float(conditional_sds.max()), features, knots, ranges, coef), scales


def standard_quantiles(errors: np.ndarray, weights: np.ndarray, alike: float = 1.0) -> np.ndarray:
    """At `_GRID`, with the conformal allowance for a small sample. Past its ends the tails fall exponentially."""
    order, count = np.argsort(errors), effective_size(weights) / alike
    errors, shares = errors[order], weights[order] / weights.sum()
    places = logit((count * (np.cumsum(shares) - shares / 2) + 0.5) / (count + 1))
    inner = np.interp([-2.0, 0.0, 2.0], places, errors)
    low, high = np.maximum(np.diff(inner) / 2, 0.5 * (len(errors) < 5))
    return (
        np.interp(_GRID, places, errors)
        + low * np.minimum(_GRID - places[0], 0)
        + high * np.maximum(_GRID - places[-1], 0)
    )


def _terms(design: np.ndarray, predictions: np.ndarray, conditional_sds: np.ndarray, knots: np.ndarray) -> np.ndarray:
    level, bends = softened(predictions), softened(knots)
    own = [np.ones(len(level)), 2 * np.log(conditional_sds), 2 * level, *(np.abs(level - bend) for bend in bends)]
    return np.column_stack([*own, design := softened(design), np.abs(design) / 2])
