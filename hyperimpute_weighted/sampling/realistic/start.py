"""Where a chain starts: all of a row's holes take one random donor's values, moved to suit its observed cells.

Gibbs steps hardly move two columns that nearly determine each other, such as the dates of admission and discharge. If
both started from their means, they would stay there. So they start from a joint draw. With P the precision matrix of
the one-hot design, d the donor, and m and o the missing and the observed features,

    x_m = d_m - P_mm^-1 P_mo (x_o - d_o).

For a Gaussian table this is an exact conditional draw (Matheron's rule). A category takes its largest
indicator's level. A key has too many levels for that, and takes the donor's own. So a row that lacks a key gets the
nearest of several random donors.
"""

from dataclasses import dataclass

import numpy as np

from ...numerics.matrix import DesignLayout, Matrix
from ...numerics.subsampling import slices
from ...state import saved
from .design import keys_among

# Heuristics. The covariance's ridge grows with (features / rows)^2, from a floor that keeps exact relations.
_LEAST_RIDGE = 1e-8
_RIDGE_PER_ASPECT = 0.1
_KEY_CANDIDATES = 64

# Sizes that bound the time and the saved size.
_MOST_DONORS = 1000
_MOST_ROWS = 20_000
_MOST_STEPS = 20
_BATCH_ROWS = 4096
_SOLVED = 1e-20  # the squared gradient, as a share of the first one


@saved("joint-start")
@dataclass
class JointStart:
    """Some completed training rows, and the precision matrix of all of them."""

    features: np.ndarray  # of the design
    donors: np.ndarray  # donors x features
    key_codes: np.ndarray  # donors x keys
    weights: np.ndarray  # the donors' probabilities
    precision: np.ndarray

    @classmethod
    def of(cls, table: Matrix, row_weights: np.ndarray, rng: np.random.Generator) -> "JointStart":
        """Learn from a table whose holes are filled."""
        layout = table.layout
        keys = _keys(layout)
        features = layout.features(np.setdiff1d(np.arange(len(layout.levels)), keys))
        rows = rng.permutation(np.flatnonzero(row_weights))[:_MOST_ROWS]
        design = table.design(rows, features)
        shares = row_weights[rows] / row_weights[rows].sum()
        centred = design - shares @ design
        ridge = _LEAST_RIDGE + _RIDGE_PER_ASPECT * (len(features) / len(rows)) ** 2
        precision = np.linalg.inv(centred.T @ (centred * shares[:, None]) + ridge * np.eye(len(features)))
        weights = shares[:_MOST_DONORS]
        key_codes = table.values[np.ix_(rows[:_MOST_DONORS], keys)]
        return cls(features, design[:_MOST_DONORS].copy(), key_codes, weights / weights.sum(), precision)

    def draw(self, table: Matrix, rng: np.random.Generator) -> None:
        """Replace the fills of the rows that have several holes, in place. A single hole needs no start."""
        layout = table.layout
        column_of_feature = layout.column_of_feature[self.features]
        keys = _keys(layout)
        all_rows = np.flatnonzero(table.holes.sum(axis=1) > 1)
        for batch in slices(len(all_rows), _BATCH_ROWS):
            rows = all_rows[batch]
            holes = table.holes[rows]
            is_missing = holes[:, column_of_feature]
            design = table.design(rows, self.features)
            chosen = rng.choice(len(self.donors), len(rows), p=self.weights)
            lacks_key = holes[:, keys].any(axis=1)
            if lacks_key.any():
                chosen[lacks_key] = self._near_donors(design[lacks_key], is_missing[lacks_key], rng)
                cells = np.ix_(rows, keys)
                table.values[cells] = np.where(holes[:, keys], self.key_codes[chosen], table.values[cells])
            design = self.donors[chosen] + self._minimise(design - self.donors[chosen], is_missing)
            for column in np.unique(column_of_feature[is_missing.any(axis=0)]):
                cells = design[holes[:, column]][:, column_of_feature == column]
                starts = cells.argmax(axis=1) if layout.levels[column] else cells[:, 0]
                table.values[rows[holes[:, column]], column] = starts

    def _near_donors(self, design: np.ndarray, is_missing: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return for each row the nearest of some random donors, in its observed features."""
        squares = ~is_missing @ (self.donors**2).T - 2 * np.where(is_missing, 0, design) @ self.donors.T
        candidates = rng.choice(len(self.donors), (len(design), _KEY_CANDIDATES), p=self.weights)
        nearest = np.take_along_axis(squares, candidates, axis=1).argmin(axis=1)
        return candidates[np.arange(len(design)), nearest]

    def _minimise(self, differences: np.ndarray, is_missing: np.ndarray) -> np.ndarray:
        """Return the rows z that minimise z'Pz over their missing features, by preconditioned conjugate gradients."""
        differences = np.where(is_missing, 0, differences)
        diagonal = self.precision.diagonal()
        residuals = -(differences @ self.precision) * is_missing
        directions = residuals / diagonal
        norms = (residuals * directions).sum(axis=1)
        tolerances = _SOLVED * norms
        for _ in range(min(_MOST_STEPS, 2 * is_missing.sum(axis=1).max())):
            products = (directions @ self.precision) * is_missing
            quadratic = (directions * products).sum(axis=1)
            is_active = (norms > tolerances) & (quadratic > 0)
            steps = np.divide(norms, quadratic, out=np.zeros(len(norms)), where=is_active)[:, None]
            differences += steps * directions
            residuals -= steps * products
            new_norms = (residuals**2 / diagonal).sum(axis=1)
            carried = np.divide(new_norms, norms, out=np.zeros(len(norms)), where=is_active)[:, None]
            directions = residuals / diagonal + carried * directions
            norms = new_norms
        return differences


def _keys(layout: DesignLayout) -> np.ndarray:
    return keys_among(layout, layout.categories)
