"""The columns of a broad table for which the joint Gaussian's regression is as good as a fit of their own.

Each column's own fit completes all the rows again, so with many columns those fits take nearly all the time. A linear
imputer spares a numeric column its fit if all of this holds, which is our own heuristic:

1. The table has many incomplete numbers, and nearly all of them look normal. So does this one.
2. A quick look finds no shift in its rows' values or holes, so weights would not be used.
3. The Gaussian's held-out predictions need no further shrinkage, and are not so exact as to show a linear relation.
"""

import numpy as np

from ..models.joint.fit import JointModelFit
from ..numerics.fences import spaced_sample
from ..numerics.matrix import Matrix
from ..weights.screening import may_be_shifted
from .distributions.marginal import Marginal
from .expected_error import HeldOutFills
from .filling import as_fills
from .settings import Settings

# Heuristics.
_MIN_INCOMPLETE = 40
_MIN_NORMAL_SHARE = 0.9
_MIN_HELD_OUT_ROWS = 50
_MAX_SHRINKAGE_GAIN = 0.01  # the share of the risk that scaling the predictions may remove,
_NOISE_GAIN_ROWS = 4  # beyond this over the number of rows
_MIN_RISK = 0.02  # as a share of the column's variance

_SAMPLED_ROWS = 5000  # it bounds the time


def shared_columns(
    table: Matrix, joint_fit: JointModelFit, settings: Settings, columns: list[int]
) -> dict[int, HeldOutFills]:
    """Return those of the columns that meet the three conditions, each with the Gaussian's held-out fills."""
    weighting = settings.weighting_settings
    is_plain = weighting.propensity == "logistic" and not weighting.insisted_on and not settings.predictors
    numbers = np.setdiff1d(np.intersect1d(columns, table.layout.numbers), list(table.structurally_missing))
    if settings.flexible or not is_plain or len(numbers) < _MIN_INCOMPLETE:
        return {}
    sample = table.take(joint_fit.rows[spaced_sample(len(joint_fit.rows), _SAMPLED_ROWS)])
    looks_normal = np.array([_looks_normal(sample, column) for column in table.layout.numbers.tolist()])
    if looks_normal.mean() < _MIN_NORMAL_SHARE:
        return {}

    design = joint_fit.joint.complete(sample)[0].design()
    unshifted = np.flatnonzero(~may_be_shifted(design, sample.holes))
    candidates = np.intersect1d(np.intersect1d(numbers, table.layout.numbers[looks_normal]), unshifted)
    features = np.searchsorted(joint_fit.joint.features, table.layout.starts[candidates])
    held = joint_fit.standardised_residuals(features)

    shared = {}
    for index, column in enumerate(candidates.tolist()):
        is_observed = ~table.holes[held.rows, column]
        rows, sds, weights = held.rows[is_observed], held.sds[is_observed, index], held.weights[is_observed]
        truth = table.values[rows, column]
        predictions = truth - held.residuals[is_observed, index] * sds
        if len(rows) >= _MIN_HELD_OUT_ROWS and _is_as_good(truth, predictions):
            fills = as_fills(predictions, settings.limits[column])
            shared[column] = HeldOutFills.of_shared_number(rows, truth, fills, weights, sds)
    return shared


def _looks_normal(sample: Matrix, column: int) -> bool:
    values = sample.values[sample.observed(column), column]
    return len(values) > 0 and np.ptp(values) > 0 and not Marginal.of(values, np.nan).is_far_from_normal


def _is_as_good(truth: np.ndarray, predictions: np.ndarray) -> bool:
    """Return whether condition 3 holds."""
    residuals, centred = truth - predictions, predictions - predictions.mean()
    risk = residuals @ residuals
    gain = min(residuals @ centred, 0) ** 2 / max(centred @ centred, 1e-12)
    is_exact = risk < _MIN_RISK * len(truth) * truth.var()
    return not is_exact and gain <= (_MAX_SHRINKAGE_GAIN + _NOISE_GAIN_ROWS / len(truth)) * risk
