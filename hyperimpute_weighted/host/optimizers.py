"""The host's three optimizers, with their scores taken from us and their random draws from a seed."""

from collections.abc import Callable
from typing import Any

import numpy as np
import optuna
import pandas as pd
from hyperimpute.plugins.imputers._hyperimpute_internals import BayesianOptimizer, HyperbandOptimizer, SimpleOptimizer
from hyperimpute.plugins.prediction import Predictions
from hyperimpute.utils.optimizer import ParamRepeatPruner

from ..imputer.choices import BUDGET, Choice
from .foreign import without_reseeding

FAILED = -9999999  # the host's score for a candidate that raised
Scorer = Callable[[Choice], float]


class _Search:
    """The host's constructors are not called: they walk its folders, and one of them looks for a Redis server.

    An optimizer serves one search, so a score under old weights cannot keep winning.
    """

    evaluate: Any

    def __init__(self, category: str, seeds: list[str], score: Scorer, seed: int) -> None:
        self.name, self.category, self.seeds, self.random_state = "weighted", category, list(seeds), seed
        self.predictions = Predictions(category=category)
        self.candidate: dict[str, Any] = {"score": -np.inf, "name": seeds[0], "params": {}}
        self.model_best_score = dict.fromkeys(seeds, -np.inf)
        self._score = score
        self._scores: dict[str, float] = {}

    def best(self) -> tuple[Choice, float]:
        with without_reseeding():  # the host ends by building the winner
            self.evaluate(pd.DataFrame({"unused": [0]}), pd.Series([0]))
        at_full_size = {name: value for name, value in self.candidate["params"].items() if name != BUDGET}
        return Choice(self.category, self.candidate["name"], at_full_size), self.candidate["score"]

    def _eval_params(self, model_name: str, X: Any, y: Any, **params: Any) -> float:
        params.pop("random_state", None)  # a model takes its seed from its column
        choice = Choice(self.category, model_name, params)
        if repr(choice) not in self._scores:
            self._scores[repr(choice)] = self._score(choice)
        score = self._scores[repr(choice)]
        if score > self.candidate["score"]:
            self.candidate = {"score": score, "name": model_name, "params": params}
        self.model_best_score[model_name] = max(score, self.model_best_score[model_name])
        return score


class Simple(_Search, SimpleOptimizer):
    pass


class Hyperband(_Search, HyperbandOptimizer):
    max_iter, eta, s_max, B = 27, 3, 3, 108  # the host's defaults

    def __init__(self, category: str, seeds: list[str], score: Scorer, seed: int) -> None:
        super().__init__(category, seeds, score, seed)
        self._rng = np.random.default_rng(seed)

    def _sample_model(self, name: str, n: int) -> list[tuple[str, dict[str, Any]]]:
        space = self.predictions.get_type(name).hyperparameter_space()
        fresh = []
        for _ in range(n):
            untried = self._hash_dict(name, {}) not in self.visited  # the defaults come first
            params = {} if untried else {param.name: self._draw(param) for param in space}
            if (key := self._hash_dict(name, params)) not in self.visited:
                self.visited.add(key)
                fresh.append((name, params))
        return fresh

    def _draw(self, param: Any) -> Any:
        if hasattr(param, "choices"):
            return param.choices[self._rng.integers(len(param.choices))]
        return self._rng.uniform(param.low, param.high)


class _UntimedStudy:
    """An in-memory study that ignores the host's timeout, under which the result would depend on the machine."""

    def __init__(self, seed: int) -> None:
        sampler = optuna.samplers.TPESampler(n_startup_trials=3, seed=seed)
        self._study = optuna.create_study(direction="maximize", sampler=sampler)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._study, name)

    def optimize(self, objective: Any, n_trials: int, timeout: float) -> None:
        def tolerant(trial: Any) -> float:
            # The host's own plugins pass `step` by position, which current optuna refuses.
            suggest = trial.suggest_int
            trial.suggest_int = lambda name, low, high, step=1: suggest(name, low, high, step=step)
            return objective(trial)

        self._study.optimize(tolerant, n_trials)


class Bayesian(_Search, BayesianOptimizer):
    patience, inner_patience = 10, 5  # the host's defaults

    def __init__(self, category: str, seeds: list[str], score: Scorer, seed: int) -> None:
        super().__init__(category, seeds, score, seed)
        studies = {name: _UntimedStudy(seed) for name in seeds}
        self.bo_studies = {name: (study, ParamRepeatPruner(study, self.patience)) for name, study in studies.items()}
        self.best_score, self.best_candidate = FAILED, seeds[0]
        self.best_params: dict[str, Any] = {}

    def evaluate_plugin_args(self, plugin_name: str, plugin_args: dict[str, Any], X: Any, y: Any) -> float:
        return self._eval_params(plugin_name, X, y, **plugin_args)


OPTIMIZERS = {"simple": Simple, "hyperband": Hyperband, "bayesian": Bayesian}
