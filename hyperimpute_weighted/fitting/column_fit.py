"""One step of Algorithm 1: what a column's model learns from, and what comes of it."""

from dataclasses import dataclass
from typing import NamedTuple

from ..models.base import Learner, Predictor, Task
from ..weights.odds import Odds, Weights
from ..weights.split import MissingnessSplit
from .tempering import Tempering


class TrainingSet(NamedTuple):
    """What a column's model is to learn from."""

    task: Task
    odds: Odds  # of being missing, for the rows of the task's table
    propensity_odds: Odds  # the same, on the observed and the missing rows as the propensity model saw them
    split: MissingnessSplit  # of the whole table, of which the task may have only a sample


@dataclass(frozen=True)
class ColumnFit:
    """One fit of one column. It holds a sample of the whole table, so it is not kept for long."""

    training_set: TrainingSet
    tempering: Tempering
    weights: Weights
    learner: Learner
    model: Predictor

    @property
    def column(self) -> int:
        return self.training_set.task.column
