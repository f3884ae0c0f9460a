"""The EM algorithm for a multivariate normal with missing values (Dempster, Laird and Rubin, 1977).

The E-step replaces the Gram matrix of the rows by its expectation under the current Gaussian. The M-step estimates the
Gaussian from that matrix, with a ridge penalty. The matrix is kept fold by fold, so that the Gaussian without any one
fold costs only one more M-step. `gaussian_fit` chooses the penalty and runs the steps.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError

from ...numerics.linalg import SCATTER_JITTER, mean_and_scatter, penalised_cholesky
from ...numerics.threads import parallel_map
from .gaussian import Gaussian, IncompleteDesign

# Heuristics.
_MIN_JOINT_ROWS = 8  # in which two features must both be observed, for their partial correlation to be learned
_MIN_OBSERVED_ROWS = 3 * _MIN_JOINT_ROWS  # of a feature, for that rule to apply to it
_MIN_STEP_LENGTH = 1.2  # of an extrapolation. A length of 1 is where the plain steps have already arrived

# Guards, not tuned.
_MAX_STEP_LENGTH = 1000.0
_VARIANCE_FLOOR = 1e-6
_TINY = 1e-300

_MIN_PARALLEL_CELLS = 100_000  # of a fold's design, for threads to pay


class FoldRows(NamedTuple):
    """The rows of one fold."""

    incomplete: IncompleteDesign  # its holes hold the fills of the last E-step
    holes: np.ndarray  # rows x features
    weights: np.ndarray


class EM:
    """The state of the algorithm: each fold's rows, and their expected Gram matrix. Steps change both in place."""

    def __init__(self, design: np.ndarray, holes: np.ndarray, weights: np.ndarray, folds: np.ndarray) -> None:
        """Make the first E-step, under independent features with their observed means and variances.

        `design` and `holes` are rows x features, and `folds` counts from 0.
        """
        self._rarely_joint = _rarely_observed_together(holes)
        start = _independent_gaussian(design, holes, weights)

        self.folds: list[FoldRows] = []
        for fold in range(folds.max() + 1):
            rows = np.flatnonzero(folds == fold)
            fold_holes = holes[rows]
            incomplete = IncompleteDesign.of(np.asfortranarray(design[rows]), fold_holes)
            self.folds.append(FoldRows(incomplete, fold_holes, weights[rows]))
        # Folds x (features + 1) x (features + 1).
        self.fold_grams = np.array([start.grams(fold.incomplete, fold.weights[None])[0] for fold in self.folds])

    @property
    def gram(self) -> np.ndarray:
        """The expected Gram matrix of all the rows."""
        return self.fold_grams.sum(axis=0)

    def gram_without(self, fold: int) -> np.ndarray:
        """Return the expected Gram matrix of the other folds, or of all the rows if there is no other fold."""
        others = [gram for other, gram in enumerate(self.fold_grams) if other != fold]
        return np.sum(others, axis=0) if others else self.gram

    def m_step(self, gram: np.ndarray, penalty: float) -> Gaussian:
        """Return the ridge estimate of the Gaussian from the Gram matrix of all the folds, or of some.

        Features that are hardly ever observed together are made independent given the rest. The table says nothing of
        their partial correlation, so EM would keep whatever its first steps gave them.
        """
        # Some of the rows take their share of the penalty. Otherwise their conditional variances would exceed those
        # from all rows, and held-out errors would be scaled down by that.
        share_of_rows = gram[-1, -1] / self.fold_grams[:, -1, -1].sum()
        gaussian = Gaussian.of(gram, penalty * share_of_rows)
        for first, second in self._rarely_joint:
            gaussian = gaussian.with_conditional_independence(first, second)
        return gaussian

    def e_step(self, gaussian: Gaussian) -> None:
        """Update every fold's fills and Gram matrix. Only the products with an incomplete feature can change."""

        def update(fold: int) -> None:
            incomplete, _, weights = self.folds[fold]
            features = incomplete.incomplete_features
            covariances = gaussian.complete_with_covariances(incomplete, weights[None])[0]
            weighted = incomplete.design.T[features] * weights
            products = np.column_stack([weighted @ incomplete.design, weighted.sum(axis=1)])
            products[:, features] += covariances
            gram = self.fold_grams[fold]
            gram[features] = products
            gram[:, features] = products.T

        is_large = self.folds[0].incomplete.design.size > _MIN_PARALLEL_CELLS
        parallel_map(update, range(len(self.folds)), worthwhile=is_large)

    def step(self, penalty: float) -> None:
        """Make one plain step of EM."""
        self.e_step(self.m_step(self.gram, penalty))

    def accelerated_cycle(self, penalty: float) -> float:
        """Make one cycle of SQUAREM (Varadhan and Roland, 2008). Plain steps crawl where a column is mostly missing.

        Two plain steps lead from the Gram matrix G0 to G1 and G2. With r = G1 - G0 and v = G2 - 2 G1 + G0, a third step
        starts from G0 + 2 a r + a^2 v. The step length a is |r| / |v|, shortened until that matrix gives a Gaussian.

        Return an estimate of the distance to convergence: the largest change of a first or second moment from G1 to G2,
        times the step length.
        """
        start = self.gram
        self.step(penalty)
        after_one = self.gram
        self.step(penalty)
        after_two = self.gram
        first_difference = after_one - start
        second_difference = after_two - 2 * after_one + start
        last_change = np.abs(after_two - after_one).max() / start[-1, -1]

        ratio = np.linalg.norm(first_difference) / (np.linalg.norm(second_difference) + _TINY)
        step_length = min(ratio, _MAX_STEP_LENGTH)
        while step_length > _MIN_STEP_LENGTH:
            extrapolated = start + 2 * step_length * first_difference + step_length**2 * second_difference
            if self._try_step_from(extrapolated, penalty):
                break
            step_length = (1 + step_length) / 2
        return float(last_change * max(step_length, 1))

    def _try_step_from(self, gram: np.ndarray, penalty: float) -> bool:
        """Make a step from an extrapolated Gram matrix, and return whether that was possible.

        Its scatter matrix must be positive definite with half of the penalty to spare.
        """
        _, scatter = mean_and_scatter(gram)
        try:
            penalised_cholesky(scatter, penalty / 2, SCATTER_JITTER)
            self.e_step(self.m_step(gram, penalty))
        except LinAlgError:
            return False
        return True


def _independent_gaussian(design: np.ndarray, holes: np.ndarray, weights: np.ndarray) -> Gaussian:
    """Return the Gaussian of independent features, each with the weighted mean and variance of its observed values."""
    observed_weight = weights @ ~holes
    observed_weight[observed_weight == 0] = 1
    mean = weights @ np.where(holes, 0, design) / observed_weight
    variance = weights @ np.where(holes, 0, design - mean) ** 2 / observed_weight
    return Gaussian(mean, np.diag(1 / (variance + _VARIANCE_FLOOR)))


def _rarely_observed_together(holes: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return pairs of feature sets, where no feature of one is observed in enough rows with any of the other."""
    features = np.flatnonzero(holes.any(axis=0) & ((~holes).sum(axis=0) >= _MIN_OBSERVED_ROWS))
    observed = (~holes[:, features]).astype(np.float32)
    is_rare_pair = observed.T @ observed < _MIN_JOINT_ROWS
    if not is_rare_pair.any():
        return []
    # Features that are rarely seen with the same other features form one set.
    masks, mask_of_feature = np.unique(is_rare_pair, axis=0, return_inverse=True)
    return [
        (features[mask_of_feature.ravel() == index], features[mask]) for index, mask in enumerate(masks) if mask.any()
    ]
