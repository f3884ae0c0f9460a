"""Random forests (Breiman, 2001) and extremely randomised trees (Geurts, Ernst and Wehenkel, 2006).

scikit-learn grows each tree. The rows are sampled here, so that a weight means the same in every version of it.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..numerics.matrix import Matrix, as_float32
from ..numerics.subsampling import thin
from ..numerics.threads import parallel_map
from ..rules import Rule, argument, at_least, is_number
from ..state import saved
from ..weights.odds import Weights
from .base import Learner, Predictor, Task, Tuning
from .trees import PackedTree, mean_prediction

# With leaves of one row, a forest's noise would count twice in a draw: in its prediction and in its residual.
_LEAF_ROWS_FOR_DRAWS = 15  # a heuristic

# Sizes that bound the time and the memory.
_TREE_ROWS = 20_000
_POOL_CELLS = 30_000_000  # in the design from which the trees draw their rows
_SURROGATE_TREES = 8

_SHARE: Rule = (lambda v: is_number(v, 0, 1) and v > 0, "a share of the features, above 0 and at most 1")


@saved("forest")
@dataclass
class ForestModel(Predictor):
    """A fitted forest, which predicts the mean of its trees."""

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
        return Tuning(surrogate=replace(self, n_estimators=min(self.n_estimators, _SURROGATE_TREES)))

    def fit(self, task: Task, weights: Weights) -> ForestModel:
        rng = np.random.default_rng(task.seed)
        rows, row_weights = thin(weights.values, max(_TREE_ROWS, _POOL_CELLS // (len(task.features) + 20)), rng)
        features, design = task.varying(rows, row_weights)
        design = _inputs(design)
        target = task.target[rows].astype(np.float32)
        cumulative_weights = np.cumsum(row_weights)
        n_draws = min(len(rows), _TREE_ROWS)

        from sklearn import config_context
        from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

        # In a wide table, more candidates for a split cost time and add nothing.
        n_features = design.shape[1]
        n_candidates = self.max_features * min(n_features, (2 if task.n_classes else 4) * np.sqrt(n_features))
        leaf_rows = max(self.min_samples_leaf, _LEAF_ROWS_FOR_DRAWS if task.purpose == "draw" else 1)
        tree_class = DecisionTreeClassifier if task.n_classes else DecisionTreeRegressor

        def grow(seed: int) -> PackedTree:
            tree_rng = np.random.default_rng([seed, 1])
            if self.extra:
                drawn, counts = thin(row_weights, _TREE_ROWS, tree_rng)
            else:
                uniforms = np.sort(tree_rng.random(n_draws)) * cumulative_weights[-1]
                drawn, counts = np.unique(np.searchsorted(cumulative_weights, uniforms), return_counts=True)
            if len(drawn) < 2 * task.n_classes:
                # scikit-learn warns if most rows are the only ones of their class. Rows without weight change no split.
                drawn = np.tile(drawn, 2)
                counts = np.append(counts, np.zeros(len(counts)))
            tree = tree_class(
                splitter="random" if self.extra else "best",
                max_features=int(np.ceil(n_candidates)),
                max_leaf_nodes=self.max_leaf_nodes if len(drawn) > self.max_leaf_nodes else None,
                min_weight_fraction_leaf=min(0.5, (leaf_rows - 0.5) / n_draws) if leaf_rows > 1 else 0.0,
                random_state=seed,
            )
            with config_context(skip_parameter_validation=True):
                tree.fit(design[drawn], target[drawn], counts.astype(np.float32).astype(float), check_input=False)
            return PackedTree.of(tree, lean=1 if seed % 2 else -1)

        seeds = range(task.seed, task.seed + self.n_estimators)
        return ForestModel(features, task.n_classes, parallel_map(grow, seeds, worthwhile=design.size > 2000))


def _inputs(design: np.ndarray) -> np.ndarray:
    """Return the design in single precision, so that noise in its last digits cannot change a split."""
    if not design.shape[1]:  # a tree needs one feature
        return np.zeros((len(design), 1), dtype=np.float32)
    return as_float32(design)
