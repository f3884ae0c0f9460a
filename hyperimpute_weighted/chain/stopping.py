"""When the round robin ends."""

import numpy as np

from ..numerics.matrix import Matrix
from .settings import Settings

_WATCHED_CELLS = 100_000
_STRAY_FLIPS = 0.05  # share of category fills that may still flip, as near ties always do
_STALLED = 0.9
_CLOSING_IN = 0.5  # a chain that is converging at least halves its change with each sweep


class Stopping:
    """Follows the median change of the fills from sweep to sweep, in column standard deviations."""

    def __init__(self, table: Matrix, holes: dict[int, np.ndarray], settings: Settings) -> None:
        stride = 1 + sum(map(len, holes.values())) // _WATCHED_CELLS
        self._table, self._settings = table, settings
        self._watched = {column: rows[::stride] for column, rows in holes.items()}
        self._last = self._snapshot()
        self.changes: list[float] = []
        self.by_column: dict[int, list[float]] = {column: [] for column in holes}
        self.converged = False

    @property
    def stopped(self) -> bool:
        return self.converged or len(self.changes) >= self._settings.max_iter

    def end_sweep(self, out_of_patience: bool) -> None:
        now, numbers, codes = self._snapshot(), [np.empty(0)], [np.empty(0)]
        for column, values in now.items():
            nominal, moves = self._table.layout.levels[column], np.abs(values - self._last[column])
            (codes if nominal else numbers).append(moves)
            self.by_column[column].append(float(np.mean(moves > 0) if nominal else np.median(moves)))
        moved = float(np.median(np.concatenate(numbers))) if len(numbers) > 1 else 0.0
        flipped = float(np.mean(np.concatenate(codes) > 0)) if len(codes) > 1 else 0.0
        self._last = now
        self.changes.append(max(moved, flipped - _STRAY_FLIPS))

        settings, done = self._settings, len(self.changes)
        settled = self.changes[-1] < settings.tol
        if settings.jitters and settings.tol > 0 and done > 2:
            settled |= self.changes[-1] > _CLOSING_IN * self.changes[-2]
        if len(codes) > 1 and done > 2:
            # Levels that flip back and forth keep the numbers that depend on them moving, by a little, for ever.
            settled |= _STALLED * self.changes[-2] < self.changes[-1] < 3 * settings.tol
        still_to_tune = settings.tuned_sweeps is not None and done < settings.tuned_sweeps.stop
        self.converged = out_of_patience or (settled and not still_to_tune)

    def _snapshot(self) -> dict[int, np.ndarray]:
        return {column: self._table.values[:, column][rows] for column, rows in self._watched.items()}
