"""What a run of the chain is told, in the matrix's terms."""

from dataclasses import dataclass, field

import numpy as np

from ..weights.shift import WeightingSettings


@dataclass(frozen=True)
class Settings:
    limits: np.ndarray  # columns x (low, high)
    max_iter: int
    tol: float
    weighting_settings: WeightingSettings
    spread: float = 0.0
    predictors: dict[int, np.ndarray] = field(default_factory=dict)
    initial_strategy: str = "mean"
    seed: int = 0
    tuned_sweeps: range | None = None  # sweeps before these are unweighted, and later ones reuse the last weights
    flexible: bool = False  # the models are not linear, so they are worth a joint model that is not either
    switches: dict[int, int] = field(default_factory=dict)  # the columns of 0 and 1, and their code for 1
    integers: tuple[int, ...] = ()  # the columns that may be numbered keys
    absent: tuple[int, ...] = ()  # columns that no model sees
    views: int = 1  # the columns that each have joint models of their own

    def predictors_of(self, column: int) -> np.ndarray:
        return self.predictors.get(column, np.delete(np.arange(len(self.limits)), [column, *self.absent]))

    def tunes_in(self, sweep: int) -> bool:
        return self.tuned_sweeps is None or sweep in self.tuned_sweeps
