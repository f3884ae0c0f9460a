"""The stage for a table whose rows inform each other: a joint stage for each column, on that column's view."""

from dataclasses import replace

import numpy as np

from ..context.cells import blanked
from ..context.keys import nominal_keys, numbered_keys
from ..context.lens import Lens
from ..context.survey import Survey, naming
from ..context.view import View
from ..models.base import HeldOut
from ..models.joint_fit import JointFit
from ..numerics.matrix import Matrix
from ..numerics.sampling import subsample
from ..numerics.threads import parallel_map
from ..weights.groups import Groups
from ..weights.odds import SAMPLE_ROWS
from .context_chain import ContextChain
from .filling import start
from .indicators import find_indicators
from .joint_chain import JointChain, Viewer
from .joint_stage import JointStage
from .settings import Settings
from .visit import Scene, Visit

_LINEAR_ROWS = 20_000
_FLEXIBLE_CELLS = 8_000_000  # in the views of one column
_STANDBY_ROWS = 3000


def stage_for(table: Matrix, row_weights: np.ndarray | None, settings: Settings) -> "JointStage | ContextStage":
    keys = [*nominal_keys(table).tolist(), *numbered_keys(table, settings.integers)]
    if table.timeline is None and not keys:
        return JointStage(table, row_weights, settings)
    return ContextStage(table, row_weights, settings, keys)


class ContextStage:
    def __init__(self, table: Matrix, row_weights: np.ndarray | None, settings: Settings, keys: list[int]) -> None:
        self.table, self._settings, self.side_by_side = table, settings, not settings.flexible
        self.doubts: dict[int, np.ndarray] = {}
        start(table, np.zeros(len(settings.limits)))
        twins = naming(table)
        names, keys = np.union1d(nominal_keys(table), twins), [key for key in keys if key not in twins]
        rest, every = blanked(table, names), np.arange(len(settings.limits))
        joint = JointFit(rest, row_weights, every, False, settings.seed).joint
        survey, self._cells = Survey.of(table, row_weights, joint, names, keys, settings.predictors)

        groups = {c: Groups(table, c, settings.predictors_of(c), settings.seed, row_weights) for c in every.tolist()}
        self.groups = {column: own for column, own in groups.items() if table.holes[:, column].any()}
        constants = {c: own.constant for c, own in groups.items() if c in survey.lenses and own.constant is not None}
        survey.lenses = {column: lens for column, lens in survey.lenses.items() if column not in constants}
        self.plain, plain = None, JointChain(settings.limits, [joint], every * 0, constants)
        if table.timeline is None:
            unnamed = replace(settings, absent=tuple(names.tolist()) if len(names) < len(every) else ())
            self.plain = JointStage(rest, row_weights, unnamed, [c for c in self.groups if c not in survey.lenses])
            plain = self.plain.chain()
            plain.constants |= constants
        stages = parallel_map(lambda c: self._stage(survey.lenses[c], groups[c]), survey.lenses)
        self.stages = dict(zip(survey.lenses, stages, strict=True))
        chains = {column: stage.chain() for column, stage in self.stages.items()}
        self._chain = ContextChain(settings.limits, survey, plain, chains, find_indicators(table, settings.switches))
        if all(own.constant is not None for own in self.groups.values()):
            self._chain.fill(table)

    def _stage(self, lens: Lens, groups: Groups) -> JointStage:
        """A column without holes gets only a joint model, for those that `transform` may meet."""
        view, rows = lens.rehearsal(self.table, self._cells, *sampled_rows(lens, groups, self._settings), groups.rng(7))
        own = None if groups.row_weights is None else groups.row_weights[rows]
        settings = view_settings(self._settings, lens, view, len(self.groups))
        return JointStage(view, own, settings, [groups.column] if groups.column in self.groups else [])

    def _of(self, column: int) -> JointStage:
        stage = self.stages.get(column, self.plain)
        assert stage is not None
        return stage

    def scene(self, column: int, sweep: int) -> Scene:
        return Scene(*self._of(column).scene(column, sweep)[:3], self.groups[column])

    def keep(self, visit: Visit) -> None:
        stage = self._of(visit.column)
        stage.keep(replace(visit, scene=Scene(*visit.scene[:3], stage.groups[visit.column])))

    def restored(self, visit: Visit, held: HeldOut) -> tuple[Visit, HeldOut]:
        """In the table's units."""
        if lens := self._chain.survey.lenses.get(visit.column):
            task, held = lens.restored(visit.scene.task, held)
            visit = replace(visit, scene=Scene(task, *visit.scene[1:]))
        return visit, held

    def end_sweep(self) -> float:
        stages = [stage for stage in (self.plain, *self.stages.values()) if stage and stage.groups]
        moves = parallel_map(JointStage.refit, stages)
        self.doubts = self._chain.fill(self.table, self._view)
        return float(np.median(moves))

    def _view(self, column: int, rows: np.ndarray) -> View:
        return self._chain.survey.view(self.table, self._cells, column, rows)

    def inputs(self) -> Viewer:
        return self._chain.inputs(self.table, self._view)

    def chain(self) -> ContextChain:
        return self._chain


def sampled_rows(lens: Lens, groups: Groups, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """The observed rows and the missing ones that a column's model learns from."""
    table, line, missing = groups.table, groups.table.timeline, groups.missing(SAMPLE_ROWS)
    limit = _FLEXIBLE_CELLS // (len(settings.limits) + 20) if settings.flexible else _LINEAR_ROWS
    limit = limit if len(missing) else _STANDBY_ROWS
    if not (lens.steady and line):
        return groups.observed(limit), missing

    def one_a_group(rows: np.ndarray) -> np.ndarray:
        """A group says its value once, however many rows repeat it."""
        first = np.unique(line.groups[line.places[rows]], return_index=True)[1]
        return subsample(np.sort(rows[first]), limit, groups.rng(9))

    alone = missing[table.holes[line.lenders(table.observed(lens.column))[missing], lens.column]]
    observed = groups.rng(9).permutation(np.flatnonzero(groups.usable))
    return one_a_group(observed), one_a_group(alone if len(alone) else missing[:1])


def view_settings(settings: Settings, lens: Lens, view: Matrix, views: int) -> Settings:
    limits = np.tile([-np.inf, np.inf], (view.values.shape[1], 1))
    return replace(settings, limits=limits, predictors={}, switches={}, absent=tuple(lens.hidden.tolist()), views=views)
