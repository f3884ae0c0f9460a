"""The chain's selector, built on the host's scheduling."""

import random
from collections.abc import Callable

from hyperimpute.plugins.imputers._hyperimpute_internals import IterativeErrorCorrection

from ..chain.weigher import Weigher
from ..models.base import Learner
from ..numerics.matrix import Matrix
from .choices import Choice


class Scheduler(IterativeErrorCorrection):
    """The host's visit order and traces, with one fixed model for numbers and one for categories."""

    def __init__(
        self, fixed: list[Choice], order: str, seed: int, before_sweep: Callable[[int, Matrix], object] | None = None
    ) -> None:
        # The host's constructor builds an imputer, which reseeds the global generators, so it is not called.
        self.imputation_order_strategy = order
        self.imputation_order: list[str] = []
        self.categorical_cols: list[str] = []
        self.perf_trace: dict[str, list[float]] = {}
        self.model_trace: dict[str, list[str]] = {}
        self.failures: dict[str, list[str]] = {}
        self.inner_loop_hook = before_sweep
        self.random_state = seed
        self.choices: dict[int, Choice] = {}
        self._fixed = {choice.category: choice for choice in fixed}
        self._shuffler = random.Random(seed)
        self._learners: dict[int, Learner] = {}

    def visit_order(self, sweep: int, columns: list[int], table: Matrix) -> list[int]:
        if sweep == 0:
            self.imputation_order = [str(column) for column in columns]
            self.categorical_cols = [str(column) for column in columns if table.layout.levels[column]]
        if self.inner_loop_hook:
            self.inner_loop_hook(sweep, table)
        return [int(column) for column in self._get_imputation_order()]

    def learner_for(self, weigher: Weigher) -> Learner:
        column, key = weigher.task.column, str(weigher.task.column)
        category = "classifier" if key in self.categorical_cols else "regression"
        choice = self._choose(key, category, weigher)
        self.model_trace.setdefault(key, []).append(choice.name)
        if self.choices.get(column) != choice:  # a learner that stays on keeps its warm start
            self.choices[column], self._learners[column] = choice, choice.learner()
        return self._learners[column]

    def out_of_patience(self) -> bool:
        return False

    def _choose(self, key: str, category: str, weigher: Weigher) -> Choice:
        return self._fixed[category]

    def _get_imputation_order(self) -> list[str]:
        if self.imputation_order_strategy == "random":  # the host would shuffle with the global generator
            return self._shuffler.sample(self.imputation_order, len(self.imputation_order))
        return super()._get_imputation_order()
