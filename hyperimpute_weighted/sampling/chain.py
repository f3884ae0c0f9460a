"""The state of one Markov chain of the Gibbs sampler, which ends as one imputed table."""

from dataclasses import dataclass, field

import numpy as np

from ..numerics.matrix import Matrix
from .outcome_effects import GroupEffects


@dataclass
class Chain:
    """All that changes from sweep to sweep in one chain. The dicts are keyed by column."""

    number: int
    table: Matrix  # its holes hold the current draws, or a placeholder where a draw does not apply
    rng: np.random.Generator
    draws: dict[int, np.ndarray]  # the latest draw for each hole, whether it applies or not
    terms: np.ndarray | None = None  # with a formula, rows x terms: its standardised terms under the current draws
    group_effects: list[GroupEffects] = field(default_factory=list)  # of the analysis model, for each grouping
    # Whether each row's cell does not apply, given the current draws.
    structurally_missing: dict[int, np.ndarray] = field(default_factory=dict)
    traces: list[np.ndarray] = field(default_factory=list)  # for each sweep, incomplete columns x statistics

    @property
    def n_sweeps(self) -> int:
        """The number of sweeps made so far."""
        return len(self.traces)

    def traces_by_column(self) -> dict[int, np.ndarray]:
        """Return each incomplete column's statistics, as sweeps x statistics."""
        return dict(zip(self.draws, np.array(self.traces).swapaxes(0, 1), strict=True)) if self.traces else {}

    def store(self, column: int, rows: np.ndarray, drawn: np.ndarray) -> None:
        """Keep the draws of some of a column's holes."""
        self.table.values[rows, column] = drawn
        missing_rows = np.flatnonzero(self.table.holes[:, column])
        self.draws[column][np.searchsorted(missing_rows, rows)] = drawn


def stacked_traces(chains: list[Chain]) -> dict[int, np.ndarray]:
    """Return each incomplete column's statistics, as sweeps x chains x statistics."""
    by_chain = [chain.traces_by_column() for chain in chains]
    return {column: np.stack([traces[column] for traces in by_chain], axis=1) for column in by_chain[0]}
