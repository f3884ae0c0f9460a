"""The paper's propensity model: ridge-penalised logistic regression, tuned for covariate balance.

The model is log odds(missing | x) = intercept + x' beta. As in the paper's "Practical Implementation", the penalty is
the one whose weights give the least standardised mean differences between the two groups, not the best likelihood.
"""

from dataclasses import dataclass

import numpy as np

from ..numerics.logistic import fit_binary, with_ones
from ..numerics.matrix import Matrix
from ..numerics.threads import parallel_map
from ..state import saved
from .sample import PropensitySample
from .weighting import clip_limits, tempered

# Heuristics. A penalty is 1 / C in scikit-learn's terms. The strongest comes first, and so wins among equals.
_PENALTIES = (100.0, 10.0, 1.0, 0.1)
_DEFAULT_PENALTY = 1.0  # for groups that are too small to tune on
# Newton's method stops once a step would gain less log likelihood than this. Comparing penalties needs less precision.
_TUNING_TOLERANCE = 0.3
_FITTING_TOLERANCE = 0.05

_MIN_PARALLEL_CELLS = 100_000  # of the design, for threads to pay


@saved("linear-odds")
@dataclass
class LinearOdds:
    """A fitted logistic propensity model. It has no intercept, which would only scale all weights alike."""

    coef: np.ndarray  # for each feature of the table's design; 0 for those that are not predictors

    def log_odds(self, table: Matrix) -> np.ndarray:
        """Return each row's log odds of being missing, up to a constant."""
        return table.project(self.coef)


class LogisticPropensity:
    """A `PropensityEstimator` by logistic regression. Each fit starts from the last solution."""

    def __init__(self) -> None:
        self.penalty_ = _DEFAULT_PENALTY  # learned by `tune`
        self.coef_: np.ndarray | None = None  # the last solution: the sample's features, and then the intercept

    def tune(self, sample: PropensitySample, folds: np.ndarray, clip: tuple[float, float] | None) -> np.ndarray:
        """Choose the penalty, and return the sample's held-out log odds under it.

        Balance is judged on held-out odds: in sample, the weakest penalty would always win.
        """
        design = with_ones(sample.design)
        held_out = np.empty((len(_PENALTIES), len(design)))

        def fit_without(fold: int) -> np.ndarray:
            train = folds != fold
            path = _regularisation_path(design[train], sample.is_missing[train], sample.row_weights[train])
            held_out[:, ~train] = path @ design[~train].T
            return path

        paths = parallel_map(fit_without, range(folds.max() + 1), worthwhile=design.size > _MIN_PARALLEL_CELLS)
        imbalances = [_mean_imbalance(sample, log_odds, clip) for log_odds in held_out]
        best = int(np.argmin(np.round(imbalances, 9)))  # rounded, so that rounding errors do not decide

        self.penalty_ = _PENALTIES[best]
        self.coef_ = np.mean([path[best] for path in paths], axis=0)
        return held_out[best]

    def fit(self, sample: PropensitySample) -> tuple[LinearOdds, None]:
        """Return the fitted model, and no held-out log odds: a penalised linear model hardly overfits."""
        design = with_ones(sample.design)
        self.coef_ = fit_binary(
            design, sample.is_missing, sample.row_weights, self.penalty_, self.coef_, tol=_FITTING_TOLERANCE
        )
        coef = np.zeros(sample.table.layout.width)
        coef[sample.features] = self.coef_[:-1]
        return LinearOdds(coef), None


def _regularisation_path(design: np.ndarray, is_missing: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the solution under each penalty, as penalties x coefficients. Each starts from the one before it."""
    path = []
    coef = None
    for penalty in _PENALTIES:
        coef = fit_binary(design, is_missing, weights, penalty, coef, tol=_TUNING_TOLERANCE)
        path.append(coef)
    return np.array(path)


def _mean_imbalance(sample: PropensitySample, log_odds: np.ndarray, clip: tuple[float, float] | None) -> float:
    """Return the features' mean standardised difference when the observed rows are weighted by their clipped odds."""
    observed_log_odds, _ = sample.split(log_odds)
    low, high = clip_limits(observed_log_odds, clip)
    weights = tempered(np.clip(observed_log_odds, low, high))
    return sample.imbalance(weights).mean()
