"""The parameters of tree donors as plain arrays, and the draws from them. `tree_donors` describes the method."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...models.trees import PackedTree, find_leaves
from ...numerics.matrix import as_float32
from ...state import saved

# Heuristics.
_SPIKE_SHARE = 0.1  # of the donors, that have one value
_FEWEST_SPIKE_ROWS = 5
_SPIKE_SDS = 3.0  # of the residuals
_ROUNDING = 1e-7  # in SDs of the column
_MAX_SCALE_RATIO = 10.0  # by which a donor's residual is stretched or shrunk
SPLIT_CANDIDATES = 24  # features that a tree tries at each node. It bounds the time


class DonorInputs(NamedTuple):
    """What is known of some rows, be they donors or rows to impute."""

    design: np.ndarray  # rows x features
    predictions: np.ndarray | None = None  # of the column by a point model, which for a donor must be held out
    scales: np.ndarray | None = None  # in proportion to the SDs of those predictions' errors

    def take(self, rows: np.ndarray) -> "DonorInputs":
        """Return the inputs of some of the rows."""
        predictions = None if self.predictions is None else self.predictions[rows]
        return DonorInputs(self.design[rows], predictions, None if self.scales is None else self.scales[rows])


@saved("tree-donors")
@dataclass
class TreeDonors:
    """The parameters of one column's tree donors. The donors are sorted by their value."""

    values: np.ndarray
    weights: np.ndarray
    centres: np.ndarray  # each donor's held-out index m(x_d)
    scales: np.ndarray | None  # as in `DonorInputs`
    is_nominal: bool
    prediction_share: float  # of a point model in the index. It is 0 if there is none
    features: np.ndarray  # of the design
    coef: np.ndarray  # of the index, as features x outputs
    intercept: np.ndarray
    trees: list[PackedTree]
    members: np.ndarray  # the donors of each node in turn, tree after tree. Only leaves have any
    node_sizes: np.ndarray  # how many each node has
    rule: str = "value"

    def draw(self, inputs: DonorInputs, rng: np.random.Generator) -> np.ndarray:
        """Return an independent draw for each row."""
        tree_indices = rng.integers(len(self.trees), size=len(inputs.design))
        design, centres = self.tree_design(inputs)
        donors = self.pick(design, tree_indices, rng.random(len(design)))
        return self.fills(donors, centres, inputs.scales, self.values)

    def tree_design(self, inputs: DonorInputs) -> tuple[np.ndarray, np.ndarray]:
        """Return what the trees split on, and each row's index m(x)."""
        design = inputs.design[:, self.features]
        fitted = design @ self.coef + self.intercept
        centres = index_of(fitted, inputs.predictions, self.prediction_share, self.is_nominal)
        return split_features(design, fitted, centres, self.is_nominal), centres

    def pick(self, design: np.ndarray, tree_indices: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        """Return each row's donor: the weighted quantile of its leaf, in its tree, at its uniform number."""
        nodes = self._roots[tree_indices] + find_leaves(self.trees, design, tree_indices, np.arange(len(design)))
        stops = self._stops[nodes]
        starts = stops - self.node_sizes[nodes]
        cumulative = self._cumulative_weights
        points = cumulative[starts] + uniforms * (cumulative[stops] - cumulative[starts])
        return self.members[np.clip(np.searchsorted(cumulative, points, side="right") - 1, starts, stops - 1)]

    def fills(
        self, donors: np.ndarray, centres: np.ndarray, scales: np.ndarray | None, support: np.ndarray
    ) -> np.ndarray:
        """Return what these donors give to rows with these indices. "nearest" picks from the sorted `support`."""
        values = self.values[donors]
        if self.rule == "value":
            return values
        if self.is_nominal:
            return np.where(values == self.centres[donors], centres, values)
        residuals = values - self.centres[donors]
        if scales is not None and self.scales is not None:
            residuals *= np.clip(scales / self.scales[donors], 1 / _MAX_SCALE_RATIO, _MAX_SCALE_RATIO)
        shifted = centres + residuals
        if self.rule == "residual":
            keeps_spike = self._is_at_spike[donors] & (np.abs(shifted - values) < self._spike_tolerance)
            return np.where(keeps_spike, values, shifted)
        nearest = support[np.searchsorted((support[1:] + support[:-1]) / 2, shifted)]
        if self.scales is not None:  # a series may leave the donors' range
            nearest = np.where((shifted < support[0]) | (shifted > support[-1]), shifted, nearest)
        return np.where(self._is_at_spike[donors], values, nearest)

    @cached_property
    def _is_at_spike(self) -> np.ndarray:
        _, value_of_donor, counts = np.unique(self.values, return_inverse=True, return_counts=True)
        return counts[value_of_donor] >= max(_SPIKE_SHARE * len(self.values), _FEWEST_SPIKE_ROWS)

    @cached_property
    def _spike_tolerance(self) -> float:
        """The shift that is too small to take a fill off a spike, since the relation is no more precise."""
        return float(_SPIKE_SDS * np.std(self.values - self.centres) + _ROUNDING)

    @cached_property
    def _roots(self) -> np.ndarray:
        sizes = np.array([len(tree.feature) for tree in self.trees])
        return np.cumsum(sizes) - sizes

    @cached_property
    def _stops(self) -> np.ndarray:
        return np.cumsum(self.node_sizes, dtype=np.intp)

    @cached_property
    def _cumulative_weights(self) -> np.ndarray:
        return np.append(0, np.cumsum(self.weights[self.members]))


def index_of(fitted: np.ndarray, predictions: np.ndarray | None, share: float, is_nominal: bool) -> np.ndarray:
    """Return m(x), from the outputs of the ridge regression and a point model's predictions."""
    if not share or predictions is None:
        return np.zeros(len(fitted)) if is_nominal else fitted[:, 0]
    return predictions if is_nominal else share * predictions + (1 - share) * fitted[:, 0]


def split_features(design: np.ndarray, fitted: np.ndarray, centres: np.ndarray, is_nominal: bool) -> np.ndarray:
    """Return the trees' features. A number's index is repeated, so that it is usually a candidate for a split."""
    if is_nominal:
        return as_float32(np.column_stack([design, fitted, centres]))
    n_copies = 1 + design.shape[1] // (SPLIT_CANDIDATES // 2)
    return as_float32(np.column_stack([design, *[centres] * n_copies]))
