"""Linear relations that hold in the observed rows, such as a total and its parts, or a start and an end date.

Trees, kernels and log scales all blur such a relation, so it is found apart from the models, and has the last word.

1. A column's candidates are the numbers with which it has a clear partial correlation in the filled table.
2. Least squares on the rows that have all of them, with backward elimination, gives a'x = c + e.
3. The relation governs a column if it leaves little of that column's variance, and predicts its held-out rows about as
   well as the column's model, or better.
4. A governed hole in a row that has the relation's other cells takes the remainder. Several holes share it.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ...numerics.fences import spaced_sample
from ...numerics.linalg import penalised_solver
from ...numerics.logistic import with_ones
from ...numerics.matrix import Matrix
from ...state import saved
from ..error_model import ErrorModel, conformal_quantiles
from ..expected_error import HeldOutFills
from ..settings import Settings
from .cells import LocationScale

# Heuristics.
_MIN_PARTIAL_CORRELATION = 0.2
_MAX_CANDIDATES = 20
_MAX_FILLED_VARIANCE = 0.3  # the share of a column that the others may leave in the filled table, whose fills blur it
_MAX_RESIDUAL_SD = 0.07  # of a governed column, in its SDs: R^2 is above 0.995
_MIN_SPARE_ROWS = 15  # beyond twice the candidates
_MIN_RSS_RATIO = 1.2  # a column stays in a relation if the residual sum of squares is so many times larger without it
_MAX_RISK_RATIO = 1.1  # of the relation to the column's model
_MAX_RESIDUAL_RATIO = 2.0  # of a later row's residual to the greatest at `fit`

# Guards, not tuned.
_MOST_ROWS = 5000
_PENALTY = 1e-4  # on the filled table's covariance, so that it has an inverse
_MAX_LEVERAGE = 0.9999
_NEGLIGIBLE_SD = 1e-6
_ROUNDING_ERROR = 1e-9
_SHARING_ROUNDS = 3


@saved("observed-relation")
@dataclass
class ObservedRelation:
    """The relation a'x = c + e among some columns of the working matrix."""

    columns: np.ndarray
    coef: np.ndarray  # a
    constant: float  # c
    error_model: ErrorModel  # of e
    governed: np.ndarray  # for each of the columns, whether its fills follow the relation
    zeros: np.ndarray  # for each of the columns, where its 0 lies, or NaN

    def coef_of(self, column: int) -> float:
        return float(self.coef[self.columns == column][0])

    def governs(self, column: int) -> bool:
        return column in self.columns[self.governed]

    def determines(self, table: Matrix, column: int, rows: np.ndarray) -> np.ndarray:
        """Return whether each of some rows has all the relation's other cells."""
        return np.all([table.observed(other)[rows] for other in self.columns if other != column], axis=0)

    def is_broken_by_series(self, table: Matrix) -> bool:
        """Return whether most observed rows of a table with a timeline break it, as after a shift in one's level.

        A cell's neighbours then know better. Without a timeline, or without lookahead, other rows may not count.
        """
        if not (table.timeline and table.timeline.lookahead):
            return False
        rows = np.flatnonzero(np.all([table.observed(column) for column in self.columns], axis=0))
        residuals = table.values[np.ix_(rows, self.columns)] @ self.coef - self.constant
        allowed = _MAX_RESIDUAL_RATIO * np.abs(self.error_model.quantiles).max() + _MAX_RESIDUAL_SD
        return bool(2 * np.count_nonzero(np.abs(residuals) > allowed) > len(rows))

    def determines_held_out(self, table: Matrix, column: int, held: HeldOutFills) -> np.ndarray:
        """Return whether each held-out row had all those cells, once it was given the holes of the rows to impute."""
        was_hidden = held.holes()[:, self.columns[self.columns != column]].any(axis=1)
        return self.determines(table, column, held.rows) & ~was_hidden

    def remainders(self, table: Matrix, column: int, rows: np.ndarray) -> np.ndarray:
        """Return the column's values at which a'x = c in some rows. Where nothing is left, that is exactly 0."""
        others = self.columns != column
        sums = table.values[np.ix_(rows, self.columns[others])] @ self.coef[others]
        remainders, zero = (self.constant - sums) / self.coef_of(column), self.zeros[~others]
        return np.where(np.abs(remainders - zero) < _ROUNDING_ERROR, zero, remainders)

    def distributions(self, table: Matrix, column: int, rows: np.ndarray) -> LocationScale:
        """Return the column's distribution in rows that the relation determines: the remainder, plus e / a."""
        coef, errors = self.coef_of(column), self.error_model
        if coef < 0:
            errors = replace(errors, quantiles=-errors.quantiles[::-1])
        ones = np.ones(len(rows))
        return LocationScale(errors, self.remainders(table, column, rows), ones / abs(coef), ones)

    def share_remainders(self, table: Matrix, is_free: np.ndarray, limits: np.ndarray) -> None:
        """Move the free cells, in place, by as little as makes a'x = c within their limits.

        `is_free` is rows x the relation's columns. A row's free cells move by d = a (c - a'x) / a'a. One that meets a
        limit stays there, and the others share what is left.
        """
        applies = np.all([table.observed(column) | table.holes[:, column] for column in self.columns], axis=0)
        rows = np.flatnonzero(is_free.any(axis=1) & applies)
        values, is_free = table.values[np.ix_(rows, self.columns)], is_free[rows]
        ends = [np.broadcast_to(table.limits(c, rows, limits[c]).T, (len(rows), 2)) for c in self.columns.tolist()]
        low, high = np.transpose(ends)
        for _ in range(_SHARING_ROUNDS):
            coef = is_free * self.coef
            norms = np.where(is_free.any(axis=1), (coef**2).sum(axis=1), np.inf)
            moved = values + coef * ((self.constant - values @ self.coef) / norms)[:, None]
            values = np.where(is_free, np.clip(moved, low, high), values)
            is_free = is_free & (values == moved)
        table.values[np.ix_(rows, self.columns)] = values


def find_relations(
    table: Matrix,
    zeros: dict[int, float],
    row_weights: np.ndarray | None,
    settings: Settings,
    held: dict[int, HeldOutFills],
) -> list[ObservedRelation]:
    """Return the relations in a filled table that govern one of the columns in `held`.

    `zeros` has the columns that may take part, each with what 0 is in the matrix.
    """
    numbers = list(zeros)
    if len(numbers) < 2:
        return []
    rows = np.arange(len(table)) if row_weights is None else np.flatnonzero(row_weights)
    sample = table.take(rows[spaced_sample(len(rows), _MOST_ROWS)])

    @cache
    def precision_of(columns: tuple[int, ...]) -> np.ndarray:
        return filled_precision(sample, np.array(columns))

    relations: dict[frozenset[int], ObservedRelation] = {}
    for column in [column for column in numbers if column in held]:
        allowed = np.intersect1d(numbers, np.append(settings.predictors_of(column), column))
        if relation := tight_relation(sample, column, allowed, precision_of(tuple(allowed.tolist())), zeros):
            relation = relations.setdefault(frozenset(relation.columns.tolist()), relation)
            relation.governed[relation.columns == column] = _is_as_good(relation, table, column, held[column])
    return [relation for relation in relations.values() if relation.governed.any()]


def filled_precision(filled: Matrix, columns: np.ndarray) -> np.ndarray:
    """Return the inverse of some columns' covariance in a filled table."""
    covariance = np.atleast_2d(np.cov(filled.values[:, columns].T, ddof=0))
    return penalised_solver(covariance, _PENALTY)(np.eye(len(columns)))


def tight_relation(
    sample: Matrix, column: int, columns: np.ndarray, precision: np.ndarray, zeros: dict[int, float]
) -> ObservedRelation | None:
    """Return a relation among the `columns` that leaves little of one of them, by the steps 1 and 2 above."""
    return _fit_relation(sample, column, _candidates(precision, columns, column), zeros)


def _candidates(precision: np.ndarray, columns: np.ndarray, column: int) -> np.ndarray:
    """Return the `columns` with a clear partial correlation with one of them, the strongest first."""
    index, diagonal = np.searchsorted(columns, column), precision.diagonal()
    if 1 / diagonal[index] > _MAX_FILLED_VARIANCE:
        return columns[:0]
    strengths = np.abs(precision[index]) / np.sqrt(diagonal[index] * diagonal)
    strengths[index] = 0
    strongest = np.argsort(-strengths.round(9), kind="stable")[:_MAX_CANDIDATES]
    return columns[strongest[strengths[strongest] > _MIN_PARTIAL_CORRELATION]]


def _fit_relation(
    sample: Matrix, column: int, candidates: np.ndarray, zeros: dict[int, float]
) -> ObservedRelation | None:
    """Return the regression of a column on the fewest candidates, or None if it leaves much of the column."""
    is_observed = {other: sample.observed(other) for other in [column, *candidates.tolist()]}

    def complete_rows(predictors: np.ndarray) -> np.ndarray:
        return np.flatnonzero(np.all([is_observed[other] for other in [column, *predictors]], axis=0))

    def regress(predictors: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the coefficients, with the intercept last, and the leave-one-out residuals e / (1 - leverage)."""
        design, target = with_ones(sample.values[np.ix_(rows, predictors)]), sample.values[rows, column]
        smoother = np.linalg.pinv(design.T @ design, hermitian=True) @ design.T
        coef = smoother @ target
        leverages = np.minimum(np.einsum("ij,ji->i", design, smoother), _MAX_LEVERAGE)
        return coef, (target - design @ coef) / (1 - leverages)

    while len(candidates) and len(complete_rows(candidates)) < 2 * len(candidates) + _MIN_SPARE_ROWS:
        candidates = candidates[:-1]
    if not len(candidates):
        return None
    rows = complete_rows(candidates)
    target, residuals = sample.values[rows, column], regress(candidates, rows)[1]
    # A few giants can give a loose relation a high R^2, so the mean absolute deviations must show it too.
    is_tight = np.abs(residuals).mean() < _MAX_RESIDUAL_SD * np.abs(target - np.median(target)).mean()
    if not is_tight or residuals.std() >= _MAX_RESIDUAL_SD * target.std():
        return None

    allowed_sd = max(np.sqrt(_MIN_RSS_RATIO) * residuals.std(), _NEGLIGIBLE_SD)
    for weakest in candidates[::-1]:
        fewer = candidates[candidates != weakest]
        if len(fewer) and regress(fewer, rows)[1].std() <= allowed_sd:
            candidates = fewer

    coef, residuals = regress(candidates, complete_rows(candidates))
    residuals[np.abs(residuals) < _ROUNDING_ERROR] = 0
    errors = ErrorModel(conformal_quantiles(residuals, np.ones(len(residuals))), max_conditional_sd=1.0)
    columns = np.append(column, candidates)
    governed, its_zeros = np.zeros(len(columns), dtype=bool), np.array([zeros[member] for member in columns.tolist()])
    return ObservedRelation(columns, np.append(1, -coef[:-1]), float(coef[-1]), errors, governed, its_zeros)


def _is_as_good(relation: ObservedRelation, table: Matrix, column: int, held: HeldOutFills) -> bool:
    """Return whether the relation predicts the held-out rows that it determines about as well as the column's model."""
    is_determined = relation.determines_held_out(table, column, held)
    if not is_determined.any():
        return False
    truth, rows = held.truth[is_determined], held.rows[is_determined]
    risk = np.mean((truth - relation.remainders(table, column, rows)) ** 2)
    model_risk = np.mean((truth - held.fills[is_determined]) ** 2)
    return bool(risk < _MAX_RESIDUAL_SD**2 and risk <= _MAX_RISK_RATIO * model_risk + _NEGLIGIBLE_SD**2)


def apply_relations(relations: list[ObservedRelation], table: Matrix, limits: np.ndarray, shares: bool) -> None:
    """Give the holes of a filled table their remainders, in place. If `shares`, do so where a row has several, too."""
    is_settled = {column: ~table.holes[:, column] for relation in relations for column in relation.columns.tolist()}
    for relation in relations:
        for column in relation.columns[relation.governed].tolist():
            rows = np.flatnonzero(~is_settled[column])
            rows = rows[relation.determines(table, column, rows)]
            remainders = relation.remainders(table, column, rows)
            table.values[rows, column] = np.clip(remainders, *table.limits(column, rows, limits[column]))
            is_settled[column][rows] = True
    for relation in relations if shares else ():
        is_open = ~np.column_stack([is_settled[column] for column in relation.columns.tolist()])
        relation.share_remainders(table, is_open & relation.governed, limits)
