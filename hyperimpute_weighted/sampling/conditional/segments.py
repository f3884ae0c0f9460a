"""The model of a number whose values fall into separate clusters, such as 1 to 10 and 170 to 190.

Gaps cut the column into segments. One regression says in which segment a row lies, and each segment has a regression
for the value within it. This is a mixture of experts (Jacobs, Jordan, Nowlan and Hinton, 1991) with observed classes:

    p(y | x) = P(segment k | x) p_k(y | x)      for y in segment k
"""

from dataclasses import dataclass, replace

import numpy as np

from .base import ConditionalModel, PredictiveSampler, RegressionData


@dataclass(frozen=True)
class SegmentModel:
    """A model that draws first a segment, and then a value in it."""

    gaps: np.ndarray  # gaps x 2 ends, sorted
    segment_model: ConditionalModel  # draws the number of the segment
    value_models: list[ConditionalModel]  # one for each segment

    def predictive_sampler(self, data: RegressionData, version: int, rng: np.random.Generator) -> PredictiveSampler:
        """Draw the parameters of all parts, and return a sampler of the missing values."""
        segment_data, value_data = split_at_gaps(data, self.gaps)
        draw_segments = self.segment_model.predictive_sampler(segment_data, version, rng)
        samplers = [
            model.predictive_sampler(part, version, rng)
            for model, part in zip(self.value_models, value_data, strict=True)
        ]

        def sample(n_draws: int) -> np.ndarray:
            segments = draw_segments(n_draws).astype(np.intp)
            return np.choose(segments, [sampler(n_draws) for sampler in samplers])

        return sample


def split_at_gaps(data: RegressionData, gaps: np.ndarray) -> tuple[RegressionData, list[RegressionData]]:
    """Return the data whose target is the number of each row's segment, and the data of each segment's rows."""
    segments = np.searchsorted(gaps.mean(axis=1), data.target)
    parts = [data.restricted_to(segments == segment) for segment in range(len(gaps) + 1)]
    return replace(data, target=segments.astype(float)), parts
