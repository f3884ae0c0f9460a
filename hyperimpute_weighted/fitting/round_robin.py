"""Algorithm 1 of Shannon, Liu and Reluga: weighted iterative imputation."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

from ..models.base import Learner, Task
from ..numerics.matrix import Matrix
from ..numerics.threads import parallel_map
from ..weights.odds import Odds
from ..weights.split import MissingnessSplit
from .column_fit import ColumnFit, TrainingSet
from .settings import Settings
from .stopping import Stopping
from .tempering import Tempering, choose_gamma


class Selector(Protocol):
    """Decides what the chain visits, and with which model."""

    def visit_order(self, sweep: int, columns: list[int], table: Matrix) -> list[int]: ...

    def learner_for(self, task: Task, odds: Odds) -> Learner: ...

    def out_of_patience(self) -> bool:
        """Asked once after each sweep."""


class Trainer(Protocol):
    """Decides what stands in the other columns' holes while a column is learned, and fills the table in place."""

    table: Matrix
    splits: dict[int, MissingnessSplit]  # of each incomplete column
    side_by_side: bool  # whether columns are best visited at once, on threads

    def training_set(self, column: int, sweep: int) -> TrainingSet: ...

    def keep(self, visit: ColumnFit) -> None: ...

    def end_sweep(self) -> float | None:
        """Returns how far the next sweep's inputs will move, where the change of the fills does not say."""


def run_chain(
    trainer: Trainer, settings: Settings, selector: Selector, on_visit: Callable[[ColumnFit], object]
) -> Stopping:
    tempering = {column: Tempering() for column, split in trainer.splits.items() if split.constant is None}
    stopping = Stopping(trainer.splits, settings, converged=not tempering)

    def visit(sweep: int, column: int) -> None:
        task, odds, *_ = training_set = trainer.training_set(column, sweep)
        learner = selector.learner_for(task, odds)
        if settings.tunes_in(sweep):
            tempering[column] = choose_gamma(task, odds, learner, tempering[column])
        weights = odds.weights(tempering[column].gamma)
        done = ColumnFit(training_set, tempering[column], weights, learner, learner.fit(task, weights))
        trainer.keep(done)
        on_visit(done)

    for sweep in stopping.sweeps():
        order = selector.visit_order(sweep, list(tempering), trainer.table)
        parallel_map(partial(visit, sweep), order, worthwhile=trainer.side_by_side)
        stopping.end_sweep(trainer.end_sweep(), selector.out_of_patience())
    return stopping
