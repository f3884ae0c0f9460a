"""A multivariate normal model of the whole row, on the one-hot design, and the two steps of EM for it.

The E-step (`Gaussian.grams`) gives the expected sufficient statistics of incomplete rows, and the M-step
(`Gaussian.of`) the parameters from them (Little and Rubin, 2002, section 11.2). The sufficient statistics are one Gram
matrix, [X 1]' W [X 1]. P is the precision matrix throughout.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...numerics.conditioning import ConditionalNormals, PatternGroup, conditionals, group_by_pattern
from ...numerics.gram import block_gram, block_rows
from ...numerics.linalg import SCATTER_JITTER, mean_and_scatter, penalised_solver
from ...numerics.subsampling import slices
from ...state import saved

_N_BANDS = 12  # of like odds, in `grams_by_band`. A heuristic

# Guards, not tuned.
_MIN_PRECISION = 1e-12
_MIN_WEIGHT = 1e-300
_MIN_LOG_RATIO_RANGE = 1e-9


@dataclass
class IncompleteDesign:
    """A design with its rows grouped by missingness pattern. A `Gaussian` writes its fills into the design."""

    design: np.ndarray  # rows x features, with zeros or any other numbers in the holes
    incomplete_features: np.ndarray  # those that have holes
    groups: list[PatternGroup]  # their patterns index `incomplete_features`

    @classmethod
    def of(cls, design: np.ndarray, holes: np.ndarray) -> "IncompleteDesign":
        """Wrap a design, without a copy, given the rows x features mask of its holes."""
        incomplete_features = np.flatnonzero(holes.any(axis=0))
        return cls(design, incomplete_features, group_by_pattern(holes[:, incomplete_features]))

    def copy(self) -> "IncompleteDesign":
        """Return a copy whose holes can be filled without a change to this design."""
        return replace(self, design=self.design.copy(order="F"))

    def fill(self, conditional: ConditionalNormals) -> None:
        """Move the holes of one group of rows to their conditional means under a single Gaussian."""
        features = self.incomplete_features[conditional.hole_indices]
        self.design[conditional.rows, features] -= conditional.moves[..., 0]


@saved("gaussian")
@dataclass
class Gaussian:
    """A multivariate normal distribution. Each method that takes an `IncompleteDesign` fills its holes in place."""

    mean: np.ndarray
    precision: np.ndarray

    @classmethod
    def of(cls, gram: np.ndarray, penalty: float) -> "Gaussian":
        """Estimate the Gaussian from a Gram matrix, with covariance (S + penalty I) / n.

        S is the scatter matrix and n the sum of the weights. So the regression of any feature on any others is, under
        this Gaussian, the ridge regression with this penalty.
        """
        mean, scatter = mean_and_scatter(gram)
        total_weight = gram[-1, -1]
        solve = penalised_solver(scatter, penalty, SCATTER_JITTER)
        return cls(mean, solve(np.eye(len(mean)) * total_weight))

    def with_conditional_independence(self, first: np.ndarray, second: np.ndarray) -> "Gaussian":
        """Return the same Gaussian, except that two sets of features are independent given all the others.

        Together, the two sets B have the conditional covariance C = inv(P[B, B]), and the residuals A (x - mean), where
        A = C P[B]. With C0 for C without the covariances between the sets, the new P is P + A' (inv(C0) - P[B, B]) A.
        """
        both = np.append(first, second)
        block = self.precision[np.ix_(both, both)]
        covariance = np.linalg.inv(block)
        residual_coef = covariance @ self.precision[both]

        n_first = len(first)
        covariance[:n_first, n_first:] = 0
        covariance[n_first:, :n_first] = 0
        change = residual_coef.T @ (np.linalg.inv(covariance) - block) @ residual_coef
        return Gaussian(self.mean, self.precision + change)

    def complete(self, incomplete: IncompleteDesign) -> None:
        """Fill the holes with their conditional means."""
        for conditional in self._conditionals(incomplete):
            incomplete.fill(conditional)

    def complete_with_variances(self, incomplete: IncompleteDesign) -> np.ndarray:
        """Fill the holes, and return their conditional variances as rows x incomplete features, with 0 elsewhere."""
        variances = np.zeros((len(incomplete.design), len(incomplete.incomplete_features)), order="F")
        for conditional in self._conditionals(incomplete):
            incomplete.fill(conditional)
            variances[conditional.rows, conditional.hole_indices] = conditional.variances[..., 0]
        return variances

    def complete_for_regression(self, incomplete: IncompleteDesign, slopes: np.ndarray) -> np.ndarray:
        """Fill the holes, and return each row's conditional variance of x'slopes."""
        variances = np.zeros(len(incomplete.design))
        for conditional in self._conditionals(incomplete):
            incomplete.fill(conditional)
            in_holes = slopes[incomplete.incomplete_features[conditional.group.patterns]]  # holes x patterns
            by_pattern = np.einsum("ip,ijp,jp->p", in_holes, conditional.covariances[..., 0], in_holes)
            variances[conditional.rows] = by_pattern[conditional.group.pattern_of_row]
        return variances

    def complete_with_covariances(self, incomplete: IncompleteDesign, weightings: np.ndarray) -> np.ndarray:
        """Fill the holes, and return the weighted sum of the rows' conditional covariances under each weighting.

        `weightings` is weightings x rows. The result is weightings x incomplete features x incomplete features.
        """
        n_incomplete = len(incomplete.incomplete_features)
        total = np.zeros((n_incomplete, n_incomplete, len(weightings)))
        for conditional in self._conditionals(incomplete):
            incomplete.fill(conditional)
            conditional.add_covariances(weightings.T[conditional.rows], total)
        return total.transpose(2, 0, 1)

    def _conditionals(self, incomplete: IncompleteDesign) -> Iterator[ConditionalNormals]:
        """Return the conditional distribution of the holes, group by group."""
        features = incomplete.incomplete_features
        precision_columns = self.precision[:, features]
        gradients = incomplete.design @ precision_columns
        gradients -= self.mean @ precision_columns
        return conditionals(incomplete.groups, precision_columns[features, :, None], gradients[..., None])

    def standardised_residuals(
        self, incomplete: IncompleteDesign, features: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Predict each of some features from the other observed cells of its row.

        Return the standardised residuals and the conditional SDs, each as rows x `features`. They mean nothing where
        the feature itself is a hole. In a row x whose holes h hold their conditional means, feature j has

            1 / sd^2 = P[j, j] - P[j, h] inv(P[h, h]) P[h, j],    residual / sd = (P (x - mean))[j] sd.
        """
        self.complete(incomplete)
        sds = 1 / np.sqrt(np.maximum(self.conditional_precisions(incomplete, features), _MIN_PRECISION))
        gradients = (incomplete.design - self.mean) @ self.precision[:, features]
        return gradients * sds, sds

    def conditional_precisions(self, incomplete: IncompleteDesign, features: np.ndarray) -> np.ndarray:
        """Return the 1 / sd^2 of `standardised_residuals`, as rows x `features`."""
        n_rows = len(incomplete.design)
        incomplete_features = incomplete.incomplete_features
        block = self.precision[np.ix_(incomplete_features, incomplete_features)]
        cross_block = self.precision[np.ix_(incomplete_features, features)]
        no_gradients = np.zeros((n_rows, len(block), 1))  # only the covariances are needed

        precisions = np.tile(self.precision.diagonal()[features], (n_rows, 1))
        for conditional in conditionals(incomplete.groups, block[..., None], no_gradients):
            covariances = conditional.covariances[..., 0].transpose(2, 0, 1)  # patterns x holes x holes
            cross_terms = cross_block[conditional.group.patterns.T]  # patterns x holes x features
            lost_by_pattern = (covariances @ cross_terms * cross_terms).sum(axis=1)
            precisions[conditional.rows] -= lost_by_pattern[conditional.group.pattern_of_row]
        return precisions

    def grams(self, incomplete: IncompleteDesign, weightings: np.ndarray) -> np.ndarray:
        """Return the expected `Matrix.gram` under each of the weightings x rows. This is the E-step.

        E[x x'] = x_hat x_hat' + C, for the filled row x_hat and the conditional covariance C of its holes. Without C,
        fills would pass for data. The result is weightings x (features + 1) x (features + 1).
        """
        covariances = self.complete_with_covariances(incomplete, weightings)
        design = incomplete.design
        size = design.shape[1] + 1
        grams = np.zeros((len(weightings), size, size))
        buffer = np.empty((size, block_rows(size)))
        for rows in slices(len(design), block_rows(size)):
            for gram, weights in zip(grams, weightings, strict=True):
                gram += block_gram(design.T[:, rows], weights[rows], buffer)

        features = incomplete.incomplete_features
        grams[:, features[:, None], features] += covariances
        return grams

    def grams_by_band(self, incomplete: IncompleteDesign, weightings: np.ndarray) -> np.ndarray:
        """Approximate `grams` at the cost of one weighting, where each is the first times a power of the same odds.

        This is our heuristic. Rows are put in bands of like odds. Within a band, each weighting is replaced by the
        multiple of the first that has the same sum. So every result is a combination of the bands' Gram matrices.
        """
        base_weights = weightings[0]
        bands = _bands_of_odds(base_weights, weightings[-1])
        band_sums = np.array([np.bincount(bands, weights, _N_BANDS) for weights in weightings])
        multiples = band_sums / np.maximum(band_sums[0], _MIN_WEIGHT)  # weightings x bands

        covariances = self.complete_with_covariances(incomplete, multiples[:, bands] * base_weights)
        grams = np.tensordot(multiples, _band_grams(incomplete.design, base_weights, bands), 1)
        features = incomplete.incomplete_features
        grams[:, features[:, None], features] += covariances
        return grams


def _bands_of_odds(base_weights: np.ndarray, tilted_weights: np.ndarray) -> np.ndarray:
    """Return each row's band, by the log ratio of its two weights.

    Bands count down from the highest ratio. They are equally wide, and at most 1 wide, but the last takes all the rest.
    """
    log_ratios = np.log(np.maximum(tilted_weights, _MIN_WEIGHT)) - np.log(np.maximum(base_weights, _MIN_WEIGHT))
    banded_range = min(np.ptp(log_ratios) + _MIN_LOG_RATIO_RANGE, _N_BANDS)
    bands_below_top = (log_ratios.max() - log_ratios) * (_N_BANDS / banded_range)
    return np.minimum(bands_below_top, _N_BANDS - 1).astype(int)


def _band_grams(design: np.ndarray, weights: np.ndarray, bands: np.ndarray) -> np.ndarray:
    """Return the weighted Gram matrix of each band's rows, as bands x (features + 1) x (features + 1)."""
    order = np.argsort(bands, kind="stable")
    scaled = np.ones((design.shape[1] + 1, len(weights)))
    design.T.take(order, axis=1, out=scaled[:-1], mode="clip")  # the default mode would copy through a buffer
    scaled *= np.sqrt(weights[order])
    band_ends = np.cumsum(np.bincount(bands, minlength=_N_BANDS))
    return np.array([band @ band.T for band in np.split(scaled, band_ends[:-1], axis=1)])
