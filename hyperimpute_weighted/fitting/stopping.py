"""When the round robin ends."""

from collections.abc import Iterator
from itertools import takewhile

import numpy as np

from ..weights.split import MissingnessSplit
from .settings import Settings

_WATCHED_CELLS = 100_000
_STRAY_FLIPS = 0.05  # share of category fills that may still flip, as near ties always do


class Stopping:
    """Follows the median change of the fills from sweep to sweep, in column standard deviations."""

    def __init__(self, split: dict[int, MissingnessSplit], settings: Settings, converged: bool) -> None:
        holes = {column: np.flatnonzero(own.table.holes[:, column]) for column, own in split.items()}
        stride = 1 + sum(map(len, holes.values())) // _WATCHED_CELLS
        self._groups, self._settings = split, settings
        self._watched = {column: rows[::stride].copy() for column, rows in holes.items()}
        self._last = self._snapshot()
        self.changes: list[float] = []
        self.by_column: dict[int, list[float]] = {column: [] for column in holes}
        self.converged = converged

    def sweeps(self) -> Iterator[int]:
        return takewhile(lambda _: not self.converged, range(self._settings.max_iter))

    def end_sweep(self, next_move: float | None, out_of_patience: bool) -> None:
        """`next_move` is how far the models' inputs will move before the next sweep, where that is known."""
        now, numbers, codes = self._snapshot(), [np.empty(0)], [np.empty(0)]
        for column, values in now.items():
            nominal, moves = self._groups[column].table.layout.levels[column], np.abs(values - self._last[column])
            (codes if nominal else numbers).append(moves)
            self.by_column[column].append(float(np.mean(moves > 0) if nominal else np.median(moves)))
        moved = float(np.median(np.concatenate(numbers))) if len(numbers) > 1 else 0.0
        flipped = float(np.mean(np.concatenate(codes) > 0)) if len(codes) > 1 else 0.0
        self._last = now
        self.changes.append(max(moved, flipped - _STRAY_FLIPS) if next_move is None else next_move)

        settings, done = self._settings, len(self.changes)
        still_to_tune = settings.tuned_sweeps is not None and done < settings.tuned_sweeps.stop
        settled = self.changes[-1] < settings.tol and not still_to_tune
        self.converged = settings.tol > 0 and (settled or out_of_patience)

    def _snapshot(self) -> dict[int, np.ndarray]:
        return {c: self._groups[c].table.values[:, c][rows] for c, rows in self._watched.items()}
