"""The log likelihood, gradient and information of the logistic, multinomial, count, ordinal and Cox models.

`newton.maximise` fits any of them. Throughout, X is the design (rows x terms), w the rows' weights, b the coefficients
and eta = Xb + offsets the linear predictor. The information is minus the Hessian.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .newton import Likelihood

# Guards against overflow and the logarithm of 0, not tuned.
MIN_DISPERSION = 1e-6  # a negative binomial with this dispersion stands in for the Poisson
_MAX_LOG_RATE = 30
_MIN_PROBABILITY = 1e-100


class RowDerivatives(NamedTuple):
    """The derivatives of each row's unweighted log likelihood in its linear predictor."""

    score: np.ndarray  # the first derivative
    information: np.ndarray  # minus the second, or the expectation of that


def bounded_exp(linear: np.ndarray) -> np.ndarray:
    """Return exp(eta), the inverse of the log link, kept away from 0 and from overflow."""
    return np.exp(np.clip(linear, -_MAX_LOG_RATE, _MAX_LOG_RATE))


def log_count_kernel(counts: np.ndarray, means: np.ndarray, dispersion: float) -> np.ndarray:
    """Return y log(mu) - (y + 1 / alpha) log(1 + alpha mu), the terms of a negative binomial's log density with mu."""
    dispersion = max(dispersion, MIN_DISPERSION)
    return counts * np.log(means) - (counts + 1 / dispersion) * np.log1p(dispersion * means)


class LogisticFitted(NamedTuple):
    """Each row's linear predictor eta and its probability p = expit(eta)."""

    linear: np.ndarray
    probabilities: np.ndarray


@dataclass
class LogisticLikelihood(Likelihood[LogisticFitted]):
    """Logistic regression: P(y = 1) = p = expit(eta)."""

    design: np.ndarray
    response: np.ndarray  # 0 or 1
    weights: np.ndarray
    offsets: np.ndarray | None = None

    def fitted(self, coef: np.ndarray) -> LogisticFitted:
        linear = self.design @ coef
        if self.offsets is not None:
            linear += self.offsets
        return LogisticFitted(linear, expit(linear))

    def log_likelihood(self, fitted: LogisticFitted) -> float:
        """Return sum(w (y eta - log(1 + exp(eta))))."""
        linear = fitted.linear
        softplus = np.maximum(linear, 0) + np.log1p(np.exp(-np.abs(linear)))  # log(1 + exp(eta)), without overflow
        return self.weights @ (self.response * linear - softplus)

    def gradient(self, fitted: LogisticFitted) -> np.ndarray:
        """Return X' w (y - p)."""
        return (self.weights * (self.response - fitted.probabilities)) @ self.design

    def information(self, fitted: LogisticFitted) -> np.ndarray:
        """Return X' diag(w p (1 - p)) X."""
        return self.design.T @ (self.working_weights(fitted)[:, None] * self.design)

    def working_weights(self, fitted: LogisticFitted) -> np.ndarray:
        """Return w p (1 - p), each row's weight in the information."""
        return self.weights * fitted.probabilities * (1 - fitted.probabilities)


@dataclass
class NegativeBinomialLikelihood(Likelihood[np.ndarray]):
    """Negative binomial regression: E[y] = mu = exp(eta), and Var(y) = mu + alpha mu^2 (Lawless, 1987).

    The dispersion alpha is held fixed. At 0 this is Poisson regression.
    """

    design: np.ndarray
    counts: np.ndarray
    weights: np.ndarray
    dispersion: float
    offsets: np.ndarray | float = 0.0

    def fitted(self, coef: np.ndarray) -> np.ndarray:
        """Return each row's mean mu."""
        return bounded_exp(self.design @ coef + self.offsets)

    def log_likelihood(self, means: np.ndarray) -> float:
        """Return sum(w (y log(mu) - (y + 1 / alpha) log(1 + alpha mu)))."""
        return self.weights @ log_count_kernel(self.counts, means, self.dispersion)

    def gradient(self, means: np.ndarray) -> np.ndarray:
        """Return X' w (y - mu) / (1 + alpha mu)."""
        return (self.weights / (1 + self.dispersion * means) * (self.counts - means)) @ self.design

    def information(self, means: np.ndarray) -> np.ndarray:
        """Return the expected information, X' diag(w mu / (1 + alpha mu)) X."""
        working_weights = self.weights / (1 + self.dispersion * means) * means
        return self.design.T @ (working_weights[:, None] * self.design)


class ProportionalOddsFitted(NamedTuple):
    """What the proportional odds likelihood needs of each row, in the notation of `ProportionalOddsLikelihood`."""

    cuts_increase: bool
    upper: np.ndarray  # F(u) = P(Y <= y)
    lower: np.ndarray  # F(v) = P(Y < y)
    probabilities: np.ndarray  # p
    upper_score: np.ndarray  # s_u
    lower_score: np.ndarray  # s_v


class ProportionalOddsLikelihood(Likelihood[ProportionalOddsFitted]):
    """The proportional odds model: P(Y <= k) = F(c_k - x'b), with F = expit (McCullagh, 1980).

    The coefficients are the `n_levels - 1` cut points c and then the slopes b, so the design has no ones.

    A row of level y has the probability p = F(u) - F(v), where u = c_y - x'b and v = c_(y-1) - x'b. The derivatives of
    log(p) in u and in v are

        s_u = F(u) (1 - F(u)) / p    and    s_v = -F(v) (1 - F(v)) / p.

    U and V, both rows x cuts, pick each row's upper and lower cut. So u = Uc - Xb and v = Vc - Xb.
    """

    def __init__(
        self,
        design: np.ndarray,
        codes: np.ndarray,
        weights: np.ndarray,
        n_levels: int,
        offsets: np.ndarray | float = 0.0,
    ) -> None:
        self.design = design
        self.offsets = offsets
        self.weights = weights
        self.n_cuts = n_levels - 1
        self.codes = codes

    def fitted(self, coef: np.ndarray) -> ProportionalOddsFitted:
        cuts = np.concatenate([[-np.inf], coef[: self.n_cuts], [np.inf]])  # the end levels have F(v) = 0 and F(u) = 1
        linear = self.design @ coef[self.n_cuts :] + self.offsets
        upper = expit(cuts[1:][self.codes] - linear)
        lower = expit(cuts[self.codes] - linear)
        probabilities = np.maximum(upper - lower, _MIN_PROBABILITY)
        return ProportionalOddsFitted(
            cuts_increase=bool((cuts[1:] > cuts[:-1]).all()),
            upper=upper,
            lower=lower,
            probabilities=probabilities,
            upper_score=upper * (1 - upper) / probabilities,
            lower_score=-lower * (1 - lower) / probabilities,
        )

    def log_likelihood(self, fitted: ProportionalOddsFitted) -> float:
        """Return sum(w log(p)), or minus infinity if the cuts are out of order."""
        if not fitted.cuts_increase:
            return -np.inf
        return self.weights @ np.log(fitted.probabilities)

    def gradient(self, fitted: ProportionalOddsFitted) -> np.ndarray:
        """Return U' w s_u + V' w s_v for the cuts, and then -X' w (s_u + s_v) for the slopes."""
        for_upper_cuts = np.bincount(self.codes, self.weights * fitted.upper_score, self.n_cuts + 1)[:-1]
        for_lower_cuts = np.bincount(self.codes, self.weights * fitted.lower_score, self.n_cuts + 1)[1:]
        for_slopes = -(self.weights * (fitted.upper_score + fitted.lower_score)) @ self.design
        return np.concatenate([for_upper_cuts + for_lower_cuts, for_slopes])

    def information(self, fitted: ProportionalOddsFitted) -> np.ndarray:
        """Return the observed information, by the chain rule from each row's information in u and v.

        That is i_uu = w s_u (s_u + 2 F(u) - 1), i_vv = w s_v (s_v + 2 F(v) - 1) and i_uv = w s_u s_v.
        """
        s_u = fitted.upper_score
        s_v = fitted.lower_score
        i_uu = (self.weights * (s_u * (s_u + 2 * fitted.upper - 1)))[:, None]
        i_vv = (self.weights * (s_v * (s_v + 2 * fitted.lower - 1)))[:, None]
        i_uv = (self.weights * (s_u * s_v))[:, None]

        upper_cut = np.eye(self.n_cuts + 1, self.n_cuts)[self.codes]
        lower_cut = np.eye(self.n_cuts + 1, self.n_cuts, k=-1)[self.codes]
        u_by_cuts = i_uu * upper_cut + i_uv * lower_cut
        v_by_cuts = i_uv * upper_cut + i_vv * lower_cut
        cuts_by_cuts = upper_cut.T @ u_by_cuts + lower_cut.T @ v_by_cuts
        cuts_by_slopes = -(u_by_cuts + v_by_cuts).T @ self.design
        scaled = self.design * np.sqrt(np.maximum(i_uu + 2 * i_uv + i_vv, 0))
        return np.block([[cuts_by_cuts, cuts_by_slopes], [cuts_by_slopes.T, scaled.T @ scaled]])


@dataclass
class MultinomialLikelihood(Likelihood[np.ndarray]):
    """Multinomial logistic regression: P(y = k) is proportional to exp(x'b_k). `coef` is terms x levels, flattened."""

    design: np.ndarray
    codes: np.ndarray
    weights: np.ndarray
    n_levels: int

    def fitted(self, coef: np.ndarray) -> np.ndarray:
        """Return the probabilities p, as levels x rows."""
        linear = coef.reshape(-1, self.n_levels).T @ self.design.T
        scaled = np.exp(linear - linear.max(axis=0))
        return scaled / scaled.sum(axis=0)

    def log_likelihood(self, probabilities: np.ndarray) -> float:
        """Return sum(w log(p_y))."""
        return self.weights @ np.log(probabilities[self.codes, np.arange(len(self.codes))] + _MIN_PROBABILITY)

    def gradient(self, probabilities: np.ndarray) -> np.ndarray:
        """Return X' w ([y = k] - p_k) for each level k."""
        residuals = (np.arange(self.n_levels)[:, None] == self.codes) - probabilities
        return (residuals * self.weights @ self.design).T.ravel()

    def information(self, probabilities: np.ndarray) -> np.ndarray:
        """Return the blocks X' diag(w p_k ([k = l] - p_l)) X, for each pair of levels k and l."""
        n_terms = self.design.shape[1]
        information = np.empty((n_terms, self.n_levels, n_terms, self.n_levels))
        for first, second in combinations_with_replacement(range(self.n_levels), 2):
            working_weights = self.weights * probabilities[first] * ((first == second) - probabilities[second])
            block = (self.design.T * working_weights) @ self.design
            information[:, first, :, second] = information[:, second, :, first] = block
        return information.reshape(n_terms * self.n_levels, -1)


class CoxFitted(NamedTuple):
    """What the partial likelihood needs of each row, in the notation of `CoxPartialLikelihood`."""

    linear: np.ndarray  # eta
    risks: np.ndarray  # r
    risk_set_totals: np.ndarray  # S
    cumulative_hazards: np.ndarray  # H


class CoxPartialLikelihood(Likelihood[CoxFitted]):
    """The partial likelihood of proportional hazards (Cox, 1972), with Breslow's (1974) treatment of tied times.

    A row is at risk after its entry, and up to its time t. It has a weighted event d = w * event, and a risk
    r = w exp(eta). Its risk set is the rows of its stratum that are at risk at t, and S is the sum of their risks.
    Breslow's cumulative baseline hazard H is the sum of d / S over the times at which the row is at risk.

    The strata are laid end to end on one axis of time, so that each such sum is a difference of cumulative sums.
    """

    def __init__(self, design: np.ndarray, outcomes: np.ndarray, weights: np.ndarray, offsets: np.ndarray) -> None:
        """`outcomes` has each row's entry, time, stratum and event."""
        self.design = design
        self.weights = weights
        self.offsets = offsets
        entries, times, strata, events = outcomes.T
        self.weighted_events = weights * events

        _, ranks = np.unique(np.append(entries, times), return_inverse=True)
        entries, times = ranks.reshape(2, -1) + strata * len(ranks)
        self._by_entry, self._by_time = np.argsort(entries), np.argsort(times)
        self._n_entered_before = np.searchsorted(entries[self._by_entry], times)
        self._n_left_before = np.searchsorted(times[self._by_time], times)
        self._n_times_up_to_entry, self._n_times_up_to_time = np.searchsorted(
            times[self._by_time], [entries, times], "right"
        )

    def _risk_set_sums(self, values: np.ndarray) -> np.ndarray:
        """Return the sum over each row's risk set: the rows that have yet to leave, less those yet to enter."""
        yet_to_leave = _sums_from(values[self._by_time])[self._n_left_before]
        return yet_to_leave - _sums_from(values[self._by_entry])[self._n_entered_before]

    def fitted(self, coef: np.ndarray) -> CoxFitted:
        linear = self.design @ coef + self.offsets
        risks = self.weights * bounded_exp(linear)
        risk_set_totals = np.maximum(self._risk_set_sums(risks), risks)  # a difference may have lost its digits
        hazards = np.append(0, np.cumsum((self.weighted_events / risk_set_totals)[self._by_time]))
        cumulative_hazards = hazards[self._n_times_up_to_time] - hazards[self._n_times_up_to_entry]
        return CoxFitted(linear, risks, risk_set_totals, cumulative_hazards)

    def log_likelihood(self, fitted: CoxFitted) -> float:
        """Return sum(d (eta - log(S)))."""
        return self.weighted_events @ (fitted.linear - np.log(fitted.risk_set_totals))

    def gradient(self, fitted: CoxFitted) -> np.ndarray:
        """Return X' (d - r H), where r H is a row's expected number of events."""
        return (self.weighted_events - fitted.risks * fitted.cumulative_hazards) @ self.design

    def information(self, fitted: CoxFitted) -> np.ndarray:
        """Return X' diag(r H) X - M' diag(d) M, where a row of M is the risk-weighted mean of X over its risk set."""
        expected_events = fitted.risks * fitted.cumulative_hazards
        means = self._risk_set_sums(fitted.risks[:, None] * self.design) / fitted.risk_set_totals[:, None]
        second_moments = self.design.T @ (expected_events[:, None] * self.design)
        return second_moments - means.T @ (self.weighted_events[:, None] * means)


def _sums_from(values: np.ndarray) -> np.ndarray:
    """Return the sum of each row and all later ones, and then 0 for no row at all."""
    return np.concatenate([np.cumsum(values[::-1], axis=0)[::-1], np.zeros_like(values[:1])])
