"""The default stage: each column is learned under the holes of its missing rows, which a joint model completes."""

from dataclasses import replace
from hashlib import blake2b

import numpy as np

from ..models.base import HeldOut, Task
from ..models.guess import Guess
from ..models.joint import Joint
from ..models.joint_fit import JointFit
from ..models.patternwise import PatternwiseModel
from ..numerics.matrix import Matrix
from ..weights.groups import Groups
from ..weights.odds import SAMPLE_ROWS, Odds, estimate_odds
from ..weights.shift import Correction
from . import all_rows
from .filling import initial_values, start
from .indicators import find_indicators
from .joint_chain import JointChain, Viewer
from .rehearsal import partners, rehearsed
from .settings import Settings
from .visit import Scene, Visit

_MOST_ROWS = 200_000
_MOST_CELLS = 30_000_000
_WORK = 2e10  # multiplications to complete the samples of all columns
_FEWEST_ROWS = 1000  # of a sample that the work limits
_TUNING_CELLS = 4_000_000  # in the samples of all ridge regressions, where a row counts for 50 more
_TUNING_ROWS = 2500, SAMPLE_ROWS


class JointStage:
    def __init__(
        self, table: Matrix, row_weights: np.ndarray | None, settings: Settings, learned: list[int] | None = None
    ) -> None:
        """As a part of another stage, it learns only some columns, and leaves the filling to that stage."""
        self.table, self._row_weights, self._settings = table, row_weights, settings
        strategy = settings.initial_strategy if learned is None else "mean"
        started = start(
            table, initial_values(table, None if learned is not None else row_weights, strategy, settings.limits)
        )
        incomplete = list(started) if learned is None else learned
        # One seed for all, so that columns that say the same are filled alike.
        self.groups = {c: Groups(table, c, settings.predictors_of(c), settings.seed, row_weights) for c in incomplete}
        self.joints = Joints(table, row_weights, settings, incomplete)
        self.side_by_side = (
            not settings.flexible and table.values.size > 30_000
        )  # other models share out their own work
        self.doubts: dict[int, np.ndarray] = {}
        self._weighed: dict[int, all_rows.Weighed] = {}
        constants = {column: groups.constant for column, groups in self.groups.items() if groups.constant is not None}
        self._chain = JointChain(settings.limits, self.joints.fitted(), self.joints.owners, constants)
        self._chain.indicators = find_indicators(table, settings.switches)
        if learned is None and len(constants) == len(incomplete):
            self._chain.fill(table)

    def scene(self, column: int, sweep: int) -> Scene:
        return self.joints.scene(self.groups[column], self._settings.correction)

    def keep(self, visit: Visit) -> None:
        column, groups, task = visit.column, visit.scene.groups, visit.scene.task
        self._chain.models[column] = visit.model
        self._chain.partners[column] = np.setdiff1d(groups.predictors, visit.scene.compared.groups.predictors)
        self._chain.least_doubts.pop(column, None)
        if not (task.n_classes or isinstance(visit.model, PatternwiseModel | Guess)):
            self._chain.least_doubts[column] = float(task.table.doubts(np.arange(len(task.table))).min())
        self._weighed.pop(column, None)
        if isinstance(visit.model, PatternwiseModel) and (sampled := len(visit.weights.values)) < groups.n_observed:
            known = None if visit.scene.compared.held_out is None else (groups.observed(sampled), visit.weights.values)
            self._weighed[column] = all_rows.Weighed(visit.weights.weighting, known)

    def restored(self, visit: Visit, held: HeldOut) -> tuple[Visit, HeldOut]:
        return visit, held

    def inputs(self) -> Viewer:
        return self._chain.inputs(self.table)

    def end_sweep(self) -> float:
        move = self.refit()
        self.doubts = self._chain.fill(self.table)
        return move

    def refit(self) -> float:
        """Finish the sweep's models, and take the joint ones a step on. Returns how far that moves their fills."""
        self._chain.joints = self.joints.fitted()
        sampled = len(self.joints.fits[0].rows) < len(self.table)
        guessed = {
            c: all_rows.Weighed(None) for c, model in self._chain.models.items() if sampled and isinstance(model, Guess)
        }
        for weighed in all_rows.in_portions(self._chain, self._weighed | guessed):
            all_rows.refit(self._chain, weighed, all_rows.grams(self._chain, self.table, self._row_weights, weighed))
        return max(fit.step() for fit in self.joints.fits)

    def chain(self) -> JointChain:
        return self._chain


class Joints:
    """The joint model of all columns, and one more for each set of columns that `predictors` confines a column to."""

    def __init__(self, table: Matrix, row_weights: np.ndarray | None, settings: Settings, learned: list[int]) -> None:
        every = tuple(column for column in range(len(settings.limits)) if column not in settings.absent)
        sets = dict.fromkeys(range(len(settings.limits)), every) | {
            c: tuple(sorted([c, *own])) for c, own in settings.predictors.items()
        }
        distinct, mixed = list(dict.fromkeys(sets.values())), {sets[c] for c in learned if settings.flexible}
        self.fits = [
            JointFit(table, row_weights, np.array(own), own in mixed, settings.seed, settings.views) for own in distinct
        ]
        self.owners = np.array(list(map({own: index for index, own in enumerate(distinct)}.get, sets.values())), int)
        self._flexible = settings.flexible
        self._known: dict[tuple, tuple] = {}
        counts = table.holes[:: 1 + len(table) // 2000].sum(axis=1, dtype=float)
        self._affordable = int(max(_WORK / (len(learned) * np.mean(counts**3) + 1), _FEWEST_ROWS))
        self._tuning = int(np.clip(_TUNING_CELLS / (len(learned) * (table.layout.width + 50) + 1), *_TUNING_ROWS))

    def fitted(self) -> list[Joint]:
        return [fit.joint for fit in self.fits]

    def _odds(self, equal: Odds, rows: np.ndarray) -> Odds:
        """Columns with the very same holes share one propensity."""
        groups = equal.groups
        parts = rows, groups.predictors, groups.usable, groups.row_weights
        key = (
            blake2b(b"".join(part.tobytes() for part in parts if part is not None)).digest(),
            self.owners[groups.column],
        )
        if (known := self._known.get(key)) is None:
            found = estimate_odds(equal)
            known = self._known[key] = found.shift, found.weighting, found.held_out
        return Odds(groups, equal.correction, *known)

    def scene(self, groups: Groups, correction: Correction) -> Scene:
        """The propensity sees neither the column nor its partners, and the model sees what the rehearsal leaves."""
        table, column, fit = groups.table, groups.column, self.fits[self.owners[groups.column]]
        limit = min(_MOST_ROWS, _MOST_CELLS // table.layout.width)
        if not self._flexible:  # a ridge regression gets the other rows later, from their Gram matrix
            limit = limit // 2 if table.layout.levels[column] else self._tuning
        observed = groups.observed(min(limit, self._affordable))
        rows = np.concatenate([observed, groups.missing(min(SAMPLE_ROWS, limit, self._affordable))])
        part, n_observed = table.take(rows), len(observed)
        row_weights = np.ones(len(rows)) if groups.row_weights is None else groups.row_weights[rows]
        holes = part.holes[:n_observed], part.holes[n_observed:]

        def within(table: Matrix, predictors: np.ndarray) -> Groups:
            own = None if groups.row_weights is None else row_weights[: len(table)]
            return Groups(table, column, predictors, groups.seed, own)

        seen = groups.predictors[~partners(*holes)[groups.predictors]]
        view = part if correction.gammas == (0.0,) else fit.joint.blind_to(part, np.setdiff1d(fit.joint.columns, seen))
        compared = self._odds(Odds(within(view, seen), correction), rows)
        odds = replace(compared, fixed=compared.log_odds()[:n_observed], held_out=None)

        hidden = rehearsed(*holes, odds.importance(np.arange(n_observed)), groups.rng(5))
        inputs = fit.held_out(part.take(np.arange(n_observed)), observed, column, hidden)
        task = Task(inputs, column, groups.predictors, groups.seed, joint=fit.joint)
        return Scene(task, replace(odds, groups=within(inputs, groups.predictors)), compared, groups)
