"""The selector of Algorithm 1 for an imputer with one model for numbers and one for categories."""

import random
from collections.abc import Callable, Mapping
from typing import Any

from ..catalogue import PREDICTORS
from ..models.base import Learner, Task
from ..numerics.matrix import Matrix
from ..weights.odds import Odds
from .arguments import IMPUTATION_ORDERS, as_word
from .choices import Choice


class Schedule:
    """A `round_robin.Selector` for one fit, which records each column's models. `watch` is called before each sweep."""

    def __init__(
        self, models: tuple[str, ...], arguments: Mapping[str, Any], seed: int, watch: Callable[[int, Matrix], object]
    ) -> None:
        passed_on = {name: arguments[name] for name in ("n_estimators", "device") if name in arguments}
        self.models = {PREDICTORS[name].category: Choice(PREDICTORS[name].category, name, passed_on) for name in models}
        self.watch = watch
        self.order = as_word(arguments["imputation_order"], IMPUTATION_ORDERS)
        self.choices: dict[int, Choice] = {}
        self.trace: dict[str, dict[int, list[Any]]] = {"objective": {}, "models": {}}
        self._shuffler = random.Random(seed)
        self._learners: dict[int, Learner] = {}

    @staticmethod
    def learner(choice: Choice) -> Learner:
        return choice.learner()

    def column_order(self, sweep: int, columns: list[int], table: Matrix) -> list[int]:
        self.watch(sweep, table)
        return self._shuffler.sample(columns, len(columns)) if self.order == "random" else self._in_order(columns)

    def learner_for(self, task: Task, odds: Odds) -> Learner:
        choice = self._choose("classifier" if task.n_classes else "regression", task, odds)
        self._record("models", task.column, choice.name)
        if self.choices.get(task.column) != choice:  # a learner that stays on keeps its warm start
            self.choices[task.column], self._learners[task.column] = choice, self.learner(choice)
        return self._learners[task.column]

    def out_of_patience(self) -> bool:
        return False

    def _in_order(self, columns: list[int]) -> list[int]:
        return columns if self.order == "ascending" else columns[::-1]

    def _choose(self, category: str, task: Task, odds: Odds) -> Choice:
        return self.models[category]

    def _record(self, kind: str, column: int, entry: Any) -> None:
        self.trace.setdefault(kind, {}).setdefault(column, []).append(entry)
