"""What a draw learns from and predicts on: the cells that are observed or drawn so far, and no fill."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..chain.context_chain import ContextChain
from ..chain.context_stage import sampled_rows, view_settings
from ..chain.joint_chain import JointChain
from ..chain.joint_stage import Joints
from ..chain.settings import Settings
from ..context.cells import Cells, blanked
from ..context.lens import Lens
from ..models.base import Task
from ..numerics.matrix import Matrix
from ..weights.groups import Groups
from ..weights.odds import Odds
from ..weights.shift import Correction


class Setting(NamedTuple):
    task: Task
    odds: Odds
    inputs: Matrix  # of the rows to draw
    lens: Lens | None = None  # where those are views
    finished: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]] | None = None  # as the view's


class Scenes:
    """The joint models are fitted once, for all the drawn tables."""

    def __init__(
        self,
        chain: JointChain | ContextChain,
        holed: Matrix,
        row_weights: np.ndarray | None,
        settings: Settings,
        columns: list[int],
    ) -> None:
        self._survey = survey = chain.survey if isinstance(chain, ContextChain) else None
        self._names = survey.names if survey else np.empty(0, dtype=int)
        self._seed, self._views = settings.seed, {}
        if plain := [column for column in columns if not survey or column not in survey.lenses]:
            self._joints = Joints(blanked(holed, self._names), row_weights, settings, plain)
        if survey:
            self._cells = survey.cells(holed) or Cells.of(holed, survey.joint, survey.names)
            for column in survey.lenses.keys() & set(columns):
                lens = survey.lenses[column]
                sample = sampled_rows(lens, Groups(holed, column, np.empty(0), settings.seed, row_weights), settings)
                view, rows = self._rehearsal(lens, holed, sample)
                own = view_settings(settings, lens, view, len(columns))
                joints = Joints(view, None if row_weights is None else row_weights[rows], own, [column])
                self._views[column] = lens, sample, joints, own.predictors_of(column)

    def of(self, groups: Groups, correction: Correction, rows: np.ndarray) -> Setting:
        table, column = groups.table, groups.column
        if self._survey is None or column not in self._views:
            table = blanked(table, self._names)
            lens, inputs, finished = None, table.take(rows), None
            task, odds, *_ = self._joints.scene(replace(groups, table=table), correction)
        else:
            lens, sample, joints, predictors = self._views[column]
            view, shown = self._rehearsal(lens, table, sample)
            assert groups.row_weights is not None
            seen = self._survey.view(table, self._cells, column, rows)
            inputs, finished = seen.table, partial(seen.finished, joint=self._survey.joint)
            task, odds, *_ = joints.scene(
                Groups(view, column, predictors, groups.seed, groups.row_weights[shown]), correction
            )
        assert task.joint is not None
        done, variances = task.joint.complete(inputs)
        return Setting(task, odds, done.about(column, variances[column]), lens, finished)

    def _rehearsal(self, lens: Lens, table: Matrix, sample: tuple[np.ndarray, np.ndarray]) -> tuple[Matrix, np.ndarray]:
        """The same rows and windows each time, since the joint model's folds are of those."""
        return lens.rehearsal(table, self._cells, *sample, np.random.default_rng(self._seed))
