"""The host's model search as the chain's selector, with every candidate scored by its importance-weighted risk."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from hyperimpute.plugins.prediction import Predictions

from ..chain.weigher import Weigher
from ..numerics.matrix import Matrix
from .choices import Choice
from .optimizers import FAILED, OPTIMIZERS
from .predictions import PLUGINS
from .registry import register
from .scheduler import Scheduler

_SIMPLE_ABOVE = 3000  # observed rows; the host's `optimize_thresh_upper`
_FOLDS = 2  # as in the host


@dataclass
class _Held:
    """A choice in the shape of a plugin, for the host's lazy selection."""

    choice: Choice

    def name(self) -> str:
        return self.choice.name


class SearchScheduler(Scheduler):
    def __init__(self, arguments: Mapping[str, Any], order: str, seed: int, before_sweep: Callable | None) -> None:
        super().__init__([], order, seed, before_sweep)
        register()
        self.classifier_seed = _twins("classifier", "classifier_seed", arguments["classifier_seed"])
        self.regression_seed = _twins("regression", "regression_seed", arguments["regression_seed"])
        self.optimizer = OPTIMIZERS[arguments["optimizer"]]
        self.optimize_thresh = arguments["optimize_thresh"]
        self.select_model_by_column = arguments["select_model_by_column"]
        self.select_model_by_iteration = arguments["select_model_by_iteration"]
        self.select_patience = arguments["select_patience"]
        self.select_lazy = arguments["select_lazy"] or not self.select_model_by_column
        self._held: dict[str, dict[str, _Held]] = {"classifier": {}, "regression": {}}
        self._objective, self._best_objective, self._waited = 0.0, -np.inf, 0

    def visit_order(self, sweep: int, columns: list[int], table: Matrix) -> list[int]:
        if self.select_model_by_iteration:
            self._held = {category: {} for category in self._held}
        self._objective = 0.0
        return super().visit_order(sweep, columns, table)

    def out_of_patience(self) -> bool:
        self._waited = 0 if self._objective > self._best_objective else self._waited + 1
        self._best_objective = max(self._best_objective, self._objective)
        return self._waited > self.select_patience

    def _select_seeds(self, miss_cnt: int) -> dict[str, list[str]]:
        """All of them: under 500 rows the host would put its own unweighted models in their place."""
        return {"classifier": self.classifier_seed, "regression": self.regression_seed}

    def _choose(self, key: str, category: str, weigher: Weigher) -> Choice:
        held = self.column_to_model = self._held[category]  # a model is shared among columns of one kind only
        if key not in held:
            held[key] = self._check_similar(pd.DataFrame(), key) or _Held(self._search(key, category, weigher))
        return held[key].choice

    def _search(self, key: str, category: str, weigher: Weigher) -> Choice:
        seeds = self._select_seeds(weigher.n_observed)[category]
        optimizer = OPTIMIZERS["simple"] if weigher.n_observed > _SIMPLE_ABOVE else self.optimizer
        if len(seeds) == 1 and optimizer is OPTIMIZERS["simple"]:
            return Choice(category, seeds[0])
        trial, errors = weigher.trial(self.optimize_thresh, _FOLDS), []
        baseline = trial.constant_risk()

        def score(choice: Choice) -> float:
            """The share of a constant's weighted risk that the candidate removes."""
            try:
                learner = choice.learner()
                risk = trial.losses(learner.for_trials(), weigher.gammas_for_search(learner)).mean(axis=1).min()
                if not np.isfinite(risk):
                    raise FloatingPointError("its predictions are not finite")
            except Exception as error:  # noqa: BLE001 - reported below, and to the user
                errors.append(error)
                self.failures.setdefault(key, []).append(f"{choice.name}: {type(error).__name__}: {error}")
                return FAILED
            return float(max(1 - risk / baseline, FAILED + 1))

        choice, best = optimizer(category, seeds, score, weigher.task.seed).best()
        if best == FAILED:
            raise RuntimeError(f"Every candidate failed ({'; '.join(self.failures[key])}). Add seeds.") from errors[-1]
        if errors:
            weigher.note("candidate failed")
        self.perf_trace.setdefault(key, []).append(best)
        self._objective += best
        return choice


def _twins(category: str, argument: str, seeds: list[str]) -> list[str]:
    """The seeds, with each of the host's models replaced by its weighted twin where there is one."""
    known = Predictions(category=category).list()
    for name in seeds:
        if name not in known:
            raise ValueError(f"{argument} names {name!r}, which is no {category} plugin. Choose from {sorted(known)}.")
    return list(dict.fromkeys(f"weighted_{name}" if f"weighted_{name}" in PLUGINS else name for name in seeds))
