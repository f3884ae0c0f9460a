"""What a column's model is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ...numerics.subsampling import subsample
from .terms import Inputs

Sampler = Callable[[int], np.ndarray]  # so many draws x the wanted rows


@dataclass
class RegressionData:
    inputs: Inputs
    target: np.ndarray
    weights: np.ndarray  # 0 where a row teaches nothing
    known: np.ndarray  # whether the target is observed. A drawn one may teach too
    wanted: np.ndarray  # the rows to draw
    level_likelihoods: np.ndarray | None = None  # wanted rows x levels: factors on a category's chances

    def rows(self) -> np.ndarray:
        """Those that teach, in the clusters' order."""
        clusters = self.inputs.clusters
        return np.flatnonzero(self.weights) if clusters is None else clusters.order[self.weights[clusters.order] > 0]

    def shares(self, rows: np.ndarray) -> np.ndarray:
        """Weights that add up to the number of equal rows that would say as much."""
        weights = self.weights[rows]
        return weights * (weights.sum() / (weights @ weights))

    def within(self, kept: np.ndarray) -> "RegressionData":
        return replace(self, weights=self.weights * kept)

    def sample(self, limit: int, rng: np.random.Generator) -> "RegressionData":
        """With at most so many rows that teach. Clusters stay in one piece."""
        rows, kept = self.rows(), np.zeros(len(self.target), dtype=bool)
        if len(rows) <= limit:
            return self
        if self.inputs.clusters is None:
            kept[subsample(rows, limit, rng)] = True
        else:
            starts = subsample(np.arange(len(rows) // (length := limit // 20)), 20, rng) * length
            kept[rows[starts[:, None] + np.arange(length)]] = True
        return self.within(kept)


class ConditionalModel(Protocol):
    def posterior(self, data: RegressionData, version: int, rng: np.random.Generator) -> Sampler:
        """Draw the parameters, given the lesson. Each version has its own choice of terms."""
