"""The imputer plugins. Their positional arguments are those of their host twins, in the same order."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from hyperimpute.plugins.core import params

from .choices import Choice
from .imputer import WeightedImputer
from .scheduler import Scheduler


@dataclass(eq=False, repr=False)
class WeightedICE(WeightedImputer):
    """Chained equations with importance-weighted ridge and logistic regressions: the twin of the host's `ice`.

    >>> import pandas as pd
    >>> frame = pd.DataFrame({"a": [1, 2, None, 4, 5, 6], "b": [2, 4, 6, 8, 10, 12]})
    >>> WeightedICE().fit_transform(frame)["a"].round().tolist()
    [1.0, 2.0, 3.0, 4.0, 5.0, 6.0]
    """

    max_iter: int = 30
    initial_strategy: int | str = 0
    imputation_order: int | str = 0
    random_state: Any = 0
    _: KW_ONLY
    class_threshold: int = 5
    n_inner_iter: int | None = None
    baseline_imputer: int | str | None = None

    @staticmethod
    def name() -> str:
        return "weighted_ice"

    @staticmethod
    def hyperparameter_space(*args: Any, **kwargs: Any) -> list[params.Params]:
        return [params.Integer("initial_strategy", 0, 2), params.Integer("imputation_order", 0, 2)]

    def _scheduler(self, order: str, seed: int, before_sweep: Any) -> Scheduler:
        linear = Choice("regression", "weighted_linear_regression")
        return Scheduler([linear, Choice("classifier", "weighted_logistic_regression")], order, seed)
