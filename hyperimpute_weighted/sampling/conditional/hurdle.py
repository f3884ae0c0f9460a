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

from ..result import ColumnRecord
from .base import ConditionalModel, Parameters, RegressionData

_SPIKE_TOLERANCE = 1e-12  # a value this close to a spike lies on it. A guard against rounding, not tuned


@dataclass(frozen=True)
class HurdleModel:
    """A model that draws first whether a value lies on a spike, and if not, where else it lies."""

    spikes: np.ndarray  # their values, sorted
    spike_model: ConditionalModel  # draws the codes that `split_at_spikes` defines
    remainder_model: ConditionalModel  # draws the values off the spikes

    def draw_parameters(self, data: RegressionData, version: int, rng: np.random.Generator) -> Parameters:
        """Draw the parameters of both parts."""
        spike_data, remainder_data = split_at_spikes(data, self.spikes)
        return HurdleParameters(
            spikes=self.spikes,
            spike_codes=self.spike_model.draw_parameters(spike_data, version, rng),
            remainder=self.remainder_model.draw_parameters(remainder_data, version, rng),
        )

    def record(self, feature_names: list[str]) -> ColumnRecord:
        parts = ColumnRecord.merged(part.record(feature_names) for part in (self.spike_model, self.remainder_model))
        return replace(parts, models=("hurdle",))


@dataclass(frozen=True)
class HurdleParameters:
    """The parameters of a hurdle model's two parts."""

    spikes: np.ndarray
    spike_codes: Parameters
    remainder: Parameters

    def draw(self, n_draws: int, rng: np.random.Generator) -> np.ndarray:
        """Draw from both parts, and keep the remainder's value where the first part draws no spike."""
        codes = self.spike_codes.draw(n_draws, rng).astype(np.intp)
        remainder = self.remainder.draw(n_draws, rng)
        return np.where(codes == 0, remainder, self.spikes[codes - 1])


def split_at_spikes(data: RegressionData, spikes: np.ndarray) -> tuple[RegressionData, RegressionData]:
    """Return the data of the spike model, and those of the remainder model.

    The spike model's target is a code: 0 off the spikes, and k + 1 on `spikes[k]`. The remainder model keeps the
    target, and its training rows are those off the spikes.
    """
    on_spike = np.abs(data.target[:, None] - spikes) < _SPIKE_TOLERANCE  # rows x spikes
    codes = on_spike @ np.arange(1.0, len(spikes) + 1)
    return replace(data, target=codes), data.restricted_to(codes == 0)
