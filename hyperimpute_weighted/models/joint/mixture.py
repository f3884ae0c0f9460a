"""A mixture of Gaussians for the row, fitted by EM on incomplete rows. It predicts any cell from any others."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...numerics.arcsinh import ArcsinhTransform
from ...numerics.conditioning import Conditional, conditionals, grouped
from ...numerics.subsampling import slices
from ...state import saved

_PRIOR_ROWS = 3.0  # the weight of the pooled covariance in each component's
_TEMPER = 0.8  # of the posteriors: components overlap more than their fit says
_BLOCK_CELLS = 1 << 19
_TAIL = 6.0  # degrees of freedom of the posteriors' densities, so that a far row is not handed to one component


@saved("gaussian-mixture")
@dataclass
class GaussianMixture:
    log_shares: np.ndarray
    means: np.ndarray  # components x features
    packed: np.ndarray  # components x the upper triangle of the covariance, in single precision
    warp: ArcsinhTransform | None = None  # the scale on which it is Gaussian

    @classmethod
    def of(
        cls, shares: np.ndarray, means: np.ndarray, covariances: np.ndarray, warp: ArcsinhTransform | None
    ) -> "GaussianMixture":
        first, second = np.triu_indices(means.shape[1])
        return cls(np.log(shares), means, covariances[:, first, second].astype(np.float32), warp)

    @cached_property
    def _terms(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """With the components last: precisions, their products with the means, and two constants of the density."""
        count, size = self.means.shape
        covariances, (first, second) = np.empty((count, size, size)), np.triu_indices(size)
        covariances[:, first, second] = covariances[:, second, first] = self.packed
        covariances[:, range(size), range(size)] *= 1 + 1e-6 * size  # outweighs the rounding
        precisions = np.linalg.inv(covariances)
        pulls = np.einsum("gij,gj->ig", precisions, self.means)
        levels = 2 * self.log_shares - np.linalg.slogdet(covariances)[1]
        return np.ascontiguousarray(precisions.transpose(1, 2, 0)), pulls, (pulls * self.means.T).sum(axis=0), levels

    def moments(self, design: np.ndarray, holes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The conditional mean and mean square of every hole, and 0 elsewhere."""
        means, squares = np.zeros((2, *design.shape))
        design = self.warp.forward(design) if self.warp else design
        for piece in self._pieces(design):
            chances, found = self._posteriors(design[piece], holes[piece], _TEMPER)
            for part in found:
                cells, own = (part.rows + piece.start, part.places), chances[part.rows]
                fills, variances = design[cells][..., None] - part.moves, part.variances
                if self.warp:
                    fills, variances = self.warp.back(fills, variances, part.places[..., None])
                means[cells] = np.einsum("irg,rg->ir", fills, own)
                squares[cells] = np.einsum("irg,rg->ir", fills * fills + variances, own)
        return means, squares

    def stepped(
        self, design: np.ndarray, holes: np.ndarray, weights: np.ndarray, floors: np.ndarray
    ) -> "GaussianMixture":
        """After one step of EM. `floors` are added to the variances."""
        design = self.warp.forward(design) if self.warp else design
        count, size = self.means.shape
        grams, doubts = np.zeros((count, size + 1, size + 1)), np.zeros((size, size, count))
        for piece in self._pieces(design):
            chances, found = self._posteriors(design[piece], holes[piece], 1.0)
            chances *= weights[piece, None]
            filled = np.ones((len(chances), size + 1, count))
            filled[:, :-1] = design[piece, :, None]
            for part in found:
                filled[part.rows, part.places] -= part.moves
                part.add_covariances(chances[part.rows], doubts)
            for component, own in enumerate(chances.T):
                rows = np.flatnonzero(own > 1e-4 * weights[piece])
                cells = filled[rows, :, component]
                grams[component] += (cells.T * own[rows]) @ cells
        grams[:, :-1, :-1] += doubts.transpose(2, 0, 1)
        return _from_grams(grams, floors, self.warp)

    def _pieces(self, design: np.ndarray) -> list[slice]:
        return slices(len(design), max(64, _BLOCK_CELLS // self.means.size))

    def _posteriors(self, design: np.ndarray, holes: np.ndarray, power: float) -> tuple[np.ndarray, list[Conditional]]:
        precisions, pulls, offsets, levels = self._terms
        slopes = (design @ precisions.reshape(len(pulls), -1)).reshape(len(design), *pulls.shape)
        slopes -= pulls
        distances = (design[:, None] @ slopes)[:, 0] - design @ pulls + offsets
        found, scores = list(conditionals(grouped(holes, len(levels)), precisions, slopes)), np.zeros_like(distances)
        for part in found:
            distances[part.rows] -= np.einsum("irg,irg->rg", part.slopes, part.moves)
            scores[part.rows] -= part.log_dets
        distances = (_TAIL + (~holes).sum(axis=1))[:, None] * np.log1p(np.maximum(distances, 0) / _TAIL)
        scores += levels - distances
        scores -= scores.max(axis=1, keepdims=True)
        chances = np.exp(np.maximum(scores * (power / 2), -60))
        return chances / chances.sum(axis=1, keepdims=True), found


def first_mixture(
    filled: np.ndarray,
    weights: np.ndarray,
    floors: np.ndarray,
    count: int,
    warp: ArcsinhTransform | None,
    rng: np.random.Generator,
) -> GaussianMixture:
    """From a few rounds of k-means on randomly rescaled columns, so that each mixture cuts the rows another way."""
    filled = warp.forward(filled) if warp else filled
    points = np.arcsinh(filled) * np.exp(0.5 * rng.normal(size=filled.shape[1]))
    centres = points[rng.choice(len(points), count, replace=False)]
    for _ in range(4):
        nearest = ((centres**2).sum(axis=1) - 2 * points @ centres.T).round(9).argmin(axis=1)
        members = [np.flatnonzero(nearest == label) for label in np.unique(nearest)]
        centres = np.array([points[rows].mean(axis=0) for rows in members])
    cells = np.column_stack([filled, np.ones(len(filled))])
    return _from_grams(np.array([(cells[rows].T * weights[rows]) @ cells[rows] for rows in members]), floors, warp)


def _from_grams(grams: np.ndarray, floors: np.ndarray, warp: ArcsinhTransform | None) -> GaussianMixture:
    grams = grams[grams[:, -1, -1] >= min(0.5, grams[:, -1, -1].max())]
    mass = grams[:, -1, -1]
    means = grams[:, -1, :-1] / mass[:, None]
    scatters = grams[:, :-1, :-1] - means[:, :, None] * grams[:, -1:, :-1]
    pooled = scatters.sum(axis=0) / mass.sum()
    pooled.flat[:: len(pooled) + 1] += floors
    covariances = (scatters + _PRIOR_ROWS * pooled) / (mass + _PRIOR_ROWS)[:, None, None]
    return GaussianMixture.of(mass / mass.sum(), means, covariances, warp)
