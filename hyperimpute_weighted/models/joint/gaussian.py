"""One Gaussian for the whole row, on the one-hot design: its conditional means and expected Gram matrices."""

from dataclasses import dataclass

import numpy as np

from ...numerics.conditioning import Group, conditionals, grouped
from ...numerics.linalg import SCATTER_JITTER, mean_and_scatter, penalised_cholesky, solve_cholesky
from ...state import saved

_BANDS = 12


@dataclass
class IncompleteDesign:
    """A design, rows x features, with zeros or any other numbers in its holes."""

    design: np.ndarray
    open: np.ndarray  # the features that have holes
    groups: list[Group]  # with places among those

    @classmethod
    def of(cls, design: np.ndarray, holes: np.ndarray) -> "IncompleteDesign":
        open_ = np.flatnonzero(holes.any(axis=0))
        return cls(design, open_, grouped(holes[:, open_]))


@saved("gaussian")
@dataclass
class Gaussian:
    mean: np.ndarray
    precision: np.ndarray

    @classmethod
    def of(cls, gram: np.ndarray, penalty: float) -> "Gaussian":
        """Every regression under it is the ridge regression with this penalty."""
        mean, scatter = mean_and_scatter(gram)
        factor = penalised_cholesky(scatter, penalty, SCATTER_JITTER)
        return cls(mean, solve_cholesky(factor, np.eye(len(mean)) * gram[-1, -1]))

    def unlinked(self, first: np.ndarray, second: np.ndarray) -> "Gaussian":
        """The same, except that these two sets of features are independent given the rest."""
        both = np.append(first, second)
        covariance = np.linalg.inv(block := self.precision[np.ix_(both, both)])
        residuals = covariance @ self.precision[both]
        covariance[: len(first), len(first) :] = covariance[len(first) :, : len(first)] = 0
        return Gaussian(self.mean, self.precision + residuals.T @ (np.linalg.inv(covariance) - block) @ residuals)

    def complete(
        self, holed: IncompleteDesign, weightings: np.ndarray | None = None, variances: np.ndarray | None = None
    ) -> np.ndarray | None:
        """Put the conditional means in the holes, and their variances in `variances`, of rows x open features.

        Returns, for each of the weightings x rows, the weighted sum of the conditional covariances.
        """
        design, open_ = holed.design, holed.open
        block = self.precision[:, open_]
        slopes = design @ block
        slopes -= self.mean @ block
        total = None if weightings is None else np.zeros((len(open_), len(open_), len(weightings)))
        for found in conditionals(holed.groups, block[open_, :, None], slopes[..., None]):
            cells = found.rows, open_[found.places]
            design[cells] -= found.moves[..., 0]
            if variances is not None:
                variances[found.rows, found.places] = found.variances[..., 0]
            if total is not None and weightings is not None:
                found.add_covariances(weightings.T[found.rows], total)
        return total

    def standardised_residuals(self, holed: IncompleteDesign, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For features without holes, predicted from the rest of each row: the misses in standard errors, and those."""
        self.complete(holed)
        block, ties = self.precision[np.ix_(holed.open, holed.open)], self.precision[np.ix_(holed.open, features)]
        sureness = np.tile(self.precision.diagonal()[features], (len(holed.design), 1))
        for found in conditionals(holed.groups, block[..., None], np.zeros((len(holed.design), len(block), 1))):
            own = ties[found.group.patterns.T]
            sureness[found.rows] -= (found.inverses[..., 0].transpose(2, 0, 1) @ own * own).sum(axis=1)[
                found.group.which
            ]
        doubts = 1 / np.sqrt(np.maximum(sureness, 1e-12))
        return (holed.design - self.mean) @ self.precision[:, features] * doubts, doubts

    def grams(self, holed: IncompleteDesign, weightings: np.ndarray) -> np.ndarray:
        """The expected `Matrix.gram` under each weighting. Without the covariances, guesses would pass for data."""
        doubts, design = self.complete(holed, weightings), holed.design
        assert doubts is not None
        size = design.shape[1] + 1
        grams, step = np.zeros((len(weightings), size, size)), max(512, (1 << 16) // size)
        scaled = np.empty((size, step))
        for start in range(0, len(design), step):
            cells = design.T[:, start : start + step]
            for gram, root in zip(grams, np.sqrt(weightings[:, start : start + step]), strict=True):
                used = np.flatnonzero(root) if size > 64 and not root.all() else None  # worth the copy only if wide
                part = scaled[:, : len(root if used is None else used)]
                part[-1] = root if used is None else root[used]
                np.multiply(cells if used is None else cells.take(used, axis=1), part[-1], out=part[:-1])
                gram += part @ part.T
        grams[:, holed.open[:, None], holed.open] += doubts.transpose(2, 0, 1)
        return grams

    def grams_by_band(self, holed: IncompleteDesign, weightings: np.ndarray) -> np.ndarray:
        """Nearly `grams`, for the cost of one, where the weightings are the first times powers of the same odds.

        Rows are put in bands of like odds, and within a band each weighting keeps its sum.
        """
        base = weightings[0]
        odds = np.log(np.maximum(weightings[-1], 1e-300)) - np.log(np.maximum(base, 1e-300))
        bands = np.minimum((odds.max() - odds) * (_BANDS / min(np.ptp(odds) + 1e-9, _BANDS)), _BANDS - 1).astype(int)
        factors = np.array([np.bincount(bands, weights, _BANDS) for weights in weightings])
        factors = factors / np.maximum(factors[0], 1e-300)
        doubts, order = self.complete(holed, factors[:, bands] * base), np.argsort(bands, kind="stable")
        assert doubts is not None
        scaled = np.ones((holed.design.shape[1] + 1, len(base)))
        holed.design.T.take(order, axis=1, out=scaled[:-1], mode="clip")
        scaled *= np.sqrt(base[order])
        parts = np.split(scaled, np.cumsum(np.bincount(bands, minlength=_BANDS))[:-1], axis=1)
        grams = np.tensordot(factors, np.array([part @ part.T for part in parts]), 1)
        grams[:, holed.open[:, None], holed.open] += doubts.transpose(2, 0, 1)
        return grams
