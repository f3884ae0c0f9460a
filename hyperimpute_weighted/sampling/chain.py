"""The state of one chain, which ends as one drawn table."""

from dataclasses import dataclass, field

import numpy as np

from ..numerics.matrix import Matrix


@dataclass
class Chain:
    number: int
    table: Matrix
    rng: np.random.Generator
    latest: dict[int, np.ndarray] = field(default_factory=dict)  # each column's draws, be they set aside or not
    aside: dict[int, np.ndarray] = field(default_factory=dict)  # the rows in which a column does not apply
    traces: list[np.ndarray] = field(default_factory=list)
