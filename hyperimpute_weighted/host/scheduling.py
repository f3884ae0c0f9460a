"""The selectors of Algorithm 1, built on the host's scheduling. Its search scores by importance-weighted risk."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from hyperimpute.plugins.imputers._hyperimpute_internals import IterativeErrorCorrection
from hyperimpute.plugins.prediction import Predictions

from ..catalogue import PREDICTORS
from ..fitting.cross_validation import WeightedCrossValidation
from ..imputer.choices import Choice
from ..imputer.schedule import Schedule
from ..models.base import Learner, Task
from ..numerics.matrix import Matrix
from ..weights.odds import Odds
from .foreign import HostLearner, host_class
from .optimizers import FAILED, OPTIMIZERS
from .registry import register

_SIMPLE_ABOVE = 3000  # observed rows; the host's `optimize_thresh_upper`
_FOLDS = 2  # as in the host


@dataclass
class _Held:
    """A choice in the shape of a plugin, for the host's lazy selection."""

    choice: Choice

    def name(self) -> str:
        return self.choice.name


class HostSchedule(Schedule, IterativeErrorCorrection):
    """The host's constructor is not called, nor its shuffle: both use the global generators."""

    def _in_order(self, columns: list[int]) -> list[int]:
        self.imputation_order_strategy, self.imputation_order = self.order, columns
        return self._get_imputation_order()


class Search(HostSchedule):
    """Chooses each column's model by the host's search, among its seeds."""

    def __init__(self, models: tuple[str, ...], arguments: Mapping[str, Any], seed: int, watch: Callable) -> None:
        super().__init__(models, arguments, seed, watch)
        register()
        self.classifier_seed = _twins("classifier", "classifier_seed", arguments["classifier_seed"])
        self.regression_seed = _twins("regression", "regression_seed", arguments["regression_seed"])
        self.optimizer = OPTIMIZERS[arguments["optimizer"]]
        self.optimize_thresh = arguments["optimize_thresh"]
        self.select_model_by_column = arguments["select_model_by_column"]
        self.select_model_by_iteration = arguments["select_model_by_iteration"]
        self.select_patience = arguments["select_patience"]
        self.select_lazy = arguments["select_lazy"] or not self.select_model_by_column
        self.categorical_cols: list[str] = []  # the host is shown columns of one kind at a time
        self._held: dict[str, dict[str, _Held]] = {"classifier": {}, "regression": {}}
        self._objective, self._best_objective, self._waited = 0.0, -np.inf, 0

    @staticmethod
    def learner(choice: Choice) -> Learner:
        return choice.learner() if choice.name in PREDICTORS else HostLearner(choice)

    def column_order(self, sweep: int, columns: list[int], table: Matrix) -> list[int]:
        if self.select_model_by_iteration:
            self._held = {category: {} for category in self._held}
        self._objective = 0.0
        return super().column_order(sweep, columns, table)

    def out_of_patience(self) -> bool:
        self._waited = 0 if self._objective > self._best_objective else self._waited + 1
        self._best_objective = max(self._best_objective, self._objective)
        return self._waited > self.select_patience

    def _choose(self, category: str, task: Task, odds: Odds) -> Choice:
        held = self.column_to_model = self._held[category]
        if (key := str(task.column)) not in held:
            held[key] = self._check_similar(pd.DataFrame(), key) or _Held(self._search(category, task, odds))
        return held[key].choice

    def _search(self, category: str, task: Task, odds: Odds) -> Choice:
        # All the seeds: under 500 rows the host's `_select_seeds` would put its own unweighted models in their place.
        seeds = self.classifier_seed if category == "classifier" else self.regression_seed
        optimizer = OPTIMIZERS["simple"] if odds.split.n_observed > _SIMPLE_ABOVE else self.optimizer
        if len(seeds) == 1 and optimizer is OPTIMIZERS["simple"]:
            return Choice(category, seeds[0])
        cross_validation = WeightedCrossValidation.of(task, odds, self.optimize_thresh, _FOLDS)
        errors = []
        baseline = cross_validation.constant_risk()

        def score(choice: Choice) -> float:
            """Return the share of a constant's weighted risk that the candidate removes."""
            try:
                learner = self.learner(choice)
                risk = cross_validation.losses(learner, _gammas(learner, odds)).mean(axis=1).min()
                if not np.isfinite(risk):
                    raise FloatingPointError("its predictions are not finite")
            except Exception as error:  # noqa: BLE001 - reported below, and to the user
                errors.append(error)
                self._record("failures", task.column, f"{choice.name}: {type(error).__name__}: {error}")
                return FAILED
            return float(max(1 - risk / baseline, FAILED + 1))

        choice, best = optimizer(category, seeds, score, task.seed).best()
        if best == FAILED:
            reasons = "; ".join(self.trace["failures"][task.column])
            raise RuntimeError(f"Every candidate failed ({reasons}). Add seeds.") from errors[-1]
        self._record("objective", task.column, best)
        self._objective += best
        return choice


def _gammas(learner: Learner, odds: Odds) -> list[float]:
    """Return the gammas at which a candidate is scored: the middle of its grid, and for a linear model both ends."""
    grid = odds.gammas(learner.tuning.gammas)
    middle = grid[len(grid) // 2]
    return sorted({grid[0], middle, grid[-1]}) if learner.tuning.is_linear else [middle]


def _twins(category: str, argument: str, seeds: list[str]) -> list[str]:
    """Return the seeds, with each of the host's models replaced by its weighted twin where there is one."""
    known = Predictions(category=category).list()
    for name in seeds:
        if name not in known:
            raise ValueError(f"{argument} names {name!r}, which is no {category} plugin. Choose from {sorted(known)}.")
    twins = list(dict.fromkeys(f"weighted_{name}" if f"weighted_{name}" in PREDICTORS else name for name in seeds))
    for name in twins:
        host_class(category, name)  # the host's search would import its libraries with their side effects
    return twins
