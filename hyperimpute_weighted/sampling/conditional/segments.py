"""The model of a number whose values fall into separate clusters, such as 1 to 10 and 170 to 190.

Gaps cut the column into segments. One regression says in which segment a row lies, and each segment has a regression
for the value within it. This is a mixture of experts (Jacobs, Jordan, Nowlan and Hinton, 1991) with observed classes:

    p(y | x) = P(segment k | x) p_k(y | x)      for y in segment k
"""

from dataclasses import dataclass, replace

import numpy as np

from ..result import ColumnRecord
from .base import ConditionalModel, Parameters, RegressionData


@dataclass(frozen=True)
class SegmentModel:
    """A model that draws first a segment, and then a value in it."""

    gaps: np.ndarray  # gaps x 2 ends, sorted
    segment_model: ConditionalModel  # draws the number of the segment
    value_models: list[ConditionalModel]  # one for each segment

    def draw_parameters(self, data: RegressionData, version: int, rng: np.random.Generator) -> Parameters:
        """Draw the parameters of all parts."""
        segment_data, value_data = split_at_gaps(data, self.gaps)
        segments = self.segment_model.draw_parameters(segment_data, version, rng)
        parts = zip(self.value_models, value_data, strict=True)
        return SegmentParameters(segments, [model.draw_parameters(part, version, rng) for model, part in parts])

    def record(self, feature_names: list[str]) -> ColumnRecord:
        parts = ColumnRecord.merged(part.record(feature_names) for part in (self.segment_model, *self.value_models))
        return replace(parts, models=("mixture",))


@dataclass(frozen=True)
class SegmentParameters:
    """The parameters of the choice of a segment, and those of the value in each."""

    segments: Parameters
    values: list[Parameters]

    def draw(self, n_draws: int, rng: np.random.Generator) -> np.ndarray:
        """Draw a segment and a value in every one, and keep the value of the segment that was drawn."""
        segments = self.segments.draw(n_draws, rng).astype(np.intp)
        return np.choose(segments, [values.draw(n_draws, rng) for values in self.values])


def split_at_gaps(data: RegressionData, gaps: np.ndarray) -> tuple[RegressionData, list[RegressionData]]:
    """Return the data whose target is the number of each row's segment, and the data of each segment's rows."""
    segments = np.searchsorted(gaps.mean(axis=1), data.target)
    parts = [data.restricted_to(segments == segment) for segment in range(len(gaps) + 1)]
    return replace(data, target=segments.astype(float)), parts
