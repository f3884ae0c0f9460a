"""One visit of the chain to an incomplete column."""

from dataclasses import dataclass
from typing import NamedTuple

from ..models.base import Learner, Predictor, Task
from ..weights.groups import Groups
from ..weights.odds import Odds, Weights
from .tempering import Tempering


class Scene(NamedTuple):
    """What a column's model is to learn from."""

    task: Task
    odds: Odds  # for the rows of the task's table
    compared: Odds  # the same, on the observed and the missing rows that the propensity saw
    groups: Groups  # in the whole table


@dataclass(frozen=True)
class Visit:
    scene: Scene
    chosen: Tempering
    weights: Weights
    learner: Learner
    model: Predictor

    @property
    def column(self) -> int:
        return self.scene.task.column
