"""`method="residual"` and `"pmm"`: the round robin again, with a random draw in place of each prediction."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ..fitting.base import ImputationModel
from ..fitting.donors import Donors
from ..fitting.held_out import held_out
from ..fitting.panel_imputation import copy_within_groups
from ..fitting.pattern_matching import co_missing
from ..fitting.published_trainer import published_split
from ..fitting.settings import Settings
from ..models.base import Learner, Task
from ..numerics.matrix import Matrix
from ..numerics.subsampling import slices
from ..numerics.threads import parallel_map
from ..weights.balance import effective_size
from ..weights.odds import SAMPLE_ROWS, Odds, Weights, estimate_odds
from ..weights.weighting import tempered
from .consistency import StructuralMissingness, forced, set_aside
from .donor_training import DonorTask, DonorTrainingSets

T = TypeVar("T")
_MATCHES = 10
_REDRAWS = 20


@dataclass
class DonorSampler:
    fitted: ImputationModel
    row_weights: np.ndarray | None
    settings: Settings
    learners: dict[int, Learner]  # for the columns to draw
    gammas: dict[int, float] | None  # None asks for full weights
    method: str
    structural_missingness: StructuralMissingness | None = None

    def tables(self, holed: Matrix, m: int, finish: Callable[[Matrix], T]) -> tuple[list[T], list[int]]:
        """`finish` of each drawn table, and the columns whose weights most chains had to temper all the same."""
        self.fitted.transform(holed)
        scenes = None
        if self.fitted.featuriser or (not self.fitted.is_published and len(self.learners) > 1):
            scenes = DonorTrainingSets(self.fitted, holed, self.row_weights, self.settings, list(self.learners))

        def run(seed: np.random.SeedSequence) -> tuple[T, set[int]]:
            table = replace(holed, values=holed.values.copy(order="F"))
            guarded = self._chain(table, scenes, np.random.default_rng(seed))
            return finish(table), guarded

        runs = parallel_map(run, np.random.SeedSequence(self.settings.seed).spawn(m))
        return [table for table, _ in runs], [c for c in self.learners if sum(c in found for _, found in runs) > m / 2]

    def _chain(self, table: Matrix, scenes: DonorTrainingSets | None, rng: np.random.Generator) -> set[int]:
        """With `scenes`, the first sweep draws each column from what is observed or drawn so far, and from no fill.

        Columns that go missing together keep those draws. Drawn again from each other, they would only drift. So do
        all columns of a table whose rows inform each other, where a draw would come back through its neighbours.
        """
        settings, gammas = replace(self.settings, seed=int(rng.integers(2**31))), self.gammas
        learners = {column: replace(learner) for column, learner in self.learners.items()}  # with no shared state
        base = np.ones(len(table)) if self.row_weights is None else self.row_weights
        adaptive_test = not self.fitted.is_published
        odds, guarded = {}, set()
        for column in learners:
            split = published_split(table, column, base, settings)
            if split.constant is not None:
                table.values[table.holes[:, column], column] = split.constant
                continue
            own = None if gammas is None else (gammas[column],)
            odds[column] = Odds(split, replace(settings.weighting_settings, gammas=own, adaptive_test=adaptive_test))
        sweeps = 1 if len(odds) == 1 else 5 if all(learner.tuning.is_linear for learner in learners.values()) else 3
        together = _together(table, list(odds)) if scenes else set()
        if self.fitted.featuriser:
            together = set(odds)
        so_far = replace(table, holes=table.holes.copy(order="F"))
        latest: dict[int, np.ndarray] = {}

        for sweep in range(sweeps):
            for column, last in odds.items():
                if sweep and column in together:
                    continue
                # The Bayesian bootstrap. The propensity, the model and the donors all see these row weights.
                split = replace(last.split, row_weights=base * rng.exponential(size=len(base)))
                rows = np.flatnonzero(table.holes[:, column])
                if scenes and not sweep:
                    setting = scenes.of(replace(split, table=so_far), last.weighting_settings, rows)
                    learner = replace(learners[column])
                else:
                    task, learner = Task(table, column, split.predictors, split.seed), learners[column]
                    odds[column] = estimate_odds(replace(last, split=split), last.shift)
                    setting = DonorTask(task, odds[column], table.take(rows))
                now, gamma = setting.odds, setting.odds.least_gamma
                if gammas is None and now.tunable and (gamma := _fullest_gamma(setting.task, now)) < 1:
                    guarded.add(column)
                setting.inputs.level_likelihoods = (
                    {column: table.level_likelihoods[column][rows]} if column in table.level_likelihoods else {}
                )
                limits = table.limits(column, rows, settings.limits[column])
                limits = np.array([limits[0].min(initial=np.inf), limits[1].max(initial=-np.inf)])
                drawn = _draw(setting, learner, now.weights(gamma), limits, self.method, rng)
                table.values[rows, column] = forced(self.fitted, so_far, column, rows, drawn)
                if setting.column_featuriser and setting.column_featuriser.time_invariant:
                    copy_within_groups(table, setting.column_featuriser, rows)
                so_far.holes[:, column] = False
                if self.structural_missingness:
                    latest[column] = table.values[rows, column]
                    set_aside(table, so_far, latest, self.structural_missingness)
        return guarded


def _together(table: Matrix, columns: list[int]) -> set[int]:
    holes, found = table.holes[:: 1 + len(table) // SAMPLE_ROWS][:, columns], set()
    for own in holes.T:
        if not own.all() and (mates := co_missing(holes[~own], holes[own])).sum() > 1:
            found |= set(np.compress(mates, columns).tolist())
    return found


def _fullest_gamma(task: Task, odds: Odds) -> float:
    """1, or as much as leaves enough effective rows to fit a model on."""
    log_odds = odds.clipped(odds.split.observed(SAMPLE_ROWS))
    needed = min(len(log_odds) / 2, max(len(log_odds) / 50, 20, 3 * len(task.features)))
    return next(step / 10 for step in range(10, -1, -1) if effective_size(tempered(log_odds, step / 10)) >= needed)


def _draw(
    setting: DonorTask,
    learner: Learner,
    weights: Weights,
    limits: np.ndarray,
    method: str,
    rng: np.random.Generator,
) -> np.ndarray:
    """A value of the column for each row of the inputs."""
    task, _, inputs, column_featuriser, finished = setting
    task, (low, high) = replace(task, purpose="draw"), limits
    model, rows = learner.fit(task, weights), np.arange(len(inputs))
    predictions = np.concatenate([model.predict(inputs, rows[piece]) for piece in slices(len(rows), 20_000)])
    predictions, conditional_sds = (
        finished(predictions, inputs.conditional_sds(rows)) if finished else (predictions, inputs.conditional_sds(rows))
    )
    if task.n_classes:
        return _levels(inputs.with_level_likelihoods(task.column, rows, predictions), rng)
    held = held_out(task, learner, model, weights)
    if column_featuriser:
        task, held = column_featuriser.restored(task, held)
    predictions, donors = np.clip(predictions, low, high), Donors.of(task, held, weights.values, limits, rng)
    if method == "pmm" and len((inside := donors.within(low, high)).values):
        count = min(_MATCHES, len(inside.values))
        return inside.values[inside.pick(inside.near(predictions, count, rng), count, rng)]

    # Donors with similar predictions, since the noise often grows with the value.
    count = min(int(np.clip(len(donors.values) // 3, 100, 1000)), len(donors.values))
    first, centres = donors.near(predictions, count, rng), predictions
    if learner.tuning.is_linear:
        # A weighted line is already right on average over the missing rows. Its local misfit would undo that.
        centres = predictions - conditional_sds * donors.mean_residuals(first, count)
    draws, outside, residuals = predictions.copy(), rows, donors.standardised
    for _ in range(_REDRAWS):  # drawing again, where clipping would pile values on the bounds
        draws[outside] = (
            centres[outside] + conditional_sds[outside] * residuals[donors.pick(first[outside], count, rng)]
        )
        outside = outside[(draws[outside] < low) | (draws[outside] > high)]
        if not len(outside):
            return draws
    reach = np.abs(draws[outside] - predictions[outside])
    draws[outside] = rng.uniform(*(np.clip(predictions[outside] + side * reach, low, high) for side in (-1, 1)))
    return draws


def _levels(chances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    ladder = np.cumsum(chances, axis=1)
    return (ladder > rng.random((len(ladder), 1)) * ladder[:, -1:]).argmax(axis=1)
