"""The ensemble of Gaussian mixtures in a flexible joint model: which features it covers, and its fit in folds.

Each fold has one or two mixtures, which start from k-means and make some steps of EM without that fold. In that state
they predict the fold's rows. After one more step on all the rows, they are the ensemble that predicts new rows.
The whole scheme is our heuristic, as are its constants.
"""

from typing import NamedTuple

import numpy as np

from ...numerics.arcsinh import ArcsinhTransform
from ...numerics.linalg import mean_and_scatter
from ...numerics.subsampling import mean_one
from ...numerics.threads import parallel_map
from .gaussian import IncompleteDesign
from .mixture import GaussianMixture
from .model import JointModel


class _MixtureKind(NamedTuple):
    transformed: bool  # whether it is fitted on the arcsinh scale
    rows_per_component: int


_KINDS = (
    _MixtureKind(transformed=True, rows_per_component=50),
    _MixtureKind(transformed=False, rows_per_component=120),
)
_MAX_FEATURES = 24
_MAX_COLUMN_WIDTH = 8  # a category with more indicators is left to the Gaussian
_MIN_ROWS_PER_FEATURE = 10  # under which a mixture is no better than one Gaussian
_MIN_COMPONENTS = 2
_STEPS_WITHOUT_FOLD = 6
_NUMERIC_VARIANCE_FLOOR = 1e-3
_INDICATOR_VARIANCE_FLOOR = 0.1
_SD_FLOOR = 1e-6  # keeps the correlations of a constant feature finite. A guard, not tuned

# These bound the work: every row is scored under every component, and a long table has other good models.
_MAX_ROWS_FOR_BOTH_KINDS = 30_000
_COMPONENT_BUDGET = 2_000_000  # the table's rows times a mixture's components
_COMPONENT_LIMIT_RANGE = (12, 64)  # of the limit that this budget sets
_MIN_PARALLEL_ROWS = 500


class FoldMixtures(NamedTuple):
    """The mixtures of an ensemble in their two states."""

    without_fold: list[list[GaussianMixture]]  # for each fold, those that never saw it
    on_all_rows: list[GaussianMixture]


def choose_mixture_features(joint: JointModel, gram: np.ndarray, holes: np.ndarray) -> np.ndarray:
    """Return the features for the mixtures, as sorted indices into the Gaussian's, given its Gram matrix and its holes.

    They are whole columns: the incomplete numeric ones, and then those most correlated with any of these. The result is
    empty if there are no incomplete numeric columns, or too many.
    """
    column_of_feature = joint.column_of_feature
    max_features = min(_MAX_FEATURES, len(holes) // _MIN_ROWS_PER_FEATURE)
    is_target = holes.any(axis=0) & (joint.levels[column_of_feature] == 0)
    if not 0 < is_target.sum() <= max_features:
        return np.empty(0, dtype=int)

    _, scatter = mean_and_scatter(gram)
    scales = np.sqrt(np.maximum(scatter.diagonal(), 0)) + _SD_FLOOR
    priorities = np.abs(scatter[is_target] / scales[is_target, None] / scales).max(axis=0)
    priorities[is_target] += 1  # above any absolute correlation
    ranked_features = np.argsort(-priorities.round(9), kind="stable")  # rounded, so that rounding errors do not decide
    ranked_columns = dict.fromkeys(column_of_feature[ranked_features].tolist())

    chosen: list[int] = []
    for column in ranked_columns:
        if joint.layout.widths[column] <= min(max_features - len(chosen), _MAX_COLUMN_WIDTH):
            chosen += np.flatnonzero(column_of_feature == column).tolist()
    return np.sort(chosen)


def fit_mixtures(
    joint: JointModel,
    design: np.ndarray,
    holes: np.ndarray,
    weights: np.ndarray,
    folds: np.ndarray,
    *,
    n_folds: int,
    n_table_rows: int,
    n_joint_models: int,
    seed: int,
) -> FoldMixtures:
    """Fit the mixtures of `joint.mixture_features` to a sample's design and holes, both rows x the Gaussian's features.

    The work is bounded by the size of the whole table, and shared among the table's `n_joint_models`.
    """
    features = joint.mixture_features
    filled = _filled_by_gaussian(joint, design, holes)
    mixture_holes = holes[:, features]
    is_indicator = joint.levels[joint.column_of_feature[features]] > 0
    transform = ArcsinhTransform.of(filled, mixture_holes, unchanged=is_indicator)
    variance_floors = np.where(is_indicator, _INDICATOR_VARIANCE_FLOOR, _NUMERIC_VARIANCE_FLOOR)

    kinds = _KINDS if n_table_rows * n_joint_models <= _MAX_ROWS_FOR_BOTH_KINDS else _KINDS[:1]
    max_components = np.clip(_COMPONENT_BUDGET // (n_table_rows * n_joint_models**2), *_COMPONENT_LIMIT_RANGE)
    members = [(fold, kind) for fold in range(n_folds) for kind in kinds]

    def fit_member(index: int) -> tuple[GaussianMixture, GaussianMixture]:
        fold, kind = members[index]
        train = folds != fold
        train_filled = filled[train]
        train_holes = mixture_holes[train]
        train_weights = mean_one(weights[train])

        without_fold = GaussianMixture.from_kmeans(
            train_filled,
            train_weights,
            variance_floors,
            n_components=int(np.clip(len(filled) // kind.rows_per_component, _MIN_COMPONENTS, max_components)),
            transform=transform if kind.transformed else None,
            rng=np.random.default_rng([seed, index]),
        )
        for _ in range(_STEPS_WITHOUT_FOLD):
            without_fold = without_fold.after_em_step(train_filled, train_holes, train_weights, variance_floors)
        return without_fold, without_fold.after_em_step(filled, mixture_holes, weights, variance_floors)

    fitted = parallel_map(fit_member, range(len(members)), worthwhile=len(filled) > _MIN_PARALLEL_ROWS, share=0.2)
    mixtures = FoldMixtures(without_fold=[[] for _ in range(n_folds)], on_all_rows=[])
    for (fold, _), (without_fold, on_all_rows) in zip(members, fitted, strict=True):
        mixtures.without_fold[fold].append(without_fold)
        mixtures.on_all_rows.append(on_all_rows)
    return mixtures


def _filled_by_gaussian(joint: JointModel, design: np.ndarray, holes: np.ndarray) -> np.ndarray:
    """Return a copy of the mixtures' features in C order, with the Gaussian's conditional means in their holes."""
    incomplete = IncompleteDesign.of(design.copy(order="F"), holes)
    joint.gaussian.complete(incomplete)
    return np.ascontiguousarray(incomplete.design[:, joint.mixture_features])
