"""The default stage: each column is learned under the holes of its missing rows, which a joint model completes."""

from dataclasses import replace
from hashlib import blake2b

import numpy as np

from ..models.base import Task
from ..models.joint.fit import JointModelFit
from ..models.joint.model import JointModel
from ..numerics.matrix import Matrix
from ..weights.odds import SAMPLE_ROWS, Odds, estimate_odds
from ..weights.shift import WeightingSettings
from ..weights.split import MissingnessSplit
from .column_fit import TrainingSet
from .pattern_matching import cells_to_hide, co_missing
from .settings import Settings

_MOST_ROWS = 200_000
_MOST_CELLS = 30_000_000
_WORK = 2e10  # multiplications to complete the samples of all columns
_FEWEST_ROWS = 1000  # of a sample that the work limits
_TUNING_CELLS = 4_000_000  # in the samples of all ridge regressions, where a row counts for 50 more
_TUNING_ROWS = 2500, SAMPLE_ROWS


class JointModelFits:
    """The joint model of all columns, and one more for each set of columns that `predictors` confines a column to."""

    def __init__(self, table: Matrix, row_weights: np.ndarray | None, settings: Settings, learned: list[int]) -> None:
        every = tuple(column for column in range(len(settings.limits)) if column not in settings.absent)
        sets = dict.fromkeys(range(len(settings.limits)), every) | {
            c: tuple(sorted([c, *own])) for c, own in settings.predictors.items()
        }
        distinct, mixed = list(dict.fromkeys(sets.values())), {sets[c] for c in learned if settings.flexible}
        self.fits = [
            JointModelFit(table, row_weights, np.array(own), own in mixed, settings.seed, settings.views)
            for own in distinct
        ]
        self.owners = np.array(list(map({own: index for index, own in enumerate(distinct)}.get, sets.values())), int)
        self._flexible = settings.flexible
        self._known: dict[tuple, tuple] = {}
        counts = table.holes[:: 1 + len(table) // 2000].sum(axis=1, dtype=float)
        self._affordable = int(max(_WORK / (len(learned) * np.mean(counts**3) + 1), _FEWEST_ROWS))
        self._tuning = int(np.clip(_TUNING_CELLS / (len(learned) * (table.layout.width + 50) + 1), *_TUNING_ROWS))

    def fitted(self) -> list[JointModel]:
        return [fit.joint for fit in self.fits]

    def _odds(self, equal: Odds, rows: np.ndarray) -> Odds:
        """Columns with the very same holes share one propensity."""
        split = equal.split
        parts = rows, split.predictors, split.usable, split.row_weights
        key = (
            blake2b(b"".join(part.tobytes() for part in parts if part is not None)).digest(),
            self.owners[split.column],
        )
        if (known := self._known.get(key)) is None:
            found = estimate_odds(equal)
            known = self._known[key] = found.shift, found.weighting, found.held_out
        return Odds(split, equal.weighting_settings, *known)

    def training_set(self, split: MissingnessSplit, weighting_settings: WeightingSettings) -> TrainingSet:
        """The propensity sees neither the column nor its partners, and the model sees what the rehearsal leaves."""
        table, column, fit = split.table, split.column, self.fits[self.owners[split.column]]
        limit = min(_MOST_ROWS, _MOST_CELLS // table.layout.width)
        if not self._flexible:  # a ridge regression gets the other rows later, from their Gram matrix
            limit = limit // 2 if table.layout.levels[column] else self._tuning
        observed = split.observed(min(limit, self._affordable))
        rows = np.concatenate([observed, split.missing(min(SAMPLE_ROWS, limit, self._affordable))])
        part, n_observed = table.take(rows), len(observed)
        row_weights = np.ones(len(rows)) if split.row_weights is None else split.row_weights[rows]
        holes = part.holes[:n_observed], part.holes[n_observed:]

        def within(table: Matrix, predictors: np.ndarray) -> MissingnessSplit:
            own = None if split.row_weights is None else row_weights[: len(table)]
            return MissingnessSplit(table, column, predictors, split.seed, own)

        seen = split.predictors[~co_missing(*holes)[split.predictors]]
        view = (
            part
            if weighting_settings.gammas == (0.0,)
            else fit.joint.complete_ignoring(part, np.setdiff1d(fit.joint.columns, seen))
        )
        compared = self._odds(Odds(within(view, seen), weighting_settings), rows)
        odds = replace(compared, fixed=compared.log_odds()[:n_observed], held_out=None)

        hidden = cells_to_hide(*holes, odds.importance(np.arange(n_observed)), split.rng(5))
        inputs = fit.held_out(part.take(np.arange(n_observed)), observed, column, hidden)
        task = Task(inputs, column, split.predictors, split.seed, joint=fit.joint)
        return TrainingSet(task, replace(odds, split=within(inputs, split.predictors)), compared, split)
