"""One chain of a multiple imputation: the round robin again, with a random draw in place of each prediction."""

from dataclasses import replace

import numpy as np

from ..models.base import Learner, Predictor
from ..numerics.matrix import Matrix
from ..numerics.sampling import slices
from ..weights.balance import effective_size
from ..weights.weighting import tempered
from .donors import Donors
from .odds import SAMPLE_ROWS
from .settings import Settings
from .weigher import Weigher

METHODS = ("residual", "pmm")
CLIP = (0.0, 0.995)  # inference needs nearly the whole weights: the paper's clipping leaves a bias
_MATCHES = 10
_REDRAWS = 20


def draw_chain(
    table: Matrix,
    row_weights: np.ndarray | None,
    settings: Settings,
    learners: dict[int, Learner],
    gammas: dict[int, float] | None,
    method: str,
    rng: np.random.Generator,
) -> set[int]:
    """Replace the fills of the learners' columns with draws, in place. `gammas=None` asks for full weights.

    Returns the columns whose weights had to be tempered all the same.
    """
    settings = replace(settings, seed=int(rng.integers(2**31)), tuned_sweeps=None)
    base = np.ones(len(table)) if row_weights is None else row_weights
    weighers = {
        column: Weigher(table, column, base, replace(settings, gammas=None if gammas is None else (gammas[column],)))
        for column in learners
    }
    for column, weigher in weighers.items():
        if not weigher.varies:
            table.values[table.holes[:, column], column] = weigher.task.target[weigher.groups.usable.argmax()]
    visited, guarded = [column for column, weigher in weighers.items() if weigher.varies], set()
    sweeps = 1 if len(visited) == 1 else 5 if all(learner.rigid for learner in learners.values()) else 3

    for sweep in range(sweeps):
        for column in visited:
            weigher, learner = weighers[column], learners[column]
            # The Bayesian bootstrap. The propensity, the model and the donors all see these row weights.
            weigher.groups.row_weights = base * rng.exponential(size=len(base))
            weigher.estimate_odds(sweep)
            if gammas is None and weigher.odds.shifted:
                weigher.gamma = _fullest_gamma(weigher)
                guarded |= {column} if weigher.gamma < 1 else set()
            model = learner.fit_tempered(weigher.task, weigher.weights, weigher.gamma)
            rows = np.flatnonzero(table.holes[:, column])
            table.values[rows, column] = _draw(weigher, learner, model, rows, method, rng)
    return guarded


def _fullest_gamma(weigher: Weigher) -> float:
    """1, or as much as leaves enough effective rows to fit a model on."""
    log_odds = weigher.odds.clipped(weigher.groups.observed(SAMPLE_ROWS))
    needed = min(len(log_odds) / 2, max(len(log_odds) / 50, 20, 3 * len(weigher.task.features)))
    return next(step / 10 for step in range(10, -1, -1) if effective_size(tempered(log_odds, step / 10)) >= needed)


def _draw(
    weigher: Weigher, learner: Learner, model: Predictor, rows: np.ndarray, method: str, rng: np.random.Generator
) -> np.ndarray:
    task, batches = weigher.task, [rows[piece] for piece in slices(len(rows), 20_000)]
    if task.n_classes:
        return np.concatenate([_levels(model.predict(task.table, batch), rng) for batch in batches])
    low, high = weigher.settings.limits[task.column]
    predictions = np.clip(np.concatenate([model.predict(task.table, batch) for batch in batches]), low, high)
    donors = Donors.of(weigher, learner, weigher.gamma, rng)
    if method == "pmm" and len((inside := donors.within(low, high)).values):
        count = min(_MATCHES, len(inside.values))
        return inside.values[inside.pick(inside.near(predictions, count, rng), count, rng)]

    # Donors with similar predictions, since the noise often grows with the value.
    count = min(int(np.clip(len(donors.values) // 3, 100, 1000)), len(donors.values))
    first, centres = donors.near(predictions, count, rng), predictions
    if learner.rigid:
        # A weighted line is already right on average over the missing rows. Its local misfit would undo that.
        centres = predictions - donors.mean_residuals(first, count)
    draws, outside = predictions.copy(), np.arange(len(rows))
    for _ in range(_REDRAWS):  # drawing again, where clipping would pile values on the bounds
        draws[outside] = centres[outside] + donors.residuals[donors.pick(first[outside], count, rng)]
        outside = outside[(draws[outside] < low) | (draws[outside] > high)]
        if not len(outside):
            return draws
    reach = np.abs(draws[outside] - predictions[outside])
    draws[outside] = rng.uniform(*(np.clip(predictions[outside] + side * reach, low, high) for side in (-1, 1)))
    return draws


def _levels(chances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    ladder = np.cumsum(chances, axis=1)
    return (ladder > rng.random((len(ladder), 1)) * ladder[:, -1:]).argmax(axis=1)
