"""The distributions of some of one column's missing numbers, one for each row, in the units of the working matrix."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, ndtri

from ...numerics.matrix import Matrix
from ..error_model import ErrorModel
from .marginal import Marginal

_BISECTIONS = 30  # they find a probability to within 1e-9
_LEAST_PROBABILITY = 1e-12  # a guard against infinite log odds

# A quadrature for means: the probability is cut into slices of equal width in log odds, so that the tails get many.
_SLICE_EDGES = np.concatenate([[0], expit(np.linspace(-5, 5, 16)), [1]])
_SLICE_PROBABILITIES = (_SLICE_EDGES[:-1] + _SLICE_EDGES[1:]) / 2
_SLICE_MASSES = np.diff(_SLICE_EDGES)


class Distributions(ABC):
    """A distribution for each of some rows. None knows the column's bounds, to which the caller clips."""

    @abstractmethod
    def means(self) -> np.ndarray:
        """Return each row's mean."""

    @abstractmethod
    def quantiles(self, probability: float | np.ndarray) -> np.ndarray:
        """Return each row's quantile at one probability, or at one for each row. It rises with the probability."""

    def interval(self, level: float) -> np.ndarray:
        """Return the ends of each row's central interval, as 2 x rows."""
        return np.array([self.quantiles((1 - level) / 2), self.quantiles((1 + level) / 2)])

    def cdf(self, value: float) -> np.ndarray:
        """Return each row's probability of `value` or less, by bisection."""
        probabilities = np.full(len(self.quantiles(0.5)), 0.5)
        for step in 0.5 ** np.arange(2, 2 + _BISECTIONS):
            probabilities += np.where(self.quantiles(probabilities) <= value, step, -step)
        return probabilities


@dataclass
class LocationScale(Distributions):
    """A prediction, plus the row's scale times a standardised held-out residual."""

    error_model: ErrorModel
    predictions: np.ndarray
    scales: np.ndarray
    conditional_sds: np.ndarray

    @classmethod
    def of(
        cls, error_model: ErrorModel, inputs: Matrix, predictions: np.ndarray, conditional_sds: np.ndarray
    ) -> "LocationScale":
        """`inputs` are the rows as the column's model sees them."""
        return cls(error_model, predictions, error_model.scales(inputs, predictions, conditional_sds), conditional_sds)

    def take(self, rows: np.ndarray) -> "LocationScale":
        """Return the distributions of some of the rows."""
        return LocationScale(self.error_model, self.predictions[rows], self.scales[rows], self.conditional_sds[rows])

    def means(self) -> np.ndarray:
        return self.predictions

    def quantiles(self, probability: float | np.ndarray) -> np.ndarray:
        """A row's unseen variance v moves a quantile at the distance d from the median out to sqrt(d^2 + z^2 v)."""
        probabilities = np.clip(probability, _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
        medians = self.scales * self.error_model.standardised_quantiles(np.zeros(1))
        distances = self.scales * self.error_model.standardised_quantiles(logit(probabilities)) - medians
        z = ndtri(probabilities)
        widened = np.sqrt(distances**2 + z**2 * self.error_model.unseen_variance(self.conditional_sds))
        return self.predictions + medians + np.sign(z) * widened

    def interval(self, level: float) -> np.ndarray:
        return self.predictions + self.error_model.ends(level, self.scales, self.conditional_sds)


@dataclass
class SpikesAndRest(Distributions):
    """A probability on each of the column's spikes, and for the rest a distribution on its transformed scale."""

    marginal: Marginal
    spike_probabilities: np.ndarray  # spikes x rows
    transformed: Distributions
    mean_shift: float = 0.0  # on the transformed scale. It makes the means add up to the held-out rows' total

    @property
    def off_spikes(self) -> np.ndarray:
        """Each row's probability of the rest."""
        return 1 - self.spike_probabilities.sum(axis=0)

    def means(self) -> np.ndarray:
        """Return sum(p_k spike_k) + r E[inverse(t)], where r = 1 - sum(p_k): Duan's (1983) smearing estimate."""
        return self.smearing()(self.mean_shift)

    def smearing(self) -> Callable[[float], np.ndarray]:
        """Return the function from a shift of t to the means.

        A tail that is linear in t grows exponentially on the column's scale, and would decide the mean. So a value
        counts for no more than the observed range allows, unless the row's median is itself beyond that.
        """
        marginal, masses = self.marginal, self.spike_probabilities
        slices = self.transformed.quantiles(_SLICE_PROBABILITIES[:, None])
        medians = slices[len(slices) // 2]
        low, high = marginal.forward(np.array([marginal.low, marginal.high]))
        low, high = np.minimum(low, medians), np.maximum(high, medians)

        def means_after(shift: float) -> np.ndarray:
            rest = _SLICE_MASSES @ marginal.inverse(np.clip(slices + shift, low, high))
            return marginal.spikes @ masses + self.off_spikes * np.clip(rest, *marginal.limits_off_spikes())

        return means_after

    def quantiles(self, probability: float | np.ndarray) -> np.ndarray:
        """Invert F(x) = sum(p_k if spike k <= x) + r G(x), where G is the rest's distribution and r = 1 - sum(p_k)."""
        spikes, masses = self.marginal.spikes, self.spike_probabilities
        rest_share = np.maximum(self.off_spikes, _LEAST_PROBABILITY)
        rest_below = np.array([self._rest_cdf(spike) for spike in spikes]).reshape(masses.shape)
        steps_end = masses.cumsum(axis=0) + rest_share * rest_below  # F at each spike
        is_passed = probability > steps_end
        is_reached = probability > steps_end - masses

        within_rest = (probability - (masses * is_passed).sum(axis=0)) / rest_share
        quantiles = self.marginal.inverse(self.transformed.quantiles(within_rest))
        quantiles = np.clip(quantiles, *self.marginal.limits_off_spikes())
        for spike, is_on_spike in zip(spikes, is_reached & ~is_passed, strict=True):
            quantiles[is_on_spike] = spike
        return quantiles

    def _rest_cdf(self, spike: float) -> np.ndarray:
        if self.marginal.low < spike < self.marginal.high:
            return self.transformed.cdf(float(self.marginal.forward(np.array(spike))))
        return np.full(self.spike_probabilities.shape[1], float(spike > self.marginal.high))


@dataclass
class MixedMean(Distributions):
    """The hurdle model's distributions, whose means move toward other predictions as far as a row is off the spikes."""

    hurdle: SpikesAndRest
    predictions: np.ndarray
    share: float

    def means(self) -> np.ndarray:
        means = self.hurdle.means()
        return means + self.share * self.hurdle.off_spikes * (self.predictions - means)

    def quantiles(self, probability: float | np.ndarray) -> np.ndarray:
        return self.hurdle.quantiles(probability)


@dataclass
class EitherOf(Distributions):
    """One set of distributions in some rows, and another in the rest."""

    takes_first: np.ndarray
    first: Distributions
    second: Distributions

    def means(self) -> np.ndarray:
        return np.where(self.takes_first, self.first.means(), self.second.means())

    def quantiles(self, probability: float | np.ndarray) -> np.ndarray:
        return np.where(self.takes_first, self.first.quantiles(probability), self.second.quantiles(probability))

    def interval(self, level: float) -> np.ndarray:
        return np.where(self.takes_first, self.first.interval(level), self.second.interval(level))
