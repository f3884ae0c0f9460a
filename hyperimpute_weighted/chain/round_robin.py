"""Algorithm 1 of Shannon, Liu and Reluga: weighted iterative imputation."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

from ..models.base import Learner, Task
from ..numerics.matrix import Matrix
from ..numerics.threads import parallel_map
from ..weights.groups import Groups
from ..weights.odds import Odds
from .settings import Settings
from .stopping import Stopping
from .tempering import Tempering, choose_gamma
from .visit import Scene, Visit


class Selector(Protocol):
    """Decides what the chain visits, and with which model."""

    def visit_order(self, sweep: int, columns: list[int], table: Matrix) -> list[int]: ...

    def learner_for(self, task: Task, odds: Odds) -> Learner: ...

    def out_of_patience(self) -> bool:
        """Asked once after each sweep."""


class Stage(Protocol):
    """Decides what stands in the other columns' holes while a column is learned, and fills the table in place."""

    table: Matrix
    groups: dict[int, Groups]  # of each incomplete column
    side_by_side: bool  # whether columns are best visited at once, on threads

    def scene(self, column: int, sweep: int) -> Scene: ...

    def keep(self, visit: Visit) -> None: ...

    def end_sweep(self) -> float | None:
        """Returns how far the next sweep's inputs will move, where the change of the fills does not say."""


def run_chain(stage: Stage, settings: Settings, selector: Selector, on_visit: Callable[[Visit], object]) -> Stopping:
    tempering = {column: Tempering() for column, groups in stage.groups.items() if groups.constant is None}
    stopping = Stopping(stage.groups, settings, converged=not tempering)

    def visit(sweep: int, column: int) -> None:
        task, odds, *_ = scene = stage.scene(column, sweep)
        learner = selector.learner_for(task, odds)
        if settings.tunes_in(sweep):
            tempering[column] = choose_gamma(task, odds, learner, tempering[column])
        weights = odds.weights(tempering[column].gamma)
        done = Visit(scene, tempering[column], weights, learner, learner.fit(task, weights))
        stage.keep(done)
        on_visit(done)

    for sweep in stopping.sweeps():
        order = selector.visit_order(sweep, list(tempering), stage.table)
        parallel_map(partial(visit, sweep), order, worthwhile=stage.side_by_side)
        stopping.end_sweep(stage.end_sweep(), selector.out_of_patience())
    return stopping
