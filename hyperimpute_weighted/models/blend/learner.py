"""The blend: stacked regressions (Breiman, 1996) under importance weights.

1. Each member that supports the task is cross-fitted, which gives it a prediction for each held-out row. One that earns
   next to no share in the first fold is spared the others, and left out.
2. The members' shares minimise the importance-weighted risk of those predictions.
3. A member with a large share is fitted again, since each fold's model lacked a part of the rows.
"""

from dataclasses import dataclass, field, replace
from itertools import compress
from typing import ClassVar

import numpy as np

from ...numerics.matrix import Matrix
from ...numerics.subsampling import mean_one, thin
from ...numerics.threads import parallel_map
from ...weights.odds import Weights
from ..base import HeldOut, Learner, Predictor, Task, Tuning
from .member import FLEXIBLE_GAMMA_SHARE, MOST_FOLDED_ROWS, FoldFit, FoldJob, Member, average
from .members import MEMBERS
from .stack import StackedModel, stacking_shares

# The blend's settings. They are heuristics.
_GAMMAS = (0.0, 0.25, 0.5, 0.75, 1.0)
_FOLDS = 3
_PRIOR_ROWS = 30  # the effective rows at which the shrinkage toward equal shares is as large as the best member's risk
_PRIOR_ROWS_CLIPPED = 10  # the same under the clipped weights, which are less noisy
_TRIAL_SHARE = 0.03  # that a member must earn in the first fold,
_TRIAL_ROWS = 150  # if that has so many rows
_REFITTED_SHARE = 0.2  # a member with more is fitted again

# Sizes that bound the time and the memory.
_MOST_CELLS = 20_000_000
_MOST_HELD_ROWS = 10_000


@dataclass
class Blend(Learner):
    """Regression models of several kinds, stacked in the shares that give the least weighted squared error."""

    _members: dict[str, Member] = field(init=False, repr=False)
    _surrogate: ClassVar[str] = "ridge"  # the member for which gamma is chosen

    def __post_init__(self) -> None:
        self._members = {name: member() for name, member in MEMBERS.items()}

    @property
    def tuning(self) -> Tuning:
        return Tuning(_GAMMAS, one_standard_error_rule=False, surrogate=self._members[self._surrogate])

    def fit(self, task: Task, weights: Weights) -> Predictor:
        rng = np.random.default_rng(task.seed)
        sampling_weights = weights.at(weights.gamma * FLEXIBLE_GAMMA_SHARE)
        rows, sampled_weights = thin(sampling_weights, _MOST_CELLS // (len(task.predictors) + 30), rng)
        sample = replace(task.take(rows), purpose="fill")  # averaging leaves little of a member's noise in a draw
        folds = _folds(task.table, rows, rng)
        held = np.flatnonzero(folds >= 0)

        def in_sample(row_weights: np.ndarray) -> np.ndarray:
            """Divide weights of the sampled rows by their probabilities of being sampled, up to a factor."""
            return row_weights * sampled_weights / sampling_weights[rows]

        def training_weights_of(member: Member) -> np.ndarray:
            if member.gamma_share == FLEXIBLE_GAMMA_SHARE:  # the sample was drawn for these weights
                return sampled_weights
            return mean_one(in_sample(weights.at(weights.gamma * member.gamma_share)[rows]))

        # Score untempered, whatever trained the members: those weights define the risk on the rows to impute.
        if task.joint and weights.odds:
            scoring_weights, prior_rows = in_sample(weights.odds.evaluation_weights(rows)), _PRIOR_ROWS
        else:
            scoring_weights, prior_rows = mean_one(in_sample(weights.at(1.0)[rows])), _PRIOR_ROWS_CLIPPED

        def stack_on(scored: np.ndarray, fits: list[list[FoldFit]]) -> tuple[np.ndarray, np.ndarray]:
            """Return the members' shares and their predictions in some held-out rows."""
            predictions = np.array([_held_out_predictions(sample, member_fits)[scored] for member_fits in fits])
            return stacking_shares(sample.take(scored), predictions, scoring_weights[scored], prior_rows), predictions

        members = [member for member in self._members.values() if member.supports(sample)]
        jobs = [member.cross_fit(sample, training_weights_of(member), folds) for member in members]
        fits = _run([its_jobs[:1] for its_jobs in jobs], folds)
        if folds.max() > 0 and len(first_fold := np.flatnonzero(folds == 0)) >= _TRIAL_ROWS:
            trial_shares, _ = stack_on(first_fold, fits)
            goes_on = (trial_shares >= _TRIAL_SHARE) | np.array([len(its_jobs) == 1 for its_jobs in jobs])
            members = list(compress(members, goes_on))
            jobs, fits = list(compress(jobs, goes_on)), list(compress(fits, goes_on))
        further_fits = _run([its_jobs[1:] for its_jobs in jobs], folds)
        fits = [first + further for first, further in zip(fits, further_fits, strict=True)]
        shares, predictions = stack_on(held, fits)

        def refit(index: int) -> Predictor:
            return members[index].refit(sample, Weights(training_weights_of(members[index])), fits[index])

        leading = np.flatnonzero(shares > _REFITTED_SHARE).tolist()
        refitted = dict(zip(leading, parallel_map(refit, leading, worthwhile=folds.max() > 0), strict=True))
        used = np.flatnonzero(shares > 0).tolist()
        stack = StackedModel([refitted.get(index) or average(fits[index]) for index in used], shares[used])
        stack.held_out = HeldOut(rows[held], np.tensordot(shares, predictions, 1))
        return stack


@dataclass
class ClassBlend(Blend):
    """Classifiers of several kinds, stacked in the shares that give the least weighted Brier score."""

    _surrogate = "logistic"


def _folds(table: Matrix, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return each row's fold. A long table has only fold 0, of about a sixth of the rows, and -1 in the others."""
    n_rows = len(rows)
    if n_rows <= MOST_FOLDED_ROWS:
        return table.folds(rows, _FOLDS, rng)
    if table.blocks is not None:
        is_held = table.folds(rows, max(6, n_rows // _MOST_HELD_ROWS), rng) == 0
    else:
        is_held = rng.permutation(n_rows) < min(_MOST_HELD_ROWS, n_rows // 6)
    return np.where(is_held, 0, -1)


def _run(jobs: list[list[FoldJob]], folds: np.ndarray) -> list[list[FoldFit]]:
    """Run some cross-fitting jobs of each member, and return each member's fits."""
    all_jobs = [job for member_jobs in jobs for job in member_jobs]
    # On a long table, which has one fold, each job has work enough for all the threads.
    side_by_side = folds.max() > 0 and len(folds) > 100
    done = iter(parallel_map(lambda job: job(), all_jobs, worthwhile=side_by_side))
    return [[next(done) for _ in member_jobs] for member_jobs in jobs]


def _held_out_predictions(task: Task, fits: list[FoldFit]) -> np.ndarray:
    """Return one member's prediction for each row of the task, and 0 for the rows that were never held out."""
    predictions = task.empty_predictions((len(task.table),))
    for fit in fits:
        predictions[fit.rows] = fit.predictions
    return predictions
