"""The imputer's arguments, in the terms of the working matrix."""

from dataclasses import dataclass, field

import numpy as np

from ..weights.shift import WeightingSettings


@dataclass(frozen=True)
class Settings:
    """What one run of Algorithm 1 is told."""

    limits: np.ndarray  # the least and the greatest fill of each column, as columns x 2
    max_iter: int
    tol: float
    weighting_settings: WeightingSettings
    spread: float = 0.0
    fills_medians: bool = False
    predictors: dict[int, np.ndarray] = field(default_factory=dict)  # for the columns that may not use all others
    initial_strategy: str = "mean"
    seed: int = 0
    tuned_sweeps: range | None = None  # sweeps before these are unweighted, and later ones reuse the last weights
    flexible: bool = False  # the models are not linear, so they are worth a joint model that is not either
    has_mixtures: bool = True  # if `flexible`. Without them, a linear fit can take the rows that a flexible one took
    may_share: bool = True  # whether the joint model alone may serve some columns
    switches: dict[int, int] = field(default_factory=dict)  # the columns of 0 and 1, each with its code for 1
    integers: tuple[int, ...] = ()  # the columns of whole numbers, which may be numbered keys
    absent: tuple[int, ...] = ()  # the columns that no model sees
    n_joint_models: int = 1  # how many the whole fit has. They share the work that mixtures may take

    @property
    def n_columns(self) -> int:
        return len(self.limits)

    def predictors_of(self, column: int) -> np.ndarray:
        """Return the columns that this one's model and propensity may use."""
        return self.predictors.get(column, np.delete(np.arange(self.n_columns), [column, *self.absent]))

    def tunes_in(self, sweep: int) -> bool:
        """Return whether this sweep estimates the odds and chooses gamma."""
        return self.tuned_sweeps is None or sweep in self.tuned_sweeps
