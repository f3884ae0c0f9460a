"""The stopping rule of Algorithm 1: the median change of the fills, in standard deviations, is under `tol`."""

from collections.abc import Iterator
from itertools import takewhile

import numpy as np

from ..numerics.matrix import Matrix
from .settings import Settings

_STRAY_FLIPS = 0.05  # the share of category fills that may still change, as near ties always do. A heuristic
_WATCHED_CELLS = 100_000  # it bounds the time


class Stopping:
    """Follows the change of some columns' fills from sweep to sweep."""

    def __init__(self, table: Matrix, columns: list[int], settings: Settings, converged: bool) -> None:
        holes = {column: np.flatnonzero(table.holes[:, column]) for column in columns}
        stride = 1 + sum(map(len, holes.values())) // _WATCHED_CELLS
        self._table, self._settings = table, settings
        self._watched = {column: rows[::stride].copy() for column, rows in holes.items() if len(rows)}
        self._last_fills = self._watched_fills()
        self.changes: list[float] = []  # for each sweep, what was compared with `tol`
        # For each sweep, a number's median change, or the share of a category's fills that changed.
        self.by_column: dict[int, list[float]] = {column: [] for column in columns}
        self.converged = converged

    def sweeps(self) -> Iterator[int]:
        """Yield the number of each sweep, until convergence or `max_iter`."""
        return takewhile(lambda _: not self.converged, range(self._settings.max_iter))

    def end_sweep(self, next_move: float | None, out_of_patience: bool) -> None:
        """Record a sweep. `next_move` is how far the models' inputs will move before the next, where that is known."""
        change = self._record_change()
        self.changes.append(change if next_move is None else next_move)

        settings = self._settings
        still_to_tune = settings.tuned_sweeps is not None and len(self.changes) < settings.tuned_sweeps.stop
        settled = self.changes[-1] < settings.tol and not still_to_tune
        self.converged = settings.tol > 0 and (settled or out_of_patience)

    def _record_change(self) -> float:
        """Return the numbers' median change, or the excess share of category fills that changed if that is larger."""
        fills = self._watched_fills()
        moves, flips = [], []
        for column, values in fills.items():
            distances = np.abs(values - self._last_fills[column])
            if self._table.layout.levels[column]:
                flips.append(distances > 0)
                self.by_column[column].append(float(np.mean(flips[-1])))
            else:
                moves.append(distances)
                self.by_column[column].append(float(np.median(distances)))
        self._last_fills = fills
        median_move = float(np.median(np.concatenate(moves))) if moves else 0.0
        flipped_share = float(np.mean(np.concatenate(flips))) if flips else 0.0
        return max(median_move, flipped_share - _STRAY_FLIPS)

    def _watched_fills(self) -> dict[int, np.ndarray]:
        return {column: self._table.values[:, column][rows] for column, rows in self._watched.items()}
