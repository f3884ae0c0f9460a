"""Random forests and extra trees, with one meaning of a weight in every version of scikit-learn."""

from dataclasses import dataclass, replace

import numpy as np
from sklearn import config_context
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from ..numerics.matrix import Matrix, single
from ..numerics.subsampling import thin
from ..numerics.threads import parallel_map
from ..rules import Rule, argument, at_least, is_number
from ..state import saved
from ..weights.odds import Weights
from .base import Learner, Predictor, Task, Tuning
from .trees import PackedTree, mean_prediction

_TREE_ROWS = 20_000
_POOL_CELLS = 30_000_000  # the design from which the trees draw their rows
_TRIAL_TREES = 8
_DRAWING_LEAF = 15
_SHARE: Rule = (lambda v: is_number(v, 0, 1) and v > 0, "a share of the features, above 0 and at most 1")


@saved("forest")
@dataclass
class ForestModel(Predictor):
    features: np.ndarray
    n_classes: int
    trees: list[PackedTree]

    def predict(self, table: Matrix, rows: np.ndarray) -> np.ndarray:
        return mean_prediction(self.trees, _inputs(table.design(rows, self.features)), self.n_classes)


@dataclass
class Forest(Learner):
    """A random forest. Each tree is grown on a bootstrap sample that draws rows in proportion to their weights.

    That measures better than weighted impurities on a uniform sample: the tree spends its leaves where the weight is.
    """

    n_estimators: int = argument(50, at_least(1), budget=True)
    max_leaf_nodes: int = argument(2048, at_least(2))
    max_features: float = argument(0.8, _SHARE, (0.2, 1.0))
    min_samples_leaf: int = argument(1, at_least(1), [1, 2, 5, 10])  # in draws, so one heavy row can be a leaf
    extra: bool = False  # random thresholds on all the weighted rows, in place of the best ones on a bootstrap

    @property
    def tuning(self) -> Tuning:
        return Tuning(surrogate=replace(self, n_estimators=min(self.n_estimators, _TRIAL_TREES)))

    def fit(self, task: Task, weights: Weights) -> ForestModel:
        rng = np.random.default_rng(task.seed)
        rows, shares = thin(weights.values, max(_TREE_ROWS, _POOL_CELLS // (len(task.features) + 20)), rng)
        features, design = task.varying(rows, shares)
        design, target = _inputs(design), task.target[rows].astype(np.float32)
        ladder, draws = np.cumsum(shares), min(len(rows), _TREE_ROWS)
        # In a wide table, more candidates for a split cost time and add nothing.
        candidates = self.max_features * min(design.shape[1], (2 if task.n_classes else 4) * np.sqrt(design.shape[1]))
        # With leaves of one row, a forest's own noise would count twice in a draw: in its prediction and its residual.
        min_leaf = max(self.min_samples_leaf, _DRAWING_LEAF if task.purpose == "draw" else 1)
        kind = DecisionTreeClassifier if task.n_classes else DecisionTreeRegressor

        def grow(seed: int) -> PackedTree:
            own = np.random.default_rng([seed, 1])
            if self.extra:
                drawn, counts = thin(shares, _TREE_ROWS, own)
            else:
                rungs = np.sort(own.random(draws)) * ladder[-1]
                drawn, counts = np.unique(np.searchsorted(ladder, rungs), return_counts=True)
            if len(drawn) < 2 * task.n_classes:
                # scikit-learn warns if most rows have a class of their own. Rows without weight change no split.
                drawn, counts = np.tile(drawn, 2), np.append(counts, np.zeros(len(counts)))
            tree = kind(
                splitter="random" if self.extra else "best",
                max_features=int(np.ceil(candidates)),
                max_leaf_nodes=self.max_leaf_nodes if len(drawn) > self.max_leaf_nodes else None,
                min_weight_fraction_leaf=min(0.5, (min_leaf - 0.5) / draws) if min_leaf > 1 else 0.0,
                random_state=seed,
            )
            with config_context(skip_parameter_validation=True):
                tree.fit(design[drawn], target[drawn], counts.astype(np.float32).astype(float), check_input=False)
            return PackedTree.of(tree, lean=seed % 2 * 2 - 1)

        seeds = range(task.seed, task.seed + self.n_estimators)
        return ForestModel(features, task.n_classes, parallel_map(grow, seeds, worthwhile=design.size > 2000))


def _inputs(design: np.ndarray) -> np.ndarray:
    """Single precision, so that noise in the last digits cannot change a split. A tree needs one feature."""
    if not design.shape[1]:
        return np.zeros((len(design), 1), dtype=np.float32)
    return single(design)
