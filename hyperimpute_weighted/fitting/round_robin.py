"""Algorithm 1 of Shannon, Liu and Reluga: iterative imputation with importance weights.

In each sweep, for each incomplete column:

1. Estimate each observed row's odds w of being missing, from the other columns. The trainer does that.
2. Choose gamma in [0, 1] by cross-validation: train with w^gamma, and score with w.
3. Fit the column's model with the weights w^gamma.

The sweeps end when the fills have settled.
"""

from collections.abc import Callable
from functools import partial
from typing import Protocol

from ..models.base import Learner, Task
from ..numerics.matrix import Matrix
from ..numerics.threads import parallel_map
from ..weights.odds import Odds
from .base import Trainer
from .column_fit import ColumnFit
from .settings import Settings
from .stopping import Stopping
from .tempering import Tempering, choose_gamma


class Selector(Protocol):
    """Decides the order of the columns in a sweep, and each column's learner."""

    def column_order(self, sweep: int, columns: list[int], table: Matrix) -> list[int]:
        """Return the columns in the order in which this sweep is to fit them."""

    def learner_for(self, task: Task, odds: Odds) -> Learner:
        """Return the learner for a task. One that is returned again keeps its warm start."""

    def out_of_patience(self) -> bool:
        """Return whether further sweeps are no use. It is asked once after each sweep."""


def run_chain(
    trainer: Trainer, settings: Settings, selector: Selector, on_fit: Callable[[ColumnFit], object]
) -> Stopping:
    """Run the sweeps, which fill the trainer's table in place, and return the record of their convergence."""
    tempering = {column: Tempering() for column in trainer.columns_to_fit()}
    stopping = Stopping(trainer.table, list(trainer.splits), settings, converged=not tempering)

    def fit_column(sweep: int, column: int) -> None:
        training_set = trainer.training_set(column, sweep)
        task, odds = training_set.task, training_set.odds
        learner = selector.learner_for(task, odds)
        if settings.tunes_in(sweep):
            tempering[column] = choose_gamma(task, odds, learner, tempering[column])
        weights = odds.weights(tempering[column].gamma)
        fit = ColumnFit(training_set, tempering[column], weights, learner, learner.fit(task, weights))
        trainer.keep(fit)
        on_fit(fit)

    for sweep in stopping.sweeps():
        order = selector.column_order(sweep, list(tempering), trainer.table)
        parallel_map(
            partial(fit_column, sweep), order, worthwhile=trainer.side_by_side, share=_share_of_sweep(settings)
        )
        stopping.end_sweep(trainer.end_sweep(), selector.out_of_patience())
    return stopping


def _share_of_sweep(settings: Settings) -> float:
    """Return a sweep's share of the work that is left. The paper's algorithm makes several, and the default one."""
    if settings.weighting_settings.published or settings.tol == 0:
        return max(1 / settings.max_iter, 0.2)
    return 0.85 if settings.flexible else 0.6
