"""Flexible propensities. A row that one was fitted on takes its odds from the fold that left it out.

Fitted and applied on the same rows, such a model would memorise the mask, and call every observed row unlikely to
be missing.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logit
from sklearn import config_context
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from ..numerics.boosters import Trees, grow
from ..numerics.matrix import Matrix, single
from ..numerics.subsampling import resample, slices
from ..numerics.threads import parallel_map
from ..state import save_as, saved
from .sample import PropensitySample
from .sealed import seal

_SUREST = 1e-4


@saved("boosted-classifier")
@dataclass
class BoostedClassifier(Trees):
    trees: bytes

    @classmethod
    def fit(cls, design: np.ndarray, missing: np.ndarray, weights: np.ndarray, seed: int) -> "BoostedClassifier":
        settings = {"objective": "binary:logistic", "max_depth": 3, "learning_rate": 0.2, "min_child_weight": 3}
        settings |= {"reg_lambda": 5, "min_split_loss": 3, "max_bin": 64, "seed": seed}
        return cls(grow(single(design), missing, weights, 60, **settings))

    def predict_proba(self, design: np.ndarray) -> np.ndarray:
        return self.scores(single(design), binary=True)


def fit_users(template: Any, design: np.ndarray, missing: np.ndarray, weights: np.ndarray, seed: int) -> Any:
    """A fitted copy of a scikit-learn classifier, seeded wherever the user left it unseeded."""
    model = clone(template)
    unseeded = [name for name, value in model.get_params().items() if name.endswith("random_state") and value is None]
    model.set_params(**dict.fromkeys(unseeded, seed))
    with config_context(enable_metadata_routing=False):  # routing would refuse weights that the user never requested
        if np.ptp(weights) == 0:
            return model.fit(design, missing)
        if has_fit_parameter(model, "sample_weight"):
            return model.fit(design, missing, sample_weight=weights)
        rows = resample(weights, np.random.default_rng(seed))
        return model.fit(design[rows], missing[rows])


@dataclass
class FoldOdds:
    features: np.ndarray
    classifiers: list[Any]

    def log_odds(self, table: Matrix) -> np.ndarray:
        def mean(piece: slice) -> np.ndarray:
            design = table.design(piece, self.features)
            return np.mean([_log_odds(classifier, design) for classifier in self.classifiers], axis=0)

        return np.concatenate(parallel_map(mean, slices(len(table), 10_000)))


save_as("fold-odds", FoldOdds, lambda odds: {**vars(odds), "classifiers": list(map(seal, odds.classifiers))}, FoldOdds)


class CrossFitPropensity:
    def __init__(self, fit: Callable[[np.ndarray, np.ndarray, np.ndarray, int], Any], seed: int) -> None:
        self._fit, self._seed = fit, seed

    def tune(self, sample: PropensitySample, folds: np.ndarray, clip: tuple[float, float] | None) -> np.ndarray:
        return self._cross_fit(sample, folds)[1]

    def fit(self, sample: PropensitySample) -> tuple[FoldOdds, np.ndarray]:
        classifiers, held_out = self._cross_fit(sample, sample.folds(3, np.random.default_rng(self._seed)))
        return FoldOdds(sample.features, classifiers), held_out

    def _cross_fit(self, sample: PropensitySample, folds: np.ndarray) -> tuple[list[Any], np.ndarray]:
        design, missing, held_out = sample.design, sample.is_missing.astype(int), np.empty(len(folds))

        def fit_fold(fold: int) -> Any:
            train = folds != fold
            classifier = self._fit(design[train], missing[train], sample.row_weights[train], self._seed)
            held_out[~train] = _log_odds(classifier, design[~train])
            return classifier

        return parallel_map(fit_fold, range(folds.max() + 1)), held_out


def _log_odds(classifier: Any, design: np.ndarray) -> np.ndarray:
    return logit(np.clip(np.asarray(classifier.predict_proba(design))[:, 1], _SUREST, 1 - _SUREST))
