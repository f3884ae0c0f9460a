"""Tree donors: a missing value is drawn from the observed rows that share a leaf with its row.

This is imputation by recursive partitioning (Doove, van Buuren and Dusseldorp, 2014) with extremely randomised trees
(Geurts, Ernst and Wehenkel, 2006). A draw picks a tree at random, and then a donor d of the row's leaf with a
probability in proportion to its weight. With m a linear index of the predictors, the fill is one of:

    "value"     y_d, the donor's very value
    "nearest"   the observed value nearest to m(x) + y_d - m(x_d). A donor at a spike, such as 0, still gives its value
    "residual"  m(x) + y_d - m(x_d), a local residual draw (Schenker and Taylor, 1996)

The last two serve relations that are tighter than the donors are dense. For a category, m is a point model's predicted
level, and under "residual" a donor whose own prediction was right gives the row its prediction.

Each tree is grown without one fold of the donors, which then score the three rules by the energy score
E|y - draw| - E|draw - draw'| / 2 (Gneiting and Raftery, 2007). A category's distance is 0 or 1.

`draw_parameters` grows the trees, and returns them as arrays. `TreeDonors.draw` needs nothing else.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...models.trees import PackedTree
from ...numerics.subsampling import draw_folds, subsample
from .donor_index import fit_index, prediction_share, rows_with_exact_inputs, strongest_features
from .tree_donor_draws import SPLIT_CANDIDATES, DonorInputs, TreeDonors, index_of, split_features

# Heuristics, checked on the `outside` study.
_LEAF_ROWS = 3
_FOLDS = 4

# Heuristics. A rule's score is multiplied by its handicap, so that one that leaves the observed values must earn it.
_HANDICAPS = {"value": 1.0, "nearest": 1.02, "residual": 1.5}
_CATEGORY_HANDICAPS = {"value": 1.0, "residual": 1.02}
_BLUR = 0.2  # the SD of the noise on a held-out prediction, as a share of its median absolute error
_FEWEST_DONORS_TO_SCORE = 2 * _FOLDS

# Sizes that bound the time and the saved size.
_MOST_FEATURES = 64
_INDEXED_LEVELS = 8
_TARGET_LEVELS = 32
_TREE_ROWS = 20_000
_SCORED_ROWS = 2000
_SCORED_DRAWS = 8


class DonorData(NamedTuple):
    """The observed rows of one column."""

    inputs: DonorInputs
    target: np.ndarray  # numbers, or level codes
    weights: np.ndarray  # all positive
    is_nominal: bool
    is_drawn: np.ndarray | None = None  # rows x features: whether the design has a draw there
    n_keys: int = 0  # the design's last features are the codes of so many keys. No correlation shows their worth


class DonorScore(NamedTuple):
    """How draws for held-out donors compare with their values. Each field is as `mean_powers` gives it."""

    to_truth: np.ndarray  # of |y - draw|
    between: np.ndarray  # of |draw - draw'|

    @property
    def energy(self) -> float:
        """The energy score, which is lower for better draws."""
        return float(self.to_truth[0] - self.between[0] / 2)


@dataclass(frozen=True)
class TreeDonorModel:
    """The settings of tree donors."""

    trees_per_fold: int = 4
    follows_predictions: bool = False  # whether a number must move with its index, as in a series that may drift
    rule: str | None = None  # None has the held-out donors choose it

    def draw_parameters(self, data: DonorData, rng: np.random.Generator) -> TreeDonors:
        """Grow random trees on the donors, and choose the rule.

        This is no posterior draw. For that, first multiply the weights by those of a Bayesian bootstrap.
        """
        return self.scored_parameters(data, rng)[0]

    def scored_parameters(self, data: DonorData, rng: np.random.Generator) -> tuple[TreeDonors, DonorScore]:
        """Return the parameters, and the held-out score of their rule."""
        order = np.argsort(data.target, kind="stable")
        inputs = data.inputs.take(order)
        values = data.target[order]
        weights = data.weights[order] / data.weights.mean()
        responses = _responses(values, data.is_nominal, rng)

        keys = np.arange(inputs.design.shape[1] - data.n_keys, inputs.design.shape[1])
        features = np.union1d(strongest_features(inputs.design, responses, _MOST_FEATURES), keys)
        index = fit_index(inputs.design[:, features], responses[:, :_INDEXED_LEVELS], weights, rng)
        if data.is_drawn is not None and not data.is_nominal:
            kept = rows_with_exact_inputs(inputs.design[:, features], data.is_drawn[order][:, features], values, index)
            if not kept.all():
                exact = DonorData(inputs.take(kept), values[kept], weights[kept], is_nominal=False, n_keys=data.n_keys)
                return self.scored_parameters(exact, rng)
        share = float(inputs.predictions is not None)
        if inputs.predictions is not None and not data.is_nominal:
            share = prediction_share(values, index.held_out[:, 0], inputs.predictions, weights)
        centres = index_of(index.held_out, inputs.predictions, share, data.is_nominal)
        blurred = centres
        if share and not data.is_nominal:  # a point model's leave-one-out predictions must not give the values away
            blurred = centres + _BLUR * np.median(np.abs(values - centres)) * rng.normal(size=len(values))
        design = split_features(inputs.design[:, features], index.held_out, blurred, data.is_nominal)

        can_score = self.rule is None and len(values) >= _FEWEST_DONORS_TO_SCORE
        folds = draw_folds(len(values), _FOLDS, rng) if can_score else np.full(len(values), -1)
        # One key may determine another, and then even a level of one row should have a leaf.
        is_lookup = data.is_nominal and data.n_keys and len(np.unique(values)) > _TARGET_LEVELS
        leaf_rows = 1 if is_lookup else _LEAF_ROWS
        trees, leaves = [], []
        for fold in np.tile(np.arange(_FOLDS), self.trees_per_fold):
            rows = subsample(np.flatnonzero(folds != fold), _TREE_ROWS, rng)
            tree = _grow(design[rows], responses[rows], weights[rows], leaf_rows, rng)
            trees.append(replace(PackedTree.of(tree), values=[]))
            leaves.append(tree.apply(design, check_input=False))

        members, node_sizes = _memberships(trees, leaves, np.full(len(values), -1))
        parameters = TreeDonors(
            values=values,
            weights=weights,
            centres=centres,
            scales=inputs.scales,
            is_nominal=data.is_nominal,
            prediction_share=share,
            features=features,
            coef=index.coef,
            intercept=index.intercept,
            trees=trees,
            members=members,
            node_sizes=node_sizes,
        )
        handicaps = self._handicaps(data)
        if not can_score:
            return replace(parameters, rule=next(iter(handicaps))), DonorScore(np.zeros(2), np.zeros(2))

        members, node_sizes = _memberships(trees, leaves, folds)
        without_folds = replace(parameters, members=members, node_sizes=node_sizes)
        scores = _score_rules(without_folds, design, folds, list(handicaps), rng)
        rule = min(handicaps, key=lambda rule: handicaps[rule] * scores[rule].energy)
        return replace(parameters, rule=rule), scores[rule]

    def _handicaps(self, data: DonorData) -> dict[str, float]:
        """Return the rules that may be chosen. The first wins a tie."""
        if self.rule:
            return {self.rule: 1.0}
        if data.is_nominal:
            return {"value": 1.0} if data.inputs.predictions is None else _CATEGORY_HANDICAPS
        if self.follows_predictions:
            return {rule: handicap for rule, handicap in _HANDICAPS.items() if rule != "value"}
        return _HANDICAPS


def distances(first: np.ndarray, second: np.ndarray, is_nominal: bool) -> np.ndarray:
    """Return the absolute differences of numbers, or for level codes 1 where they differ."""
    return (first != second).astype(float) if is_nominal else np.abs(first - second)


def mean_powers(differences: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """Return the mean and the mean square of differences, which come as draws x rows. The weights are by row."""
    return np.average([differences.mean(axis=0), (differences**2).mean(axis=0)], axis=1, weights=weights)


def _responses(values: np.ndarray, is_nominal: bool, rng: np.random.Generator) -> np.ndarray:
    """Return what the trees are to predict, as rows x outputs: a number, or its levels' indicators.

    The indicators of many levels are projected on a few random directions, which keeps every level apart.
    """
    if not is_nominal:
        return values[:, None]
    levels, level_of_row = np.unique(values, return_inverse=True)
    if len(levels) <= _TARGET_LEVELS:
        return np.eye(len(levels))[level_of_row]
    return rng.normal(size=(len(levels), _INDEXED_LEVELS))[level_of_row]


def _grow(
    design: np.ndarray, responses: np.ndarray, weights: np.ndarray, leaf_rows: int, rng: np.random.Generator
) -> Any:
    """Grow one tree. A leaf must also weigh as much as a few rows of the typical weight, sum(w^2) / sum(w)."""
    from sklearn import config_context
    from sklearn.tree import ExtraTreeRegressor

    typical_share = weights @ weights / weights.sum() ** 2
    tree = ExtraTreeRegressor(
        min_samples_leaf=leaf_rows,
        min_weight_fraction_leaf=min(0.5, (leaf_rows - 1) * typical_share),
        max_features=min(design.shape[1], SPLIT_CANDIDATES),
        random_state=int(rng.integers(2**31)),
    )
    with config_context(skip_parameter_validation=True):
        return tree.fit(design, responses, weights, check_input=False)


def _memberships(trees: list[PackedTree], leaves: list[np.ndarray], folds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return `members` and `node_sizes`, from each donor's leaf in each tree. A tree leaves out its fold's donors."""
    members, node_sizes = [], []
    for tree_index, (tree, leaf_of_donor) in enumerate(zip(trees, leaves, strict=True)):
        donors = np.flatnonzero(folds != tree_index % _FOLDS)
        members.append(donors[np.argsort(leaf_of_donor[donors], kind="stable")])
        node_sizes.append(np.bincount(leaf_of_donor[donors], minlength=len(tree.feature)))
    dtype = np.min_scalar_type(len(folds))
    return np.concatenate(members).astype(dtype), np.concatenate(node_sizes).astype(dtype)


def _score_rules(
    parameters: TreeDonors, design: np.ndarray, folds: np.ndarray, rules: list[str], rng: np.random.Generator
) -> dict[str, DonorScore]:
    """Score each rule by draws for some donors from the trees that left out their folds."""
    scored = subsample(np.arange(len(folds)), _SCORED_ROWS, rng)
    rows = np.tile(scored, _SCORED_DRAWS)
    tree_indices = folds[rows] + _FOLDS * rng.integers(len(parameters.trees) // _FOLDS, size=len(rows))
    donors = parameters.pick(design[rows], tree_indices, rng.random(len(rows)))
    shares = parameters.weights[scored] / parameters.weights[scored].sum()

    def score(rule: str) -> DonorScore:
        ruled = replace(parameters, rule=rule)
        draws = np.empty(len(rows))
        for fold in range(_FOLDS):  # a row's own value must not be among those that are nearest
            in_fold = folds[rows] == fold
            scales = None if parameters.scales is None else parameters.scales[rows[in_fold]]
            support = parameters.values[folds != fold]
            draws[in_fold] = ruled.fills(donors[in_fold], parameters.centres[rows[in_fold]], scales, support)
        by_row = draws.reshape(_SCORED_DRAWS, -1)
        to_truth = distances(by_row, parameters.values[scored], parameters.is_nominal)
        between = distances(by_row, np.roll(by_row, 1, axis=0), parameters.is_nominal)
        return DonorScore(mean_powers(to_truth, shares), mean_powers(between, shares))

    return {rule: score(rule) for rule in rules}
