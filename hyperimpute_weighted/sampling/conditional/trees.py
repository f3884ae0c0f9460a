"""Tree donors as a conditional model of the Gibbs sampler, and the test of whether they beat a column's regression.

`tree_donors` describes the draw. At each Gibbs step the trees are grown anew. A donor's weight is its row weight times
its importance weight times an Exp(1) draw. The last is the Bayesian bootstrap (Rubin, 1981), which stands in for a draw
of parameters. Rows are drawn independently of each other, as Rubin's rules need.

Trees follow ties, clusters and interactions that no regression has terms for. They are taken where their held-out draws
are the better ones. They cannot extrapolate, which biases an analysis, so under a shift they must be clearly better.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...numerics.subsampling import draw_folds, subsample
from ...weights.balance import effective_size
from ...weights.odds import LIGHT_CLIP
from ...weights.weighting import clip_limits, tempered
from ..result import ColumnRecord
from .base import ConditionalModel, RegressionData
from .support import ObservedValues, within_limits
from .tree_donor_draws import DonorInputs, TreeDonors
from .tree_donors import DonorData, TreeDonorModel, distances

# Heuristics.
_MIN_ROWS = 40
_MIN_EFFECTIVE_SHARE = 0.25  # of the training rows, that the importance weights must leave
_GAMMAS = (1.0, 0.75, 0.5, 0.25, 0.0)  # tried in turn
_FOLDS = 4
_SCORED_DRAWS = 24
_STANDARD_ERRORS_UNDER_SHIFT = 2.0  # by which the trees' score must then be the lower

# Sizes that bound the time.
_MAX_SCORED_ROWS = 2000
_MAX_DONORS = 50_000


@dataclass(frozen=True)
class TreeParameters:
    """One draw of the trees, with the rows to impute."""

    donors: TreeDonors
    inputs: DonorInputs
    values: ObservedValues | None  # of a number: they give its draws a grid and limits

    def draw(self, n_draws: int, rng: np.random.Generator) -> np.ndarray:
        """Draw a tree for each row, and a donor from the row's leaf."""
        return self.draw_with_donors(n_draws, rng)[0]

    def draw_with_donors(self, n_draws: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return the draws, and the index of each one's donor."""
        trees = self.donors
        design, centres = trees.tree_design(self.inputs)
        rows = np.tile(np.arange(len(design)), n_draws)
        donors = trees.pick(design[rows], rng.integers(len(trees.trees), size=len(rows)), rng.random(len(rows)))
        draws = trees.fills(donors, centres[rows], None, trees.values)
        if self.values and trees.rule == "residual":
            draws = np.clip(self.values.rounded(draws), *self.values.limits(abrupt=(True, True)))
        return draws.reshape(n_draws, -1), donors.reshape(n_draws, -1)


@dataclass(frozen=True)
class TreeModel:
    """The conditional model that draws from tree donors. All its versions are the same."""

    values: ObservedValues | None  # None for a category
    rule: str | None = None  # as in `tree_donors`. None chooses it at each step

    @classmethod
    def of(cls, data: RegressionData, values: ObservedValues | None, rng: np.random.Generator) -> "TreeModel":
        """Return the model with the rule that suits these data."""
        return cls(values, cls(values).grow(data, rng).donors.rule)

    def draw_parameters(self, data: RegressionData, version: int, rng: np.random.Generator) -> TreeParameters:
        """Grow the trees under a Bayesian bootstrap."""
        return self.grow(replace(data, weights=data.weights * rng.exponential(size=len(data.weights))), rng)

    def record(self, feature_names: list[str]) -> ColumnRecord:
        return ColumnRecord(("trees",))

    def grow(self, data: RegressionData, rng: np.random.Generator) -> TreeParameters:
        """Grow the trees on the training rows, under their weights times their importance weights."""
        rows = np.sort(subsample(data.training_rows(), _MAX_DONORS, rng))
        weights = data.weights[rows] * importance_weights(data, rows)
        donors = DonorData(_inputs(data, rows), data.target[rows], weights, is_nominal=self.values is None)
        grown = TreeDonorModel(trees_per_fold=1, rule=self.rule).draw_parameters(donors, rng)
        return TreeParameters(grown, _inputs(data, data.rows_to_impute), self.values)


def trees_if_better(
    data: RegressionData, regression: ConditionalModel, values: ObservedValues | None, rng: np.random.Generator
) -> TreeModel | None:
    """Return tree donors if their cross-validated energy score is below that of the `regression`.

    Rows count by their importance weights, so that the scores are those of the rows to impute.
    """
    rows = data.training_rows()
    if len(rows) < _MIN_ROWS or (values and not within_limits(values.distinct, values.limits()).all()):
        return None
    trees = TreeModel.of(data, values, rng)

    folds = draw_folds(len(rows), _FOLDS, rng)
    is_scored = np.zeros(len(rows), dtype=bool)
    gains = np.zeros(len(rows))
    for fold in range(_FOLDS):
        in_fold = subsample(np.flatnonzero(folds == fold), _MAX_SCORED_ROWS, rng)
        weights = data.weights.copy()
        weights[rows[in_fold]] = 0
        held_out = replace(data, weights=weights, rows_to_impute=rows[in_fold])
        truth, is_nominal = data.target[rows[in_fold]], values is None
        draws = regression.draw_parameters(held_out, 0, rng).draw(_SCORED_DRAWS, rng)
        regression_scores = _energy_scores(draws, np.arange(_SCORED_DRAWS)[:, None], truth, is_nominal)
        draws, donors = trees.draw_parameters(held_out, 0, rng).draw_with_donors(_SCORED_DRAWS, rng)
        tree_scores = _energy_scores(draws, donors, truth, is_nominal)
        gains[in_fold] = regression_scores - tree_scores
        is_scored[in_fold] = True
        if is_scored.sum() >= _MAX_SCORED_ROWS:
            break

    shares = data.weights[rows] * importance_weights(data, rows) * is_scored
    shares /= shares.sum()
    gain = shares @ gains
    standard_error = np.linalg.norm(shares * (gains - gain))
    margin = 0.0 if data.inputs.log_odds is None else _STANDARD_ERRORS_UNDER_SHIFT * standard_error
    return trees if gain > margin else None


def importance_weights(data: RegressionData, rows: np.ndarray) -> np.ndarray:
    """Return the rows' odds of being missing, lightly clipped, and tempered until they leave enough effective rows."""
    if data.inputs.log_odds is None:
        return np.ones(len(rows))
    log_odds = data.inputs.log_odds[rows]
    log_odds = np.clip(log_odds, *clip_limits(log_odds, LIGHT_CLIP))
    candidates = (tempered(log_odds, gamma) for gamma in _GAMMAS)
    return next(weights for weights in candidates if effective_size(weights) >= _MIN_EFFECTIVE_SHARE * len(rows))


def _inputs(data: RegressionData, rows: np.ndarray) -> DonorInputs:
    return DonorInputs(np.hstack([data.inputs.base[rows], data.inputs.sparse[rows]]))


def _energy_scores(draws: np.ndarray, sources: np.ndarray, truth: np.ndarray, is_nominal: bool) -> np.ndarray:
    """Return each row's E|y - draw| - E|draw - draw'| / 2 (Gneiting and Raftery, 2007), from draws x rows.

    The second term takes only pairs from different `sources`, which makes the score fair (Ferro, 2014): it is that of
    the distribution that a leaf's few donors are a sample of.
    """
    is_pair = sources[:, None] != sources
    between = (distances(draws[:, None], draws, is_nominal) * is_pair).sum(axis=(0, 1))
    return distances(draws, truth, is_nominal).mean(axis=0) - between / np.maximum(2 * is_pair.sum(axis=(0, 1)), 1)
