"""The fit of the joint Gaussian by EM, under a ridge penalty that is chosen by cross-validation.

The penalty is the one with the least held-out squared error of each column's regression on the others. Usually one EM
runs on all the rows, and only the last M-step leaves a fold out. But where a row has many holes for the number of rows,
the fills of one fold would carry much of another into the model that is to judge it. Each fold then gets a separate EM
that never sees it.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import eigh

from ...numerics.linalg import mean_and_scatter
from ...numerics.threads import parallel_map
from .em import EM, FoldRows
from .gaussian import Gaussian

# Heuristics.
_PENALTIES = 10.0 ** np.arange(-1, 4.6, 0.5)  # in rows: a standardised feature's sum of squares gains 1 from each row
_TOLERANCE = 5e-4  # on the result of `EM.accelerated_cycle`
_MAX_SHARED_HOLE_RATIO = 0.02  # the mean holes in a row over the number of rows, above which folds get separate EMs
_MIN_SEPARATE_ROWS = 50  # for those separate EMs
_SEPARATE_STEPS = 3  # of each separate EM under each penalty

# These bound the work.
_MAX_SCORED_FEATURES = 64  # on whose regressions the penalty is chosen
_MULTIPLICATION_BUDGET = 6e8  # beyond which a wide table gets fewer cycles
_MIN_CYCLES = 2
_MAX_CYCLES = 12
_STEPS_PER_CYCLE = 3


@dataclass(frozen=True)
class GaussianFit:
    """An EM and its chosen penalty. The Gaussians follow the EM if it makes further steps."""

    em: EM
    penalty: float
    separate_gaussians: list[Gaussian]  # by fold, from EMs that never saw it. Empty where the folds share one EM

    def gaussian(self) -> Gaussian:
        """Return the Gaussian of all the rows."""
        return self.em.m_step(self.em.gram, self.penalty)

    def gaussian_without(self, fold: int) -> Gaussian:
        """Return the Gaussian for predicting the rows of a fold, which is estimated from the other folds."""
        if self.separate_gaussians:
            return self.separate_gaussians[fold]
        return self.em.m_step(self.em.gram_without(fold), self.penalty)


def fit_gaussian(
    design: np.ndarray, holes: np.ndarray, weights: np.ndarray, folds: np.ndarray, column_of_feature: np.ndarray
) -> GaussianFit:
    """Fit the Gaussian to a weighted design and its mask of holes, both rows x features.

    The penalty is chosen once the fills are about right. EM then goes on under it until the moments converge.
    """
    n_rows, n_features = design.shape
    is_incomplete = np.asarray(holes.any(axis=0))
    holes_per_row = holes.sum(axis=1, dtype=float)
    _, first_features, widths = np.unique(column_of_feature, return_index=True, return_counts=True)
    numeric_features = first_features[widths == 1]
    missing_cells_per_row = holes[:, first_features].sum() / n_rows  # a category's hole counts once
    needs_separate_ems = bool(
        missing_cells_per_row > _MAX_SHARED_HOLE_RATIO * n_rows
        and len(numeric_features) > 0
        and n_rows >= _MIN_SEPARATE_ROWS
    )

    em = EM(design, holes, weights, folds)
    first_penalty = max(1.0, n_features**2 / n_rows)  # a heuristic, which serves until one is chosen
    if needs_separate_ems:
        scored = _features_to_score(numeric_features, is_incomplete)
        penalty, separate_gaussians = _cross_validate_separately(em, scored, first_penalty)
    else:
        if is_incomplete.any():
            em.accelerated_cycle(first_penalty)
        has_folds = len(em.folds) > 1
        penalty = _cross_validate_grams(em.fold_grams, is_incomplete, column_of_feature) if has_folds else first_penalty
        separate_gaussians = []

    if is_incomplete.any():
        for _ in range(_affordable_cycles(n_features, holes_per_row) - 1):  # choosing the penalty counts as one
            if em.accelerated_cycle(penalty) < _TOLERANCE:
                break
    return GaussianFit(em, penalty, separate_gaussians)


def _affordable_cycles(n_features: int, holes_per_row: np.ndarray) -> int:
    """Return the number of cycles that the budget allows, from a rough count of the multiplications in one step."""
    gram_work = len(holes_per_row) * n_features**2 / 10  # discounted, since large matrix products are fast
    cholesky_work = n_features**3 / 3
    conditioning_work = (holes_per_row**3).sum() / 3
    step_work = gram_work + cholesky_work + conditioning_work
    return int(np.clip(_MULTIPLICATION_BUDGET / (_STEPS_PER_CYCLE * step_work + 1), _MIN_CYCLES, _MAX_CYCLES))


def _features_to_score(candidates: np.ndarray, is_incomplete: np.ndarray) -> np.ndarray:
    """Return a bounded number of the candidate features, the incomplete ones first."""
    incomplete_first = np.argsort(~is_incomplete[candidates], kind="stable")
    return candidates[incomplete_first[:_MAX_SCORED_FEATURES]]


def _cross_validate_grams(fold_grams: np.ndarray, is_incomplete: np.ndarray, column_of_feature: np.ndarray) -> float:
    """Return the penalty with the least held-out error, computed from the folds' expected Gram matrices alone."""
    some_features = _features_to_score(np.arange(len(is_incomplete)), is_incomplete)
    scored = np.flatnonzero(np.isin(column_of_feature, column_of_feature[some_features]))  # whole columns
    same_column = column_of_feature[scored, None] == column_of_feature[scored]

    risks = np.zeros(len(_PENALTIES))
    for fold, held_out_gram in enumerate(fold_grams):
        training_gram = np.delete(fold_grams, fold, axis=0).sum(axis=0)
        risks += _held_out_risks(training_gram, held_out_gram, scored, same_column)
    return float(_PENALTIES[risks.round(9).argmin()])  # rounded, so that rounding errors do not decide


def _held_out_risks(
    training_gram: np.ndarray, held_out_gram: np.ndarray, scored: np.ndarray, same_column: np.ndarray
) -> np.ndarray:
    """Return for each penalty the held-out sum of squared residuals of the scored features.

    With K = inv(S + penalty I), the ridge regression of a column's features c on the other columns has the residuals
    inv(K[c, c]) K[c] (x - mean). One eigendecomposition S = V D V' gives K = V inv(D + penalty I) V' for every penalty,
    so the work is done in the basis V. `same_column` is scored x scored, and picks the blocks K[c, c].
    """
    mean, scatter = mean_and_scatter(training_gram)
    driver = "evd" if len(scatter) > 1 else "ev"  # in older SciPy, "evd" fails on 1 x 1
    eigenvalues, eigenvectors = eigh(scatter, check_finite=False, driver=driver)
    to_basis = np.vstack([eigenvectors, -mean @ eigenvectors])  # takes [x 1] to V' (x - mean)
    held_out_moments = to_basis.T @ held_out_gram @ to_basis

    risks = np.empty(len(_PENALTIES))
    for index, penalty in enumerate(_PENALTIES):
        precision_rows = eigenvectors[scored] / (np.maximum(eigenvalues, 0) + penalty)  # K[scored] V
        column_blocks = precision_rows @ eigenvectors[scored].T * same_column
        residual_coef = np.linalg.solve(column_blocks, precision_rows)
        risks[index] = np.sum(residual_coef @ held_out_moments * residual_coef)
    return risks


def _cross_validate_separately(em: EM, scored: np.ndarray, first_penalty: float) -> tuple[float, list[Gaussian]]:
    """Run an EM without each fold, under ever weaker penalties, until the held-out error of the scored features rises.

    Return the best penalty, and each fold's Gaussian under it. `em` is left as it is.
    """
    folds = range(len(em.folds))
    gaussians = [em.m_step(em.gram_without(fold), first_penalty) for fold in folds]

    def advance(fold: int, penalty: float) -> float:
        gaussians[fold] = _steps_without(em, fold, gaussians[fold], penalty)
        return _observed_risk(gaussians[fold], em.folds[fold], scored)

    total_weight = em.gram[-1, -1]
    strongest_first = [penalty for penalty in _PENALTIES[::-1].tolist() if penalty <= total_weight]
    best_risk = np.inf
    best_penalty = first_penalty
    best_gaussians: list[Gaussian] = []
    for penalty in strongest_first:
        risk = sum(parallel_map(partial(advance, penalty=penalty), folds))
        if risk > best_risk:
            break
        best_risk = risk
        best_penalty = penalty
        best_gaussians = list(gaussians)
    return best_penalty, best_gaussians


def _steps_without(em: EM, fold: int, gaussian: Gaussian, penalty: float) -> Gaussian:
    """Return the Gaussian after a few steps of EM on copies of the other folds' rows."""
    training_folds = [rows for other, rows in enumerate(em.folds) if other != fold]
    for _ in range(_SEPARATE_STEPS):
        grams = [gaussian.grams(rows.incomplete.copy(), rows.weights[None])[0] for rows in training_folds]
        gaussian = em.m_step(np.sum(grams, axis=0), penalty)
    return gaussian


def _observed_risk(gaussian: Gaussian, held_out: FoldRows, scored: np.ndarray) -> float:
    """Return the weighted sum of squared residuals in a fold's observed cells of the scored features."""
    standardised_residuals, sds = gaussian.standardised_residuals(held_out.incomplete.copy(), scored)
    residuals = np.where(held_out.holes[:, scored], 0, standardised_residuals * sds)
    return float(held_out.weights @ (residuals**2).sum(axis=1))
