"""Flexible propensity models, boosted trees or the user's classifier, with cross-fitting (Chernozhukov et al., 2018).

Fitted and applied on the same rows, such a model would memorise which rows are missing, and call every observed row
unlikely to be so. So a row of the training sample takes its odds from the classifier of the fold that left it out. Any
other row takes the mean log odds of all the folds' classifiers.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logit

from ..numerics.boosters import Trees, grow
from ..numerics.matrix import Matrix, as_float32
from ..numerics.openmp import fork_safely
from ..numerics.subsampling import resample, slices
from ..numerics.threads import parallel_map
from ..state import save_as, saved
from .sample import PropensitySample
from .sealed import seal

# Heuristics. The trees are few, shallow and penalised, since noise in the odds becomes variance in the weighted fit.
_N_FOLDS = 3
_BOOSTING_ROUNDS = 60
_BOOSTING_SETTINGS: dict[str, Any] = {
    "objective": "binary:logistic",
    "max_depth": 3,
    "learning_rate": 0.2,
    "min_child_weight": 3,
    "reg_lambda": 5,
    "min_split_loss": 3,
    "max_bin": 64,
}
_MIN_PROBABILITY = 1e-4  # of either class, which keeps the log odds finite. A guard, not tuned

_BATCH_ROWS = 10_000  # whose design is built at once, to bound the memory

# Takes a design, its 0/1 labels (1 is missing), row weights and a seed, and returns an object with `predict_proba`.
FitClassifier = Callable[[np.ndarray, np.ndarray, np.ndarray, int], Any]


@saved("boosted-classifier")
@dataclass
class BoostedClassifier(Trees):
    """Gradient-boosted trees that tell missing rows from observed ones, for `propensity="boosted"`."""

    trees: bytes

    @classmethod
    def fit(cls, design: np.ndarray, is_missing: np.ndarray, weights: np.ndarray, seed: int) -> "BoostedClassifier":
        return cls(grow(as_float32(design), is_missing, weights, _BOOSTING_ROUNDS, **_BOOSTING_SETTINGS, seed=seed))

    def predict_proba(self, design: np.ndarray) -> np.ndarray:
        """Return rows x 2 probabilities: of being observed, and of being missing."""
        return self.scores(as_float32(design), binary=True)


def fit_user_classifier(
    template: Any, design: np.ndarray, is_missing: np.ndarray, weights: np.ndarray, seed: int
) -> Any:
    """Return a fitted copy of a scikit-learn classifier, seeded wherever the user left it unseeded.

    A classifier that takes no `sample_weight` is fitted to rows resampled in proportion to their weights.
    """
    from sklearn import clone, config_context
    from sklearn.utils.validation import has_fit_parameter

    classifier = clone(template)
    parameters = classifier.get_params()
    seeds = {name: seed for name, value in parameters.items() if name.endswith("random_state") and value is None}
    classifier.set_params(**seeds)
    with config_context(enable_metadata_routing=False):  # routing would refuse weights that the user never requested
        if np.ptp(weights) == 0:
            return classifier.fit(design, is_missing)
        if has_fit_parameter(classifier, "sample_weight"):
            return classifier.fit(design, is_missing, sample_weight=weights)
        rows = resample(weights, np.random.default_rng(seed))
        return classifier.fit(design[rows], is_missing[rows])


@dataclass
class FoldOdds:
    """A cross-fitted propensity model: one classifier for each fold."""

    features: np.ndarray  # of the table's design, which the classifiers take as their inputs
    classifiers: list[Any]

    def log_odds(self, table: Matrix) -> np.ndarray:
        """Return each row's log odds of being missing, averaged over the classifiers."""

        def mean_log_odds(batch: slice) -> np.ndarray:
            design = table.design(batch, self.features)
            return np.mean([_log_odds(classifier, design) for classifier in self.classifiers], axis=0)

        return np.concatenate(parallel_map(mean_log_odds, slices(len(table), _BATCH_ROWS)))


def _saved_parts(model: FoldOdds) -> dict[str, Any]:
    return {"features": model.features, "classifiers": [seal(classifier) for classifier in model.classifiers]}


save_as("fold-odds", FoldOdds, _saved_parts, FoldOdds)


@dataclass(frozen=True)
class CrossFitPropensity:
    """A `PropensityEstimator` that cross-fits a classifier. It has no hyperparameters to tune, and keeps no state."""

    fit_classifier: FitClassifier
    seed: int

    def tune(self, sample: PropensitySample, folds: np.ndarray, clip: tuple[float, float] | None) -> np.ndarray:
        """Return the sample's held-out log odds."""
        _, held_out = self._cross_fit(sample, folds)
        return held_out

    def fit(self, sample: PropensitySample) -> tuple[FoldOdds, np.ndarray]:
        """Return the propensity model and the sample's held-out log odds."""
        folds = sample.folds(_N_FOLDS, np.random.default_rng(self.seed))
        classifiers, held_out = self._cross_fit(sample, folds)
        return FoldOdds(sample.features, classifiers), held_out

    def _cross_fit(self, sample: PropensitySample, folds: np.ndarray) -> tuple[list[Any], np.ndarray]:
        """Return a classifier fitted without each fold, and each row's log odds from the one that never saw it."""
        design = sample.design
        is_missing = sample.is_missing.astype(int)
        held_out = np.empty(len(folds))

        def fit_without(fold: int) -> Any:
            train = folds != fold
            arguments = design[train], is_missing[train], sample.row_weights[train], self.seed
            classifier = fork_safely(lambda: self.fit_classifier(*arguments))
            held_out[~train] = _log_odds(classifier, design[~train])
            return classifier

        classifiers = parallel_map(fit_without, range(folds.max() + 1))
        return classifiers, held_out


def _log_odds(classifier: Any, design: np.ndarray) -> np.ndarray:
    probabilities = np.asarray(fork_safely(lambda: classifier.predict_proba(design)))[:, 1]
    return logit(np.clip(probabilities, _MIN_PROBABILITY, 1 - _MIN_PROBABILITY))
