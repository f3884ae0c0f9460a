"""The blend's members, and the settings that each has there. `member.py` says how to add one."""

from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from ...numerics.subsampling import mean_one
from ...weights.odds import Weights
from ..base import Predictor, Task
from ..boosted import Boosted
from ..forest import Forest
from ..joint_mean import JointMean
from ..kernel import PENALTIES, Kernel
from ..linear import Logistic, Ridge
from ..patternwise import cross_fit_patternwise
from .member import MOST_FOLDED_ROWS, FoldFit, FoldJob, Member, average, job_for_each_fold
from .stack import StackedModel

# All the settings in this file are heuristics. The `ablation` study measures what each member adds with them.
_TREES = 24
_FEW_ROWS = 4000
_MOST_LEAVES = 4096
_REFIT_LANDMARKS = 1200
_LARGE_ROWS = 50_000
_MANY_CLASSES = 12


def _is_large(task: Task) -> bool:
    """Return whether a forest or a kernel would see a small part of the rows, and yet take most of the time.

    With many classes the forest stays, since boosting then grows a tree for each class in every round.
    """
    return len(task.table) > _LARGE_ROWS and task.n_classes <= _MANY_CLASSES


@dataclass
class KernelMember(Member):
    """Kernel ridge regression, whose distance counts each predictor by its importance to boosted trees."""

    _relevance: np.ndarray | None = field(default=None, init=False, repr=False)  # the first sweep's, as a warm start

    def supports(self, task: Task) -> bool:
        return not task.n_classes and not _is_large(task)

    def fit(self, task: Task, weights: Weights) -> Predictor:
        return Kernel(relevance=_relevance(task, weights)).fit(task, weights)

    def cross_fit(self, task: Task, weights: np.ndarray, folds: np.ndarray) -> list[FoldJob]:
        if self._relevance is None:
            self._relevance = _relevance(task, Weights(weights))
        kernel = Kernel(relevance=self._relevance)

        def fit_all_folds() -> FoldFit:
            fit = kernel.cross_fit(task, weights, folds)
            return FoldFit(fit.model, np.arange(len(folds)), fit.held_out, replace(kernel, penalty=fit.penalty))

        def fit_one_part() -> FoldFit:
            held = np.flatnonzero(folds == 0)
            fit = kernel.fit_on_sample(task, Weights(mean_one(weights * (folds != 0))))
            return FoldFit(fit.model, held, fit.model.predict(task.table, held), replace(kernel, penalty=fit.penalty))

        return [fit_all_folds if folds.max() > 0 else fit_one_part]

    def refit(self, task: Task, weights: Weights, fits: list[FoldFit]) -> Predictor:
        """Fit on more landmarks, unless the rows are too few or too noisy for those to tell."""
        kernel = cast(Kernel, fits[0].tuned)
        if len(task.table) < 3 * kernel.n_landmarks or kernel.penalty == max(PENALTIES):
            return average(fits)
        return replace(kernel, n_landmarks=_REFIT_LANDMARKS).fit(task, weights)


def _relevance(task: Task, weights: Weights) -> np.ndarray:
    """Return the fourth root of each column's share of the gain in a short run of boosting."""
    trees = Boosted(n_estimators=20, learning_rate=0.4, max_bin=32, most_rows=50_000, sees_holes=True).fit(
        task, weights
    )
    return (trees.importances(len(task.table.layout.levels)) + 1e-6) ** 0.25


@dataclass
class BoostedMember(Member):
    """Gradient-boosted trees, with more rounds and deeper trees on more rows."""

    def fit(self, task: Task, weights: Weights) -> Predictor:
        n_rows = len(task.table)
        # Without a joint model the other columns' holes hold draws, which the trees must heed.
        trees = Boosted(sees_holes=task.joint is not None)
        growth = (n_rows / 2000) ** 0.35
        if _is_large(task):
            trees = replace(trees, n_estimators=140, learning_rate=0.22, max_depth=8, max_bin=256, most_rows=150_000)
        elif n_rows > MOST_FOLDED_ROWS:
            trees = replace(
                trees, n_estimators=min(int(70 * growth), 350), learning_rate=0.13, max_depth=8, max_bin=256
            )
        else:
            depth = 5 if n_rows <= _FEW_ROWS else 6
            trees = replace(trees, n_estimators=max(int(40 * growth), 34), learning_rate=0.22, max_depth=depth)
        return trees.fit(task, weights)

    def refit(self, task: Task, weights: Weights, fits: list[FoldFit]) -> Predictor:
        """Average the folds' models with a fit on all rows. A single held-out part has left out too few to matter."""
        if len(fits) == 1:
            return average(fits)
        return StackedModel.average([average(fits), self.fit(task, weights)])


@dataclass
class ForestMember(Member):
    """Extremely randomised trees for a number, and a random forest for a category."""

    def supports(self, task: Task) -> bool:
        return not _is_large(task)

    def fit(self, task: Task, weights: Weights) -> Predictor:
        return _forest(task, _TREES).fit(task, weights)

    def cross_fit(self, task: Task, weights: np.ndarray, folds: np.ndarray) -> list[FoldJob]:
        """Share the trees out among the folds, so that their average is one whole forest."""
        return job_for_each_fold(_forest(task, _TREES // (folds.max() + 1)), task, weights, folds)

    def refit(self, task: Task, weights: Weights, fits: list[FoldFit]) -> Predictor:
        """Grow the forest again on all rows. A single held-out part has left out too few to matter."""
        return average(fits) if len(fits) == 1 else self.fit(task, weights)


def _forest(task: Task, n_trees: int) -> Forest:
    return Forest(n_trees, max_leaf_nodes=_MOST_LEAVES, extra=not task.n_classes)


@dataclass
class RidgeMember(Member, Ridge):
    """Ridge regression, under the whole of gamma."""

    gamma_share = 1.0

    def supports(self, task: Task) -> bool:
        return not task.n_classes

    def cross_fit(self, task: Task, weights: np.ndarray, folds: np.ndarray) -> list[FoldJob]:
        """With a joint model, one Gram matrix for each fold serves all folds and the final fit."""

        def fit_all_folds() -> FoldFit:
            model, predictions = cross_fit_patternwise(task, weights, folds)
            return FoldFit(model, np.arange(len(folds)), predictions)

        return [fit_all_folds] if task.joint else super().cross_fit(task, weights, folds)


@dataclass
class LogisticMember(Member, Logistic):
    """Logistic regression, under the whole of gamma."""

    gamma_share = 1.0

    def supports(self, task: Task) -> bool:
        return task.n_classes > 0


@dataclass
class JointMeanMember(Member):
    """The joint model's conditional mean. Each training row has it from a joint model that never saw the row."""

    def supports(self, task: Task) -> bool:
        return task.joint is not None

    def fit(self, task: Task, weights: Weights) -> Predictor:
        return JointMean(task.n_classes)


# The slowest come first, so that the threads finish together.
MEMBERS: dict[str, type[Member]] = {
    "kernel": KernelMember,
    "boosted": BoostedMember,
    "forest": ForestMember,
    "ridge": RidgeMember,
    "logistic": LogisticMember,
    "joint": JointMeanMember,
}
