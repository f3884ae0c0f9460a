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
        self.converged = False

    @property
    def stopped(self) -> bool:
        return self.converged or len(self.changes) >= self._settings.max_iter

    def end_sweep(self, out_of_patience: bool) -> None:
        (numbers, codes), (old_numbers, old_codes) = (now := self._snapshot()), self._last
        moved = float(np.median(np.abs(numbers - old_numbers))) if len(numbers) else 0.0
        flipped = float(np.mean(codes != old_codes)) if len(codes) else 0.0
        self._last = now
        self.changes.append(max(moved, flipped - _STRAY_FLIPS))

        settings, done = self._settings, len(self.changes)
        settled = self.changes[-1] < settings.tol
        if settings.jitters and settings.tol > 0 and done > 2:
            settled |= self.changes[-1] > _CLOSING_IN * self.changes[-2]
        if len(codes) and done > 2:
            # Levels that flip back and forth keep the numbers that depend on them moving, by a little, for ever.
            settled |= _STALLED * self.changes[-2] < self.changes[-1] < 3 * settings.tol
        still_to_tune = settings.tuned_sweeps is not None and done < settings.tuned_sweeps.stop
        self.converged = out_of_patience or (settled and not still_to_tune)

    def _snapshot(self) -> tuple[np.ndarray, np.ndarray]:
        numbers, codes = [np.empty(0)], [np.empty(0)]
        for column, rows in self._watched.items():
            (codes if self._table.layout.levels[column] else numbers).append(self._table.values[:, column][rows])
        return np.concatenate(numbers), np.concatenate(codes)
