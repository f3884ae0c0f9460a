"""The error that clipping adds where a row's prediction lies beyond all observed values.

By default a fill stays within the observed range. The held-out rows lie in that range too, so their residuals cannot
show what this costs a row whose value is beyond it. The rule is our own heuristic.
"""

import numpy as np

from .base import Trainer
from .expected_error import HeldOutFills

# Heuristics.
_MAX_END_ROWS = 2  # that hold an open end. More make it a floor or a ceiling of the column
_TRUST_POWER = 2  # of R^2
_NEAR_LIMIT = 0.1  # in SDs: a smeared mean stays a little short of a limit

_MOST_ROWS = 5000  # it bounds the time
_TOLERANCE = 1e-9  # a guard against rounding


def clipping_variance(
    trainer: Trainer, column: int, held: HeldOutFills, means: np.ndarray, limits: np.ndarray, zero: float
) -> float:
    """Return the mean of (R^4 d)^2 over a number's holes, where d is how far a prediction passes an open limit.

    A limit is open if it is merely the least or the greatest observed value. R^2 is that of the held-out rows: a loose
    relation that predicts so far out is more often wrong than right. Values that all have one sign keep it, and d is at
    most their range. Only holes whose final `means` are at a limit count. `zero` is where the column's 0 lies, or NaN.
    """
    table = trainer.table
    cells, holes = table.values[:, column], np.flatnonzero(table.holes[:, column])
    rows = holes[(means < limits[0] + _NEAR_LIMIT) | (means > limits[1] - _NEAR_LIMIT)]
    variance = held.weights @ (held.truth - held.weights @ held.truth) ** 2
    if not len(rows) or variance <= 0:
        return 0.0

    observed = cells[np.flatnonzero(table.observed(column))]
    least, greatest = observed.min(), observed.max()
    is_open = [
        abs(limit - end) < _TOLERANCE and np.count_nonzero(observed == end) <= _MAX_END_ROWS
        for limit, end in zip(limits, (least, greatest), strict=True)
    ]
    lowest, highest = np.where(is_open, [2 * least - greatest, 2 * greatest - least], limits)
    if least >= zero:
        lowest = max(lowest, zero)
    if greatest <= zero:
        highest = min(highest, zero)

    sample = rows[:: 1 + (len(rows) - 1) // _MOST_ROWS]
    predictions = np.clip(trainer.predictions(column, sample), lowest, highest)
    distances = predictions - np.clip(predictions, *limits)
    r_squared = max(1 - held.weights @ (held.truth - held.fills) ** 2 / variance, 0)
    return float(np.mean((r_squared**_TRUST_POWER * distances) ** 2) * len(rows) / len(holes))
