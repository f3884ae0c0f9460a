"""scikit-learn's trees as plain arrays, which open in any version of it and take a fifth of the space."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..numerics.subsampling import slices
from ..state import save_as, saved

_ROUNDING = 2e-7  # a little over single precision's relative error

# Sizes that affect only the speed.
_WALKERS = 20_000  # pairs of a row and a tree: enough to repay numpy's calls, and few enough to stay in the cache
_STRIDE = 4  # steps between two looks at who has arrived


@saved("tree")
@dataclass
class PackedTree:
    """A decision tree. A row goes to the right child if its `feature` is above the `threshold`."""

    children: np.ndarray  # nodes x (left, right); -1 at a leaf
    feature: np.ndarray
    threshold: np.ndarray
    # A leaf's value: one number for each node, or a sparse nodes x classes matrix as (data, indices, indptr).
    values: list[np.ndarray]

    @classmethod
    def of(cls, fitted: Any, lean: int = 0) -> "PackedTree":
        """Pack a fitted tree of scikit-learn's.

        A `lean` of 1 or -1 sends a value that is halfway between two training values to the left or to the right.
        """
        tree = fitted.tree_
        index = np.int16 if max(tree.node_count, tree.n_features) < 2**15 else np.int32
        exact = tree.threshold + lean * _ROUNDING * (np.abs(tree.threshold) + 0.5)
        # Rounded down, so that a float32 input takes the same side as it would of the float64 threshold.
        threshold = exact.astype(np.float32)
        threshold = np.where(threshold > exact, np.nextafter(threshold, np.float32(-np.inf)), threshold)
        values = [np.where(tree.children_left < 0, tree.value[:, 0, 0], 0).astype(np.float32)]  # zeros compress well
        if hasattr(fitted, "classes_"):
            shares = csr_array(tree.value[:, 0] * (tree.children_left < 0)[:, None], dtype=np.float32)
            values = [shares.data, fitted.classes_[shares.indices].astype(np.int16), shares.indptr]
        children = np.column_stack([tree.children_left, tree.children_right]).astype(index)
        return cls(children, tree.feature.astype(index), threshold, values)

    def at(self, leaves: np.ndarray, n_classes: int) -> np.ndarray:
        """Return the values of some leaves: a number for each, or probabilities as leaves x classes."""
        if not n_classes:
            return self.values[0][leaves]
        return csr_array(tuple(self.values), shape=(len(self.feature), n_classes))[leaves].toarray()


def _compact_parts(tree: PackedTree) -> dict[str, Any]:
    """Take a tree apart so that it compresses well. Each child becomes its distance from its parent, or 0 at a leaf."""
    offsets = np.where(tree.children < 0, 0, tree.children - np.arange(len(tree.children))[:, None])
    arrays = [*offsets.T.astype(tree.children.dtype), tree.feature, tree.threshold, *tree.values]
    return {"arrays": [(array.dtype.str, _by_place(array)) for array in arrays]}


def _by_place(vector: np.ndarray) -> bytes:
    """Return the numbers' first bytes, then their second bytes, and so on, since those of one place are most alike."""
    return np.ascontiguousarray(vector).view(np.uint8).reshape(-1, vector.itemsize).T.tobytes()


def _from_compact_parts(arrays: list[tuple[str, bytes]]) -> PackedTree:
    left, right, feature, threshold, *values = (
        np.frombuffer(by_place, np.uint8).reshape(np.dtype(dtype).itemsize, -1).T.copy().view(dtype).ravel()
        for dtype, by_place in arrays
    )
    offsets = np.column_stack([left, right])
    children = np.where(offsets == 0, -1, offsets + np.arange(len(offsets))[:, None])
    return PackedTree(children.astype(offsets.dtype), feature, threshold, values)


save_as("compact-tree", PackedTree, _compact_parts, _from_compact_parts)  # formats up to 4 have the tag "tree"


def mean_prediction(trees: list[PackedTree], design: np.ndarray, n_classes: int) -> np.ndarray:
    """Return the mean of the trees' predictions for a design in single precision."""
    total = np.zeros((len(design), n_classes) if n_classes else len(design))
    for group in slices(len(trees), max(1, _WALKERS // max(1, len(design)))):
        for tree, leaves in zip(trees[group], _leaves(trees[group], design), strict=True):
            total += tree.at(leaves, n_classes)
    return total / len(trees)


def _leaves(trees: list[PackedTree], design: np.ndarray) -> np.ndarray:
    """Return the leaf that each row ends in, as trees x rows."""
    tree_indices = np.repeat(np.arange(len(trees)), len(design))
    rows = np.tile(np.arange(len(design)), len(trees))
    return find_leaves(trees, design, tree_indices, rows).reshape(len(trees), -1)


def find_leaves(trees: list[PackedTree], design: np.ndarray, tree_indices: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return the leaf that each of `rows` ends in, in the tree that `tree_indices` pairs it with.

    All pairs walk down at once, since scikit-learn's walk is private.
    """
    sizes = np.array([len(tree.feature) for tree in trees])
    roots = np.cumsum(sizes) - sizes
    feature = np.concatenate([tree.feature for tree in trees]).astype(np.intp)
    threshold = np.concatenate([tree.threshold for tree in trees])
    children = np.concatenate([tree.children + root[None] for tree, root in zip(trees, roots, strict=True)])
    is_leaf = feature < 0
    leaves = np.flatnonzero(is_leaf)
    children[leaves] = leaves[:, None]  # a leaf leads to itself
    feature[leaves] = 0

    # A walker is one row in one tree. It has a node, and the index in `cells` at which its row starts.
    cells = design.ravel()
    nodes = roots[tree_indices]
    starts = rows * design.shape[1]
    walking = np.arange(len(nodes))
    last_nodes = np.empty_like(nodes)
    while len(walking):
        for _ in range(_STRIDE):
            goes_right = cells.take(starts + feature.take(nodes)) > threshold.take(nodes)
            nodes = children.take(2 * nodes + goes_right)
        last_nodes[walking] = nodes
        going_on = np.flatnonzero(~is_leaf.take(nodes))
        walking, starts, nodes = walking.take(going_on), starts.take(going_on), nodes.take(going_on)
    return last_nodes - roots[tree_indices]
