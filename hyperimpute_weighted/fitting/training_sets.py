"""A column's training set under the default trainer: rows that stand for its rows to impute under both shifts.

1. Sample the column's observed rows and its missing rows.
2. Fit the propensity of being missing. It sees neither the column nor its co-missing columns, and the other holes are
   completed without a look at those. Its odds are the importance weights, which correct the shift in the values.
3. Hide cells of the observed rows until they have the missing rows' holes. That corrects the shift in the pattern.
4. Complete each observed row by a joint model that was fitted without its fold, and is not shown the column.
"""

from dataclasses import replace
from hashlib import blake2b

import numpy as np

from ..models.base import Task
from ..models.joint.fit import JointModelFit
from ..models.joint.model import JointModel
from ..numerics.matrix import Matrix
from ..weights.odds import PROPENSITY_ROWS, Odds, estimate_odds
from ..weights.shift import WeightingSettings
from ..weights.split import MissingnessSplit
from .column_fit import TrainingSet
from .pattern_matching import cells_to_hide, co_missing
from .settings import Settings

# Sizes that bound the time and the memory.
_MOST_ROWS = 200_000
_MOST_CELLS = 30_000_000
_COMPLETION_WORK = 2e10  # multiplications to complete the samples of all columns
_FEWEST_ROWS = 1000  # of a sample that this work limits
_RIDGE_CELLS = 4_000_000  # in the samples of all ridge regressions, where a row counts for 50 more
_RIDGE_ROWS = 2500, PROPENSITY_ROWS


class JointModelFits:
    """The joint model of all columns, and one more for each set of columns that `predictors` confines a column to."""

    def __init__(self, table: Matrix, row_weights: np.ndarray | None, settings: Settings, columns: list[int]) -> None:
        """`columns` are those that will ask for a training set."""
        every_column = tuple(column for column in range(settings.n_columns) if column not in settings.absent)
        set_of_column = dict.fromkeys(range(settings.n_columns), every_column)
        for column, predictors in settings.predictors.items():
            set_of_column[column] = tuple(sorted([column, *predictors]))
        index_of_set = {members: index for index, members in enumerate(dict.fromkeys(set_of_column.values()))}
        with_mixtures = (
            {set_of_column[column] for column in columns} if settings.flexible and settings.has_mixtures else set()
        )

        self.fits = [
            JointModelFit(
                table, row_weights, np.array(members), members in with_mixtures, settings.seed, settings.n_joint_models
            )
            for members in index_of_set
        ]
        self.joint_of_column = np.array([index_of_set[members] for members in set_of_column.values()], dtype=int)
        self._flexible = settings.flexible
        self._propensities: dict[tuple, tuple] = {}

        # Completing a row costs about the cube of its number of holes.
        holes_a_row = table.holes[:: 1 + len(table) // 2000].sum(axis=1, dtype=float)
        work_a_row = len(columns) * np.mean(holes_a_row**3) + 1
        self._affordable_rows = int(max(_COMPLETION_WORK / work_a_row, _FEWEST_ROWS))
        ridge_cells_a_row = len(columns) * (table.layout.width + 50) + 1
        self._ridge_rows = int(np.clip(_RIDGE_CELLS / ridge_cells_a_row, *_RIDGE_ROWS))

    def joints(self) -> list[JointModel]:
        """Return the joint models as they are now."""
        return [fit.joint for fit in self.fits]

    def training_set(self, split: MissingnessSplit, weighting_settings: WeightingSettings) -> TrainingSet:
        """Return a column's training set, by the four steps above."""
        column = split.column
        joint_fit = self.fits[self.joint_of_column[column]]

        most_rows = self._most_rows(split)
        observed = split.observed(most_rows)
        n_observed = len(observed)
        rows = np.concatenate([observed, split.missing(min(PROPENSITY_ROWS, most_rows))])
        sample = split.table.take(rows)
        observed_holes, missing_holes = sample.holes[:n_observed], sample.holes[n_observed:]

        def split_of(table: Matrix, predictors: np.ndarray) -> MissingnessSplit:
            """Split a table that holds the sample's rows, or only its observed ones."""
            row_weights = None if split.row_weights is None else split.row_weights[rows[: len(table)]]
            return MissingnessSplit(table, column, predictors, split.seed, row_weights)

        propensity_predictors = split.predictors[~co_missing(observed_holes, missing_holes)[split.predictors]]
        propensity_table = sample
        if weighting_settings.gammas != (0.0,):  # otherwise no propensity is fitted
            unseen = np.setdiff1d(joint_fit.joint.columns, propensity_predictors)
            propensity_table = joint_fit.joint.complete_ignoring(sample, unseen)
        propensity_odds = self._odds(split_of(propensity_table, propensity_predictors), weighting_settings, rows)
        odds = replace(propensity_odds, fixed=propensity_odds.log_odds()[:n_observed], held_out=None)

        hidden = cells_to_hide(
            observed_holes, missing_holes, odds.evaluation_weights(np.arange(n_observed)), split.rng(5)
        )
        completed = joint_fit.held_out(sample.take(np.arange(n_observed)), observed, column, hidden)
        task = Task(completed, column, split.predictors, split.seed, joint=joint_fit.joint)
        return TrainingSet(task, replace(odds, split=split_of(completed, split.predictors)), propensity_odds, split)

    def _most_rows(self, split: MissingnessSplit) -> int:
        """Return the size of a column's sample of observed rows."""
        layout = split.table.layout
        most_rows = min(_MOST_ROWS, _MOST_CELLS // layout.width)
        if not self._flexible:  # a ridge regression gets the other rows later, from their Gram matrix
            most_rows = most_rows // 2 if layout.levels[split.column] else self._ridge_rows
        return min(most_rows, self._affordable_rows)

    def _odds(self, split: MissingnessSplit, weighting_settings: WeightingSettings, rows: np.ndarray) -> Odds:
        """Estimate the odds in a sample of these rows. Columns with the very same holes share one propensity."""
        parts = rows, split.predictors, split.usable, split.row_weights
        digest = blake2b(b"".join(part.tobytes() for part in parts if part is not None)).digest()
        key = digest, self.joint_of_column[split.column]
        if key not in self._propensities:
            odds = estimate_odds(Odds(split, weighting_settings))
            self._propensities[key] = odds.shift, odds.weighting, odds.held_out  # not the odds, which hold the sample
        shift, weighting, held_out = self._propensities[key]
        return Odds(split, weighting_settings, shift, weighting, held_out)
