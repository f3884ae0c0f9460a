"""A mixture of Gaussians for the row, fitted by EM on incomplete rows (Ghahramani and Jordan, 1994).

It predicts any cell from any others, and can follow curves and clusters that one Gaussian cannot. A hole's mean is the
components' conditional means, averaged under their responsibilities: the posterior probabilities of the components
given the row's observed cells. Three heuristics of ours depart from plain EM. Responsibilities come from Student's t
densities, they are flattened for prediction, and each covariance is shrunk toward the pooled one.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...numerics.arcsinh import ArcsinhTransform
from ...numerics.conditioning import ConditionalNormals, conditionals, group_by_pattern
from ...numerics.subsampling import slices
from ...state import saved

# Heuristics.
_PRIOR_ROWS = 3.0  # the weight of the pooled covariance in each component's
_PREDICTION_POWER = 0.8  # of the responsibilities: components overlap more than their fit says
_T_DEGREES_OF_FREEDOM = 6.0  # heavy tails, so that a far row is not handed to one component
_MIN_COMPONENT_ROWS = 0.5  # a component with less weight is dropped
_KMEANS_ROUNDS = 4
_LOG_SCALE_SD = 0.5  # of the random scales of the features in k-means

# Guards, not tuned.
_JITTER_PER_FEATURE = 1e-6  # a share of each variance, which outweighs the rounding to single precision
_MIN_LOG_RESPONSIBILITY = -60  # relative to the likeliest component

# These bound the memory and the work.
_BATCH_CELLS = 1 << 19  # rows x features x components
_MIN_BATCH_ROWS = 64
_MIN_RESPONSIBILITY = 1e-4  # under which a row's cells are left out of a component's Gram matrix


class _DensityTerms(NamedTuple):
    """What the components' densities need, with the components on the last axis. P is a component's precision."""

    precisions: np.ndarray  # features x features x components
    precision_times_mean: np.ndarray  # P mean: features x components
    mean_quadratic: np.ndarray  # mean' P mean
    log_constants: np.ndarray  # 2 log(share) - log det(covariance)


@saved("gaussian-mixture", packed_covariances="packed", transform="warp")
@dataclass
class GaussianMixture:
    """A fitted mixture. Its methods take a design of rows x features, with any numbers in its holes, and their mask."""

    log_shares: np.ndarray  # of the mixing proportions
    means: np.ndarray  # components x features
    packed_covariances: np.ndarray  # components x the upper triangle, in single precision
    transform: ArcsinhTransform | None = None  # to the scale on which the components are Gaussian

    @classmethod
    def from_grams(
        cls, grams: np.ndarray, variance_floors: np.ndarray, transform: ArcsinhTransform | None
    ) -> "GaussianMixture":
        """Estimate the mixture from each component's Gram matrix [X 1]' W [X 1]. This is the M-step.

        A component with weight n and scatter matrix S gets the covariance (S + n0 V) / (n + n0). V is the pooled
        covariance plus `variance_floors` on its diagonal, and n0 the weight of that prior in rows.
        """
        all_sizes = grams[:, -1, -1]
        grams = grams[all_sizes >= min(_MIN_COMPONENT_ROWS, all_sizes.max())]
        sizes = grams[:, -1, -1]
        means = grams[:, -1, :-1] / sizes[:, None]
        scatters = grams[:, :-1, :-1] - means[:, :, None] * grams[:, -1:, :-1]

        pooled = scatters.sum(axis=0) / sizes.sum()
        pooled[np.diag_indices_from(pooled)] += variance_floors
        covariances = (scatters + _PRIOR_ROWS * pooled) / (sizes + _PRIOR_ROWS)[:, None, None]

        upper_rows, upper_columns = np.triu_indices(means.shape[1])
        packed_covariances = covariances[:, upper_rows, upper_columns].astype(np.float32)
        return cls(np.log(sizes / sizes.sum()), means, packed_covariances, transform)

    @classmethod
    def from_kmeans(
        cls,
        filled: np.ndarray,
        weights: np.ndarray,
        variance_floors: np.ndarray,
        n_components: int,
        transform: ArcsinhTransform | None,
        rng: np.random.Generator,
    ) -> "GaussianMixture":
        """Return a start for EM, with one component for each k-means cluster of a design whose holes are filled."""
        if transform is not None:
            filled = transform.forward(filled)
        clusters = _random_kmeans(filled, n_components, rng)
        with_ones = np.column_stack([filled, np.ones(len(filled))])
        grams = np.array([(with_ones[rows].T * weights[rows]) @ with_ones[rows] for rows in clusters])
        return cls.from_grams(grams, variance_floors, transform)

    def moments(self, design: np.ndarray, holes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the conditional mean and mean square of every hole, each as rows x features with 0 elsewhere.

        With responsibilities r, and the components' conditional means m and variances v on the design's scale,
        E[x] = sum(r m) and E[x^2] = sum(r (m^2 + v)).
        """
        means = np.zeros(design.shape)
        mean_squares = np.zeros(design.shape)
        if self.transform is not None:
            design = self.transform.forward(design)
        for batch in self._batches(len(design)):
            responsibilities, by_group = self._condition(design[batch], holes[batch], _PREDICTION_POWER)
            for conditional in by_group:
                cells = (conditional.rows + batch.start, conditional.hole_indices)
                fills = design[cells][..., None] - conditional.moves  # holes x rows x components
                variances = conditional.variances
                if self.transform is not None:
                    features = conditional.hole_indices[..., None]
                    fills, variances = self.transform.inverse_moments(fills, variances, features)
                group_responsibilities = responsibilities[conditional.rows]
                means[cells] = np.einsum("irg,rg->ir", fills, group_responsibilities)
                mean_squares[cells] = np.einsum("irg,rg->ir", fills * fills + variances, group_responsibilities)
        return means, mean_squares

    def after_em_step(
        self, design: np.ndarray, holes: np.ndarray, weights: np.ndarray, variance_floors: np.ndarray
    ) -> "GaussianMixture":
        """Return the mixture after one step of EM on these weighted rows."""
        if self.transform is not None:
            design = self.transform.forward(design)
        return self.from_grams(self._expected_grams(design, holes, weights), variance_floors, self.transform)

    def _expected_grams(self, design: np.ndarray, holes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return each component's expected Gram matrix, for a design on the transformed scale. This is the E-step.

        It is the sum over the rows of weight * responsibility * (x_hat x_hat' + C), where x_hat is the row with the
        component's conditional means and a last 1, and C is the component's conditional covariance of the holes.
        """
        n_components, n_features = self.means.shape
        grams = np.zeros((n_components, n_features + 1, n_features + 1))
        covariances = np.zeros((n_features, n_features, n_components))
        for batch in self._batches(len(design)):
            responsibilities, by_group = self._condition(design[batch], holes[batch], power=1.0)
            component_weights = responsibilities * weights[batch, None]
            filled = np.ones((len(component_weights), n_features + 1, n_components))
            filled[:, :-1] = design[batch, :, None]
            for conditional in by_group:
                filled[conditional.rows, conditional.hole_indices] -= conditional.moves
                conditional.add_covariances(component_weights[conditional.rows], covariances)
            for component, row_weights in enumerate(component_weights.T):
                rows = np.flatnonzero(row_weights > _MIN_RESPONSIBILITY * weights[batch])
                cells = filled[rows, :, component]
                grams[component] += (cells.T * row_weights[rows]) @ cells
        grams[:, :-1, :-1] += covariances.transpose(2, 0, 1)
        return grams

    def _condition(
        self, design: np.ndarray, holes: np.ndarray, power: float
    ) -> tuple[np.ndarray, list[ConditionalNormals]]:
        """Return the responsibilities, as rows x components, and the holes' distributions under every component.

        For a row with holes h and p observed cells o, a responsibility is proportional to

            (share * det(covariance[o, o])^(-1/2) * (1 + d / df)^(-(df + p) / 2))^power.

        With g = P (x - mean), the squared Mahalanobis distance of the observed cells is
        d = (x - mean)' g - g[h]' inv(P[h, h]) g[h], and det(covariance[o, o]) = det(covariance) det(P[h, h]).
        """
        terms = self._density_terms
        n_components, n_features = self.means.shape
        gradients = (design @ terms.precisions.reshape(n_features, -1)).reshape(len(design), n_features, n_components)
        gradients -= terms.precision_times_mean
        by_group = list(conditionals(group_by_pattern(holes, n_components), terms.precisions, gradients))

        distances = (design[:, None] @ gradients)[:, 0] - design @ terms.precision_times_mean + terms.mean_quadratic
        twice_log_posterior = np.zeros_like(distances)
        for conditional in by_group:
            distances[conditional.rows] -= np.einsum("irg,irg->rg", conditional.gradients, conditional.moves)
            twice_log_posterior[conditional.rows] -= conditional.log_dets

        df = _T_DEGREES_OF_FREEDOM
        n_observed = (~holes).sum(axis=1)
        t_kernels = (df + n_observed)[:, None] * np.log1p(np.maximum(distances, 0) / df)
        twice_log_posterior += terms.log_constants - t_kernels
        twice_log_posterior -= twice_log_posterior.max(axis=1, keepdims=True)
        posterior = np.exp(np.maximum(twice_log_posterior * (power / 2), _MIN_LOG_RESPONSIBILITY))
        return posterior / posterior.sum(axis=1, keepdims=True), by_group

    @cached_property
    def _density_terms(self) -> _DensityTerms:
        n_components, n_features = self.means.shape
        upper_rows, upper_columns = np.triu_indices(n_features)
        covariances = np.empty((n_components, n_features, n_features))
        covariances[:, upper_rows, upper_columns] = self.packed_covariances
        covariances[:, upper_columns, upper_rows] = self.packed_covariances
        diagonal = np.arange(n_features)
        covariances[:, diagonal, diagonal] *= 1 + _JITTER_PER_FEATURE * n_features

        precisions = np.linalg.inv(covariances)
        precision_times_mean = np.einsum("gij,gj->ig", precisions, self.means)
        _, log_dets = np.linalg.slogdet(covariances)
        return _DensityTerms(
            precisions=np.ascontiguousarray(precisions.transpose(1, 2, 0)),
            precision_times_mean=precision_times_mean,
            mean_quadratic=(precision_times_mean * self.means.T).sum(axis=0),
            log_constants=2 * self.log_shares - log_dets,
        )

    def _batches(self, n_rows: int) -> list[slice]:
        return slices(n_rows, max(_MIN_BATCH_ROWS, _BATCH_CELLS // self.means.size))


def _random_kmeans(filled: np.ndarray, n_clusters: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Return the rows of each cluster after a few rounds of k-means (Lloyd, 1982). Empty clusters are dropped.

    The features are rescaled at random, so that each mixture cuts the rows another way. An arcsinh damps outliers.
    """
    scales = np.exp(_LOG_SCALE_SD * rng.normal(size=filled.shape[1]))
    points = np.arcsinh(filled) * scales
    centres = points[rng.choice(len(points), n_clusters, replace=False)]
    for _ in range(_KMEANS_ROUNDS):
        distances = (centres**2).sum(axis=1) - 2 * points @ centres.T  # squared, less a constant for each point
        nearest = distances.round(9).argmin(axis=1)  # rounded, so that rounding errors do not decide
        clusters = [np.flatnonzero(nearest == label) for label in np.unique(nearest)]
        centres = np.array([points[rows].mean(axis=0) for rows in clusters])
    return clusters
