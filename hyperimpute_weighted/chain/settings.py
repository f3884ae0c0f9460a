"""What a run of the chain is told, in the matrix's terms."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Settings:
    limits: np.ndarray  # columns x (low, high)
    max_iter: int
    tol: float
    gammas: tuple[float, ...] | None = None  # None is each model's own grid, with warm starts
    clip: tuple[float, float] | None = (0.05, 0.95)
    propensity: Any = "logistic"
    spread: float = 0.0
    predictors: dict[int, np.ndarray] = field(default_factory=dict)
    initial_strategy: str = "mean"
    seed: int = 0
    tuned_sweeps: range | None = None  # sweeps before these are unweighted, and later ones reuse the last weights
    warm_starts: bool = True  # False tunes gamma only when a column gets a new model
    jitters: bool = False  # trees and networks never settle, so their chain stops when it no longer closes in

    def predictors_of(self, column: int) -> np.ndarray:
        return self.predictors.get(column, np.delete(np.arange(len(self.limits)), column))

    def drafts_in(self, sweep: int) -> bool:
        return self.tuned_sweeps is not None and sweep < self.tuned_sweeps.start

    def tunes_in(self, sweep: int) -> bool:
        return self.tuned_sweeps is None or sweep in self.tuned_sweeps
