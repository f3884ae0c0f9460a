"""The Bayesian mixed model for repeated measures (MMRM): y_i ~ N(X_i beta, Sigma), with Sigma unstructured.

Sigma is held as a sequence of regressions. With r = y - X beta, each visit's residual given the earlier ones is

    r_k = sum over j < k of phi_kj r_j + sigma_k e_k,        e_k ~ N(0, 1)

A subject counts in the regressions up to their last attended visit, so the values after dropout need no draws. This is
monotone data augmentation (Schafer, 1997, section 6.5). An iteration draws

1. phi and sigma given beta, under Jeffreys' prior;
2. beta given those, under a flat prior;
3. the scores in the gaps before each subject's last visit, and under a probit the observed values' scores too.

Under a probit every sigma_k is 1, which fixes the scale of the scores, and phi and beta have weak normal priors.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ...numerics.linalg import penalised_cholesky
from .scales import OutcomeScale

# The precisions of the normal priors. The terms and a number are standardised. These are heuristics.
_FLAT_PRECISION = 1e-8
_PROBIT_COEF_PRECISION = 0.1
_PROBIT_PHI_PRECISION = 0.5

_JITTER = 1e-14  # the usual one would shrink the coefficients if a visit had a tiny variance. A guard


class Subjects(NamedTuple):
    """The data of the model, as subjects x visits."""

    values: np.ndarray  # of the outcome, in the matrix's units
    is_observed: np.ndarray
    in_study: np.ndarray  # whether the visit is at or before the subject's last attended one
    weights: np.ndarray  # by subject, summing to their effective number


class RepeatedMeasuresChain:
    """The Gibbs sampler of the model. Its attributes hold the present draw."""

    def __init__(self, subjects: Subjects, scale: OutcomeScale, n_terms: int, rng: np.random.Generator) -> None:
        self._subjects = subjects
        self._scale = scale
        self._rng = rng
        n_visits = subjects.values.shape[1]
        self._row_weights = subjects.weights[:, None] * subjects.in_study
        self._is_gap = subjects.in_study & ~subjects.is_observed
        self._up_to_visit = np.tri(n_visits, dtype=bool)  # visits x (the visits of its regression, itself included)

        self.scores = np.zeros(subjects.values.shape)  # only those in the study have a meaning
        self.scores[subjects.is_observed] = scale.starting_scores(subjects.values[subjects.is_observed])
        self.coef = np.zeros(n_terms)
        self.phi: np.ndarray = np.zeros((n_visits, n_visits))
        self.sigmas = np.ones(n_visits)

    def iterate(self, design: np.ndarray) -> None:
        """Make one iteration, for a design of subjects x visits x terms."""
        self._draw_covariance(self.scores - design @ self.coef)
        self._draw_coefficients(design)
        means = design @ self.coef
        for visit in range(len(self.sigmas)):
            gaps, observed = self._is_gap[:, visit], self._subjects.is_observed[:, visit]
            if gaps.any():
                self.scores[gaps, visit] = self._scale.draw_missing(
                    *self.conditional(means, gaps, visit), None, self._rng
                )
            if self._scale.is_latent:
                values = self._subjects.values[observed, visit]
                moments = self.conditional(means, observed, visit)
                self.scores[observed, visit] = self._scale.draw_observed(visit, values, *moments, self._rng)

    @property
    def whitening(self) -> np.ndarray:
        """The lower triangular T = (I - phi) / sigma, with which e = T r and Sigma^-1 = T'T."""
        return (np.eye(len(self.sigmas)) - self.phi) / self.sigmas[:, None]

    def conditional(self, means: np.ndarray, subjects: np.ndarray, visit: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the SD of some subjects' scores at a visit, given their other scores in the study."""
        whitening, in_study = self.whitening, self._subjects.in_study[subjects]
        innovations = (self.scores[subjects] - means[subjects]) @ whitening.T * in_study
        precisions = in_study @ whitening[:, visit] ** 2
        return self.scores[subjects, visit] - innovations @ whitening[:, visit] / precisions, precisions**-0.5

    def _draw_covariance(self, residuals: np.ndarray) -> None:
        """Draw sigma_k^2 = RSS_k / chi2(n_k - K + k) and phi_k ~ N(phi_hat, sigma_k^2 (R'R)^-1), for k = 1 to K.

        R holds the earlier residuals of the n_k subjects who are in the study at visit k. All K regressions are solved
        at once: in the Cholesky factor L of each one's Gram matrix, row k holds L' phi_hat and then sqrt(RSS).
        """
        n_visits = len(self.sigmas)
        visits, identity = np.arange(n_visits), np.eye(n_visits)
        grams = (residuals.T * self._row_weights.T[:, None]) @ residuals  # one for each visit
        is_used = self._up_to_visit[:, :, None] & self._up_to_visit[:, None]
        precision = _PROBIT_PHI_PRECISION if self._scale.is_latent else _FLAT_PRECISION
        factors = np.linalg.cholesky(np.where(is_used, grams + precision * identity, identity))
        last_rows = factors[visits, visits]

        if not self._scale.is_latent:
            df = np.maximum(self._row_weights.sum(axis=0) - n_visits + visits + 1, 1)
            self.sigmas = last_rows.diagonal() / np.sqrt(self._rng.chisquare(df))
        whitened = np.tril(last_rows + self.sigmas[:, None] * self._rng.normal(size=last_rows.shape), -1)
        self.phi = np.linalg.solve(factors.swapaxes(1, 2), whitened[:, :, None])[:, :, 0]

    def _draw_coefficients(self, design: np.ndarray) -> None:
        """Draw beta ~ N(beta_hat, (X'T'T X)^-1), by generalised least squares on the visits in the study."""
        columns = np.concatenate([design, self.scores[:, :, None]], axis=2)
        whitened = ((self.whitening @ columns) * np.sqrt(self._row_weights)[:, :, None]).reshape(-1, columns.shape[2])
        gram = whitened.T @ whitened
        precision = _PROBIT_COEF_PRECISION if self._scale.is_latent else _FLAT_PRECISION
        factor = penalised_cholesky(gram[:-1, :-1], precision, _JITTER)
        estimate = solve_triangular(factor, gram[-1, :-1], lower=True, check_finite=False)
        drawn = estimate + self._rng.normal(size=len(estimate))
        self.coef = solve_triangular(factor, drawn, lower=True, trans="T", check_finite=False)
