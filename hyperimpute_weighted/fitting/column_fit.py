"""One visit of the chain to an incomplete column."""

from dataclasses import dataclass
from typing import NamedTuple

from ..models.base import Learner, Predictor, Task
from ..weights.odds import Odds, Weights
from ..weights.split import MissingnessSplit
from .tempering import Tempering


class TrainingSet(NamedTuple):
    """What a column's model is to learn from."""

    task: Task
    odds: Odds  # for the rows of the task's table
    compared: Odds  # the same, on the observed and the missing rows that the propensity saw
    split: MissingnessSplit  # in the whole table


@dataclass(frozen=True)
class ColumnFit:
    training_set: TrainingSet
    chosen: Tempering
    weights: Weights
    learner: Learner
    model: Predictor

    @property
    def column(self) -> int:
        return self.training_set.task.column
