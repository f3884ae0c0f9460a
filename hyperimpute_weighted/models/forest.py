"""Random forests and extra trees, with one meaning of a weight in every version of scikit-learn."""

from dataclasses import dataclass, replace

import numpy as np
from sklearn import config_context
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from ..numerics.matrix import Matrix, single
from ..numerics.sampling import thin
from ..numerics.threads import parallel_map
from ..state import saved
from .base import Learner, Task
from .trees import PackedTree

_TREE_ROWS = 20_000
_POOL_CELLS = 30_000_000  # the design from which the trees draw their rows
_TRIAL_TREES = 8
_DRAWING_LEAF = 15


@saved("forest")
@dataclass
class ForestModel:
    features: np.ndarray
    n_classes: int
    trees: list[PackedTree]

    def predict(self, table: Matrix, rows: np.ndarray) -> np.ndarray:
        design = _inputs(table.design(rows, self.features))
        total = np.zeros((len(rows), self.n_classes) if self.n_classes else len(rows))
        for tree in self.trees:
            total += tree.predict(design, self.n_classes)
        return total / len(self.trees)


@dataclass
class Forest(Learner):
    """Each tree is grown on a bootstrap sample in which a row's chance is in proportion to its weight.

    That measures better than weighted impurities on a uniform sample: the tree spends its leaves where the weight is.
    """

    n_trees: int = 50
    max_leaves: int = 2048
    max_features: float = 0.8
    min_leaf: int = 1  # in draws, so one heavy row can be a leaf
    extra: bool = False  # random thresholds on all the weighted rows, in place of the best ones on a bootstrap

    def fit(self, task: Task, weights: np.ndarray) -> ForestModel:
        rng = np.random.default_rng(task.seed)
        rows, weights = thin(weights, max(_TREE_ROWS, _POOL_CELLS // (len(task.features) + 20)), rng)
        features, design = task.varying(rows, weights)
        design, target = _inputs(design), task.target[rows].astype(np.float32)
        ladder, draws = np.cumsum(weights), min(len(rows), _TREE_ROWS)
        # In a wide table, more candidates for a split cost time and add nothing.
        candidates = self.max_features * min(design.shape[1], (2 if task.n_classes else 4) * np.sqrt(design.shape[1]))
        kind = DecisionTreeClassifier if task.n_classes else DecisionTreeRegressor

        def grow(seed: int) -> PackedTree:
            own = np.random.default_rng([seed, 1])
            if self.extra:
                drawn, counts = thin(weights, _TREE_ROWS, own)
            else:
                rungs = np.sort(own.random(draws)) * ladder[-1]
                drawn, counts = np.unique(np.searchsorted(ladder, rungs), return_counts=True)
            tree = kind(
                splitter="random" if self.extra else "best",
                max_features=int(np.ceil(candidates)),
                max_leaf_nodes=self.max_leaves if len(drawn) > self.max_leaves else None,
                min_weight_fraction_leaf=min(0.5, (self.min_leaf - 0.5) / draws) if self.min_leaf > 1 else 0.0,
                random_state=seed,
            )
            with config_context(skip_parameter_validation=True):
                tree.fit(design[drawn], target[drawn], counts.astype(np.float32).astype(float), check_input=False)
            return PackedTree.of(tree, lean=seed % 2 * 2 - 1)

        seeds = range(task.seed, task.seed + self.n_trees)
        return ForestModel(features, task.n_classes, parallel_map(grow, seeds, worthwhile=design.size > 2000))

    def for_draws(self) -> Learner:
        """With leaves of one row, a forest's own noise would count twice: in its predictions and in its residuals."""
        return replace(self, min_leaf=max(self.min_leaf, _DRAWING_LEAF))

    def for_trials(self) -> Learner:
        return replace(self, n_trees=min(self.n_trees, _TRIAL_TREES))


def _inputs(design: np.ndarray) -> np.ndarray:
    """Single precision, so that noise in the last digits cannot change a split. A tree needs one feature."""
    if not design.shape[1]:
        return np.zeros((len(design), 1), dtype=np.float32)
    return single(design)
