"""scikit-learn's trees as plain arrays, which open in any version of it and take a fifth of the space."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from sklearn.tree._tree import NODE_DTYPE, Tree

from ..state import saved

_ROUNDING = 2e-7


@saved("tree")
@dataclass
class PackedTree:
    children: np.ndarray  # nodes x (left, right); -1 at a leaf
    feature: np.ndarray
    threshold: np.ndarray
    # A leaf's value: one number for each node, or a sparse nodes x classes matrix as (data, indices, indptr).
    values: list[np.ndarray]

    @classmethod
    def of(cls, fitted: Any, lean: int = 0) -> "PackedTree":
        """A `lean` of 1 or -1 sends a value that is halfway between two training values to the left or right."""
        tree = fitted.tree_
        index = np.int16 if max(tree.node_count, tree.n_features) < 2**15 else np.int32
        exact = tree.threshold + lean * _ROUNDING * (np.abs(tree.threshold) + 0.5)
        # Rounded down, so that a float32 input takes the same side as it would of the float64 threshold.
        threshold = exact.astype(np.float32)
        threshold = np.where(threshold > exact, np.nextafter(threshold, np.float32(-np.inf)), threshold)
        values = [tree.value[:, 0, 0].astype(np.float32)]
        if hasattr(fitted, "classes_"):
            shares = csr_array(tree.value[:, 0] * (tree.children_left < 0)[:, None], dtype=np.float32)
            values = [shares.data, fitted.classes_[shares.indices].astype(np.int16), shares.indptr]
        children = np.column_stack([tree.children_left, tree.children_right]).astype(index)
        return cls(children, tree.feature.astype(index), threshold, values)

    def predict(self, design: np.ndarray, n_classes: int) -> np.ndarray:
        """For a float32 design."""
        leaves = self._walker(design.shape[1]).apply(design)
        return self._shares(n_classes)[leaves].toarray() if n_classes else self.values[0][leaves]

    def _shares(self, n_classes: int) -> csr_array:
        return csr_array(tuple(self.values), shape=(len(self.feature), n_classes))

    def _walker(self, n_features: int) -> Tree:
        nodes = np.zeros(len(self.feature), dtype=NODE_DTYPE)
        nodes["left_child"], nodes["right_child"] = self.children.T
        nodes["feature"], nodes["threshold"] = self.feature, self.threshold
        tree, size = Tree(n_features, np.ones(1, dtype=np.intp), 1), len(nodes)
        tree.__setstate__({"max_depth": size, "node_count": size, "nodes": nodes, "values": np.zeros((size, 1, 1))})
        return tree
