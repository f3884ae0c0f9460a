"""The cross-fitting of a joint model: one model of all the rows, and for each fold one that never saw it.

A column's model is trained on observed rows whose other holes the joint model has filled. Had that joint model seen
those rows, their fills would be better than a new row's, and the column's model would trust them too much. The steps:

1. Give every row of the table a fold, and draw a sample of bounded size.
2. Fit the Gaussian to the sample (`gaussian_fit`).
3. For a flexible imputer, fit mixtures of Gaussians to a few of the features (`mixture_fit`).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...numerics.completed import Completed
from ...numerics.matrix import Matrix, take_rows
from ...numerics.subsampling import draw_folds, mean_one
from ...numerics.threads import parallel_map
from .gaussian import IncompleteDesign
from .gaussian_fit import fit_gaussian
from .mixture import GaussianMixture
from .mixture_fit import choose_mixture_features, fit_mixtures
from .model import JointModel, zero_filled_design

_N_FOLDS = 3  # a heuristic

# Heuristics that bound the work.
_SAMPLE_ROWS = 12_000
_MIN_OBSERVED_ROWS = 1500  # of a column that is seldom observed, which the sample holds whatever its size
_CONVERGENCE_ROWS = 1000  # on whose fills a further step is measured
_RESIDUAL_ROWS = 2000
_FOLD_PERIOD = 100_003  # after which the folds of a long table repeat. A prime, so as not to follow a cycle in the rows
_MIN_PARALLEL_CELLS = 50_000


class GaussianResiduals(NamedTuple):
    """Some rows of a table, and how the Gaussian that never saw them predicts some features from the rest of each."""

    rows: np.ndarray
    residuals: np.ndarray  # rows x features, over the SDs
    sds: np.ndarray  # rows x features
    weights: np.ndarray


class JointModelFit:
    """A joint model of some columns (`joint`), with the folds' models and what a further step of EM needs."""

    def __init__(
        self,
        table: Matrix,
        row_weights: np.ndarray | None,
        columns: np.ndarray,
        flexible: bool,
        seed: int,
        n_joint_models: int = 1,
    ) -> None:
        """Fit the model, with mixtures if it is to be `flexible`.

        `n_joint_models` is how many such models the table has, which share the work that its mixtures may take.
        """
        rng = np.random.default_rng(seed)
        self._table_folds = _draw_table_folds(table, rng)

        # `rows` is the sample, as indices into the table. The weights, design, holes and folds below are its.
        self.rows, self._weights = _draw_sample(table.holes, columns, row_weights, rng)
        features = table.layout.features(columns)
        self._design, self._holes = zero_filled_design(table.take(self.rows), features)
        self._folds = self._table_folds[self.rows]

        column_of_feature = table.layout.column_of_feature[features]
        self._gaussian_fit = fit_gaussian(self._design, self._holes, self._weights, self._folds, column_of_feature)
        self.joint = JointModel(table.layout.levels, columns, self._gaussian_fit.gaussian(), self._gaussian_fit.penalty)

        self._fold_mixtures: list[list[GaussianMixture]] = [[] for _ in range(_N_FOLDS)]
        if flexible and self._holes.any():
            self._add_mixtures(n_joint_models, seed)
        self._fold_models = self._models_without_each_fold()

    def step(self) -> float:
        """Make one more step of the Gaussian's EM, and return the median absolute change of its fills."""
        fills_before = self._some_fills()
        self._gaussian_fit.em.step(self._gaussian_fit.penalty)
        self.joint = replace(self.joint, gaussian=self._gaussian_fit.gaussian())
        self._fold_models = self._models_without_each_fold()
        if not len(fills_before):
            return 0.0
        return float(np.median(np.abs(self._some_fills() - fills_before)))

    def held_out(self, part: Matrix, rows: np.ndarray, column: int, hidden: np.ndarray) -> Completed:
        """Return `JointModel.complete_without` for some rows, each completed by the model that never saw it.

        `part` is the given `rows` of the table, and `hidden` is a mask of its shape.
        """
        indices_by_fold = [np.flatnonzero(self._table_folds[rows] == fold) for fold in range(_N_FOLDS)]
        nonempty_folds = [fold for fold, indices in enumerate(indices_by_fold) if len(indices)]

        def complete_fold(fold: int) -> Completed:
            indices = indices_by_fold[fold]
            return self._fold_models[fold].complete_without(part.take(indices), column, hidden[indices])

        is_costly = bool(self.joint.mixtures) or hidden.size > _MIN_PARALLEL_CELLS
        pieces = parallel_map(complete_fold, nonempty_folds, worthwhile=is_costly)
        original_order = np.argsort(np.concatenate(indices_by_fold))

        def reassemble(by_fold: list[np.ndarray]) -> np.ndarray:
            stacked = np.concatenate([array.T for array in by_fold], axis=-1).T
            return take_rows(stacked, original_order)

        values = reassemble([piece.values for piece in pieces])
        return Completed(
            values=values,
            holes=reassemble([piece.holes for piece in pieces]),
            layout=part.layout,
            one_hot=reassemble([piece.one_hot for piece in pieces]) if len(part.layout.categories) else values,
            joint_mean=reassemble([piece.joint_mean for piece in pieces]),
            conditional_sd=reassemble([piece.conditional_sd for piece in pieces]),
            unmasked=part,
            blocks=part.blocks,
        )

    def standardised_residuals(self, features: np.ndarray) -> GaussianResiduals:
        """Return `Gaussian.standardised_residuals` for some sampled rows, each from the Gaussian that never saw it."""
        stride = 1 + len(self.rows) // _RESIDUAL_ROWS
        by_fold = []
        for fold, model in enumerate(self._fold_models):
            rows = np.flatnonzero(self._folds == fold)[::stride]
            incomplete = IncompleteDesign.of(self._design[rows], self._holes[rows])
            residuals, sds = model.gaussian.standardised_residuals(incomplete, features)
            by_fold.append((self.rows[rows], residuals, sds, self._weights[rows]))
        return GaussianResiduals(*map(np.concatenate, zip(*by_fold, strict=True)))

    def _add_mixtures(self, n_joint_models: int, seed: int) -> None:
        """Give the joint model and each fold their mixtures, if at least two features suit them."""
        features = choose_mixture_features(self.joint, self._gaussian_fit.em.gram, self._holes)
        if len(features) < 2:
            return
        joint = replace(self.joint, mixture_features=features)
        mixtures = fit_mixtures(
            joint,
            self._design,
            self._holes,
            self._weights,
            self._folds,
            n_folds=_N_FOLDS,
            n_table_rows=len(self._table_folds),
            n_joint_models=n_joint_models,
            seed=seed,
        )
        self.joint = replace(joint, mixtures=mixtures.on_all_rows)
        self._fold_mixtures = mixtures.without_fold

    def _models_without_each_fold(self) -> list[JointModel]:
        return [
            replace(self.joint, gaussian=self._gaussian_fit.gaussian_without(fold), mixtures=mixtures)
            for fold, mixtures in enumerate(self._fold_mixtures)
        ]

    def _some_fills(self) -> np.ndarray:
        """Return the Gaussian's fills in a fixed, evenly spaced subset of the sample's incomplete rows."""
        incomplete_rows = np.flatnonzero(self._holes.any(axis=1))
        stride = 1 + len(incomplete_rows) // _CONVERGENCE_ROWS
        rows = incomplete_rows[::stride]
        holes = self._holes[rows]
        incomplete = IncompleteDesign.of(self._design[rows], holes)
        self.joint.gaussian.complete(incomplete)
        return incomplete.design[holes]


def _draw_table_folds(table: Matrix, rng: np.random.Generator) -> np.ndarray:
    """Return a fold for every row of the table. The rows of a block share one."""
    # Drawn for a table with blocks too, since what a seed gives afterwards depends on this draw.
    one_period = draw_folds(min(len(table), _FOLD_PERIOD), _N_FOLDS, rng).astype(np.int8)
    if table.blocks is not None:
        return table.folds(np.arange(len(table)), _N_FOLDS, rng)
    return np.resize(one_period, len(table))


def _draw_sample(
    holes: np.ndarray, columns: np.ndarray, row_weights: np.ndarray | None, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return a sample of rows, and weights of mean 1 under which they stand for the table.

    A long table is Poisson sampled, with a higher probability for the rows that have a seldom observed column. Each
    row's weight is divided by its probability (Horvitz and Thompson, 1952).
    """
    rows = np.arange(len(holes)) if row_weights is None else np.flatnonzero(row_weights)
    weights = np.ones(len(rows)) if row_weights is None else row_weights[rows]
    if len(rows) <= _SAMPLE_ROWS:
        return rows, mean_one(weights)

    base_probability = _SAMPLE_ROWS / len(rows)
    probabilities = np.full(len(holes), base_probability)
    for column in columns:
        n_observed = len(holes) - int(np.count_nonzero(holes[:, column]))
        needed_share = _MIN_OBSERVED_ROWS / max(n_observed, 1)
        if needed_share > base_probability:
            np.maximum(probabilities, min(needed_share, 1.0), out=probabilities, where=~holes[:, column])
    kept = np.flatnonzero(rng.random(len(rows)) < probabilities[rows])
    sampled_rows = rows[kept]
    return sampled_rows, mean_one(weights[kept] / probabilities[sampled_rows])
