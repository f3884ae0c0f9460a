"""XGBoost, which is imported on first use, with its trees kept in its portable format."""

import json
import re
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import logit

from .threads import thread_count

_RAREST = 1e-6


def grow(inputs: np.ndarray, target: np.ndarray, weights: np.ndarray, rounds: int, **settings: Any) -> bytes:
    """`settings` are XGBoost's parameters, with `max_bin` among them, and optionally `feature_types`."""
    import xgboost

    shared = {"max_bin": settings["max_bin"], "nthread": thread_count()}
    if settings["objective"] == "binary:logistic":
        # XGBoost 3.0 and 3.1 refuse their own estimate of this when the rows are all of one class.
        settings["base_score"] = float(np.clip(np.average(target, weights=weights), _RAREST, 1 - _RAREST))
    kinds = settings.pop("feature_types", None)
    data = xgboost.QuantileDMatrix(
        inputs, target, weight=weights, feature_types=kinds, enable_categorical=True, **shared
    )
    return bytes(xgboost.train(settings | shared, data, rounds).save_raw("ubj"))


class Trees:
    """For a dataclass that keeps what `grow` gave."""

    trees: bytes

    @cached_property
    def booster(self) -> Any:
        import xgboost

        return xgboost.Booster({"nthread": 1}, model_file=bytearray(self.trees))

    @cached_property
    def _misread_intercepts(self) -> np.ndarray | None:
        """XGBoost 3.1 and later save these as a list, which earlier ones silently take for 0.5."""
        saved = re.search(rb"base_scoreSL.{8}(\[.*?\])", self.trees, re.DOTALL)
        read = json.loads(self.booster.save_config())["learner"]["learner_model_param"]["base_score"]
        return np.array(json.loads(saved[1])) if saved and not read.startswith("[") else None

    def scores(self, inputs: np.ndarray, binary: bool) -> np.ndarray:
        """A number for each row, or a probability for each class."""
        margins = self._misread_intercepts
        if margins is not None:
            margins = np.tile(logit(margins) if binary else margins, (len(inputs), 1))
        scores = self.booster.inplace_predict(inputs, base_margin=margins).astype(float)
        return np.column_stack([1 - scores, scores]) if binary else scores
