"""The hurdle, or two-part, model of a number with spikes, such as spending with many zeros (Cragg, 1971).

A spike is a single value with a probability mass. One regression says whether a row lies on a spike, and on which.
Another, fitted to the rows off the spikes, gives the value if it lies on none:

    p(y | x) = P(spike k | x)                          if y is spike k
    p(y | x) = P(no spike | x) p(y | x, no spike)      otherwise

The parts share no parameter, so each is drawn from its posterior separately. Raghunathan, Lepkowski, Van Hoewyk and
Solenberger (2001) impute semicontinuous columns in this way.
"""

from dataclasses import dataclass, replace

import numpy as np

from .base import ConditionalModel, PredictiveSampler, RegressionData

_SPIKE_TOLERANCE = 1e-12  # a value this close to a spike lies on it. A guard against rounding, not tuned


@dataclass(frozen=True)
class HurdleModel:
    """A model that draws first whether a value lies on a spike, and if not, where else it lies."""

    spikes: np.ndarray  # their values, sorted
    spike_model: ConditionalModel  # draws the codes that `split_at_spikes` defines
    remainder_model: ConditionalModel  # draws the values off the spikes

    def predictive_sampler(self, data: RegressionData, version: int, rng: np.random.Generator) -> PredictiveSampler:
        """Draw the parameters of both parts, and return a sampler of the missing values."""
        spike_data, remainder_data = split_at_spikes(data, self.spikes)
        draw_codes = self.spike_model.predictive_sampler(spike_data, version, rng)
        draw_remainder = self.remainder_model.predictive_sampler(remainder_data, version, rng)

        def sample(n_draws: int) -> np.ndarray:
            codes = draw_codes(n_draws).astype(np.intp)
            remainder = draw_remainder(n_draws)
            return np.where(codes == 0, remainder, self.spikes[codes - 1])

        return sample


def split_at_spikes(data: RegressionData, spikes: np.ndarray) -> tuple[RegressionData, RegressionData]:
    """Return the data of the spike model, and those of the remainder model.

    The spike model's target is a code: 0 off the spikes, and k + 1 on `spikes[k]`. The remainder model keeps the
    target, and its training rows are those off the spikes.
    """
    on_spike = np.abs(data.target[:, None] - spikes) < _SPIKE_TOLERANCE  # rows x spikes
    codes = on_spike @ np.arange(1.0, len(spikes) + 1)
    return replace(data, target=codes), data.restricted_to(codes == 0)
