"""Gradient-boosted trees by XGBoost (Chen and Guestrin, 2016).

The library is imported on first use. Trees are kept as bytes in its portable UBJSON format, so that a saved imputer
opens under another version of it.

XGBoost takes OpenMP's default in spite of `nthread` when it reads data or a model, so that default is lowered. It never
starts a team of threads from the caller's thread, which would hang in a forked child (see `openmp`).
"""

import json
import re
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import logit

from .openmp import on_new_thread, openmp_limit
from .threads import thread_count

_MIN_CLASS_SHARE = 1e-6  # keeps the intercept's log odds finite. A guard, not tuned

# In UBJSON, the key is followed by "S" for a string, "L" and eight bytes for its length, and then the string.
_INTERCEPT_LIST = re.compile(rb"base_scoreSL.{8}(\[.*?\])", re.DOTALL)


def grow(inputs: np.ndarray, target: np.ndarray, weights: np.ndarray, rounds: int, **settings: Any) -> bytes:
    """Boost trees on weighted rows x inputs for some rounds, and return them in the portable format.

    `settings` are XGBoost's parameters, with `objective` and `max_bin` among them, and optionally `feature_types`.
    """
    import xgboost

    if settings["objective"] == "binary:logistic":
        # XGBoost 3.0 and 3.1 refuse their own estimate of this when the rows are all of one class.
        positive_share = np.average(target, weights=weights)
        settings["base_score"] = float(np.clip(positive_share, _MIN_CLASS_SHARE, 1 - _MIN_CLASS_SHARE))
    feature_types = settings.pop("feature_types", None)
    shared_settings = {"max_bin": settings["max_bin"], "nthread": thread_count()}

    def boost() -> bytes:
        with openmp_limit(thread_count()):
            data = xgboost.QuantileDMatrix(
                inputs, target, weight=weights, feature_types=feature_types, enable_categorical=True, **shared_settings
            )
            booster = xgboost.Booster(settings | shared_settings, [data])
            for index in range(rounds):  # `xgboost.train` adds a tenth to the time on a small table
                booster.update(data, index)
            return bytes(booster.save_raw("ubj"))

    return boost() if thread_count() == 1 else on_new_thread(boost)


class Trees:
    """A mixin that predicts from the result of `grow`, for a dataclass that has it as its field `trees`."""

    trees: bytes

    @cached_property
    def booster(self) -> Any:
        """The trees as an `xgboost.Booster` that predicts on one thread."""
        import xgboost

        with openmp_limit(1):
            return xgboost.Booster({"nthread": 1}, model_file=bytearray(self.trees))

    @cached_property
    def _misread_intercepts(self) -> np.ndarray | None:
        """The saved intercepts if the installed XGBoost misreads them, and otherwise None.

        XGBoost 3.1 and later save them as a list, which earlier versions silently take for 0.5.
        """
        saved_list = _INTERCEPT_LIST.search(self.trees)
        as_read = json.loads(self.booster.save_config())["learner"]["learner_model_param"]["base_score"]
        if saved_list is None or as_read.startswith("["):
            return None
        return np.array(json.loads(saved_list[1]))

    def scores(self, inputs: np.ndarray, binary: bool) -> np.ndarray:
        """Return a regression's prediction for each row, or a classifier's probabilities as rows x classes."""
        intercepts = self._misread_intercepts
        base_margin = None
        if intercepts is not None:
            base_margin = np.tile(logit(intercepts) if binary else intercepts, (len(inputs), 1))
        predictions = self.booster.inplace_predict(inputs, base_margin=base_margin).astype(float)
        return np.column_stack([1 - predictions, predictions]) if binary else predictions
