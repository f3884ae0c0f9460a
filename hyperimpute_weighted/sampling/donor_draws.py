"""One column's draw from donors: predictive mean matching, or a local residual draw.

A donor is an observed row whose held-out prediction is near that of the row to impute. It is picked in proportion to
its importance weight.

- Predictive mean matching (Little, 1988) imputes the donor's value.
- A local residual draw (Schenker and Taylor, 1996) imputes the row's prediction plus the donor's residual.

A category needs no donor: its level is drawn from the predicted probabilities.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..fitting.donors import Donors
from ..fitting.held_out import held_out
from ..models.base import Learner
from ..numerics.matrix import Matrix
from ..numerics.subsampling import slices
from ..weights.odds import Weights
from .conditional.base import Parameters
from .conditional.discrete import DiscreteParameters
from .donor_training import DonorTask

# The sizes of the donor pools, and the number of attempts at a draw within the limits. These are heuristics.
_MATCHING_POOL = 10
_RESIDUAL_POOL_DIVISOR = 3  # a row's residual comes from the nearest third of the donors, within the next two sizes
_MIN_RESIDUAL_POOL = 100
_MAX_RESIDUAL_POOL = 1000
_MAX_ATTEMPTS = 20

_SAME_VALUE_TOLERANCE = 1e-9  # in SDs: a guard against rounding error, not tuned

_PREDICTION_ROWS = 20_000  # predicted at once, to bound the memory


def donor_parameters(
    donor_task: DonorTask,
    learner: Learner,
    weights: Weights,
    limits: np.ndarray,
    method: str,
    rng: np.random.Generator,
) -> Parameters:
    """Fit the learner, and return the distribution of each row to impute, within `limits` (low, high).

    `method` is "residual" or "pmm". Matching gives way to a residual draw if no donor's value is within the limits.
    """
    task = replace(donor_task.task, purpose="draw")
    model = learner.fit(task, weights)

    inputs = donor_task.inputs
    rows = np.arange(len(inputs))
    predictions = np.concatenate([model.predict(inputs, rows[piece]) for piece in slices(len(rows), _PREDICTION_ROWS)])
    conditional_sds = inputs.conditional_sds(rows)
    if donor_task.to_table_units:
        predictions, conditional_sds = donor_task.to_table_units(predictions, conditional_sds)
    if task.n_classes:
        probabilities = inputs.with_level_likelihoods(task.column, rows, predictions)
        return DiscreteParameters(np.arange(float(probabilities.shape[1])), np.cumsum(probabilities, axis=1))

    held = held_out(task, learner, model, weights)
    if donor_task.column_featuriser:
        task, held = donor_task.column_featuriser.in_table_units(task, held)
    donors = Donors.of(task, held, weights.values, limits, rng)
    low, high = limits
    predictions = np.clip(predictions, low, high)
    if method == "pmm":
        allowed_donors = donors.within(low, high)
        if len(allowed_donors.values):
            return MatchingParameters(allowed_donors, predictions)
    return ResidualParameters(donors, predictions, conditional_sds, limits, centre=learner.tuning.is_linear)


def donor_rows(table: Matrix, column: int) -> np.ndarray:
    """Return, for each hole of a numeric column, an observed row that has its drawn value, or -1 if none has."""
    values = table.values[:, column]
    observed_rows = np.flatnonzero(table.observed(column))
    ordered_rows = observed_rows[np.argsort(values[observed_rows], kind="stable")]
    ordered = values[ordered_rows]
    draws = values[table.holes[:, column]]
    above = np.minimum(np.searchsorted(ordered, draws), len(ordered) - 1)
    below = np.maximum(above - 1, 0)
    nearest = np.where(np.abs(ordered[above] - draws) <= np.abs(ordered[below] - draws), above, below)
    return np.where(np.abs(ordered[nearest] - draws) <= _SAME_VALUE_TOLERANCE, ordered_rows[nearest], -1)


@dataclass(frozen=True)
class MatchingParameters:
    """What predictive mean matching draws from."""

    donors: Donors
    predictions: np.ndarray  # of the rows to impute

    def draw(self, n_draws: int, rng: np.random.Generator) -> np.ndarray:
        """Draw, for each prediction, the observed value of one of the donors around it."""
        donors = self.donors
        pool_size = min(_MATCHING_POOL, len(donors.values))
        pool_starts = donors.near(np.tile(self.predictions, n_draws), pool_size, rng)
        return donors.values[donors.pick(pool_starts, pool_size, rng)].reshape(n_draws, -1)


@dataclass(frozen=True)
class ResidualParameters:
    """What local residual draws are made from.

    With `centre`, a pool's weighted mean is taken from its residuals: a weighted linear fit is already right on average
    over the rows to impute, and its local misfit would undo that.
    """

    donors: Donors
    predictions: np.ndarray  # of the rows to impute
    conditional_sds: np.ndarray  # likewise
    limits: np.ndarray  # low, high
    centre: bool

    def draw(self, n_draws: int, rng: np.random.Generator) -> np.ndarray:
        """Draw prediction + conditional SD * z for each row, where z is a donor's standardised residual.

        The donors have similar predictions, since the noise often grows with the value.

        A draw outside the limits is made again, since clipping would pile values on them. If every attempt fails, the
        draw is uniform on the values within the limits that are no further from the prediction than the last attempt.
        """
        donors = self.donors
        predictions = np.tile(self.predictions, n_draws)
        conditional_sds = np.tile(self.conditional_sds, n_draws)
        low, high = self.limits
        n_donors = len(donors.values)
        pool_size = int(np.clip(n_donors // _RESIDUAL_POOL_DIVISOR, _MIN_RESIDUAL_POOL, _MAX_RESIDUAL_POOL))
        pool_size = min(pool_size, n_donors)
        pool_starts = donors.near(predictions, pool_size, rng)
        centres = predictions
        if self.centre:
            centres = predictions - conditional_sds * donors.mean_standardised_residuals(pool_starts, pool_size)

        residuals = donors.standardised_residuals
        draws = predictions.copy()
        pending = np.arange(len(draws))
        for _ in range(_MAX_ATTEMPTS):
            picked = donors.pick(pool_starts[pending], pool_size, rng)
            draws[pending] = centres[pending] + conditional_sds[pending] * residuals[picked]
            pending = pending[(draws[pending] < low) | (draws[pending] > high)]
            if not len(pending):
                return draws.reshape(n_draws, -1)

        distances = np.abs(draws[pending] - predictions[pending])
        lower_ends = np.clip(predictions[pending] - distances, low, high)
        upper_ends = np.clip(predictions[pending] + distances, low, high)
        draws[pending] = rng.uniform(lower_ends, upper_ends)
        return draws.reshape(n_draws, -1)
