"""The conditional normal distribution of each row's holes given its other cells, under several Gaussians at once.

Let P be the precision matrix, h a row's holes, and x the row with any numbers in them. Then (Rue and Held, 2005)

    conditional covariance = inv(P[h, h])
    conditional mean       = x[h] - inv(P[h, h]) g[h],    where g = P (x - mean).

g is the gradient of the negative log density at x. So a row costs a system only as large as its holes, and rows with
the same missingness pattern share one inverse. `group_by_pattern` sorts the rows into groups with equally many holes,
and `conditionals` solves each group in a few array operations.

In the shapes below, k is the number of holes in each row of a group, and p the number of variables that may have holes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from .linalg import inverses

# These sizes only affect speed and memory.
_MAX_ELIMINATION_HOLES = 12  # up to which elimination across all patterns at once beats a call of LAPACK for each
_GROUP_CELLS = 1 << 16  # of the inverses of one group, so that elimination stays in a core's cache
_MIN_GROUP_ROWS = 8
_LAPACK_GROUP_FACTOR = 8  # by which a group that goes to LAPACK is larger
_MIN_CELLS_SAVED = 10_000  # cells of inverses that a pattern must save copying, to be a group by itself
_ROW_OVERHEAD_CELLS = 10  # the cost of a row besides its inverse, in the same unit


class PatternGroup(NamedTuple):
    """Some rows with k holes each, sorted by their missingness pattern."""

    rows: np.ndarray
    patterns: np.ndarray  # k x distinct patterns: the indices of the holes
    pattern_of_row: np.ndarray | slice  # `slice(None)` where each row has another pattern, or all share one


class ConditionalNormals(NamedTuple):
    """The distribution of the holes in one group. Where its rows share a pattern, the axes marked * have length 1."""

    group: PatternGroup
    hole_indices: np.ndarray  # k x rows*
    covariances: np.ndarray  # inv(P[h, h]): k x k x patterns x Gaussians
    log_dets: (
        np.ndarray
    )  # of P[h, h]: rows* x Gaussians. They serve to compare Gaussians, and may be 0 for a single one
    gradients: np.ndarray  # g[h]: k x rows x Gaussians
    moves: np.ndarray  # x[h] minus the conditional mean: k x rows x Gaussians

    @property
    def rows(self) -> np.ndarray:
        return self.group.rows

    @property
    def variances(self) -> np.ndarray:
        """The conditional variances, as k x rows* x Gaussians."""
        return np.einsum("iirg->irg", self.covariances)[:, self.group.pattern_of_row]

    def add_covariances(self, weights: np.ndarray, total: np.ndarray) -> None:
        """Add the weighted sum of the rows' conditional covariances to `total`, each in the cells of its holes.

        `weights` is rows x weightings, and `total` is p x p x weightings, in C order. Either one Gaussian serves all
        the weightings, or there is one Gaussian for each.
        """
        patterns = self.group.patterns
        if patterns.shape[1] == 1:
            total[patterns, patterns.T] += self.covariances[:, :, 0] * weights.sum(axis=0)
            return

        pattern_weights = _sum_by_pattern(self.group, weights)
        n_variables, _, n_weightings = total.shape
        cells = _block_cells(patterns, n_variables)
        if n_weightings == 1:
            np.add.at(total.reshape(-1), cells.ravel(), (self.covariances * pattern_weights).ravel())
            return

        # With several weightings, one sparse product adds up the terms that fall in the same cell for all of them.
        if self.covariances.shape[3] == 1:  # a sparse column for each pattern, which holds its covariance
            entries = self.covariances[..., 0].T.ravel()
            entry_cells = cells.T.ravel()
            column_starts = np.arange(len(pattern_weights) + 1) * len(patterns) ** 2
            factors = pattern_weights
        else:  # a sparse column for each term, which holds a 1 in its cell
            entries = np.ones(cells.size)
            entry_cells = cells.ravel()
            column_starts = np.arange(cells.size + 1)
            factors = (self.covariances * pattern_weights).reshape(cells.size, -1)
        sparse = csc_array((entries, entry_cells, column_starts), shape=(n_variables**2, len(factors)))
        total += (sparse @ factors).reshape(total.shape)


def _sum_by_pattern(group: PatternGroup, by_row: np.ndarray) -> np.ndarray:
    """Return the sum of an array's rows within each pattern, for a group with several patterns."""
    if isinstance(group.pattern_of_row, slice):
        return by_row
    first_rows = np.searchsorted(group.pattern_of_row, np.arange(group.patterns.shape[1]))
    return np.add.reduceat(by_row, first_rows)


def _block_cells(patterns: np.ndarray, n_variables: int) -> np.ndarray:
    """Return the indices of each pattern's block [h, h] in a flattened p x p matrix, as k x k x patterns."""
    return patterns[:, None] * n_variables + patterns


class _SortedPatterns(NamedTuple):
    """A table's distinct missingness patterns. Pattern j has the rows `order[starts[j] : starts[j] + sizes[j]]`."""

    masks: np.ndarray  # patterns x p: whether each variable is a hole
    order: np.ndarray
    starts: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of(cls, holes: np.ndarray) -> "_SortedPatterns":
        keys = _pattern_keys(holes)
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        starts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
        return cls(holes[order[starts]], order, starts, np.diff(starts, append=len(holes)))

    def group_of_one(self, pattern: int) -> PatternGroup:
        """Return the group of the rows that have one pattern."""
        start = self.starts[pattern]
        rows = self.order[start : start + self.sizes[pattern]]
        return PatternGroup(rows, np.flatnonzero(self.masks[pattern])[:, None], slice(None))

    def group_of(self, patterns: np.ndarray, n_holes: int) -> PatternGroup:
        """Return the group of the rows that have any of these patterns, all of which have `n_holes` holes."""
        sizes = self.sizes[patterns]
        pattern_of_row = np.repeat(np.arange(len(patterns)), sizes)
        starts_in_group = np.cumsum(sizes) - sizes
        offsets = self.starts[patterns] - starts_in_group
        rows = self.order[np.arange(len(pattern_of_row)) + offsets[pattern_of_row]]

        _, variables = np.nonzero(self.masks[patterns])
        hole_indices = np.ascontiguousarray(variables.reshape(-1, n_holes).T)
        if len(patterns) in (1, len(rows)):  # the patterns then broadcast against the rows, without a copy
            return PatternGroup(rows, hole_indices, slice(None))
        return PatternGroup(rows, hole_indices, pattern_of_row)


def _pattern_keys(holes: np.ndarray) -> np.ndarray:
    """Return a sortable key for each row's pattern, with one bit for each variable."""
    n_rows, n_variables = holes.shape
    if n_variables > 16:
        packed = np.ascontiguousarray(np.packbits(holes, axis=1))
        return packed.view(f"V{packed.shape[1]}").ravel()
    # NumPy sorts integers of up to 16 bits in linear time.
    keys: np.ndarray = np.zeros(n_rows, dtype=np.uint8 if n_variables <= 8 else np.uint16)
    for variable in range(n_variables):
        keys |= holes[:, variable].astype(keys.dtype) << variable
    return keys


def group_by_pattern(holes: np.ndarray, n_gaussians: int = 1) -> list[PatternGroup]:
    """Group the incomplete rows of a rows x p mask: by pattern where one is common, or else by number of holes."""
    if not holes.size:
        return []
    if len(holes) == 1:  # as a server is asked, for whom the sorting would be much of the work
        variables = np.flatnonzero(holes[0])
        return [PatternGroup(np.zeros(1, dtype=np.intp), variables[:, None], slice(None))] if len(variables) else []
    patterns = _SortedPatterns.of(holes)
    hole_counts = patterns.masks.sum(axis=1)
    cells_saved = (patterns.sizes - 1) * (hole_counts**2 + _ROW_OVERHEAD_CELLS) * n_gaussians
    is_common = (hole_counts > 0) & (cells_saved >= _MIN_CELLS_SAVED)
    is_rare = (hole_counts > 0) & ~is_common

    groups = [patterns.group_of_one(pattern) for pattern in np.flatnonzero(is_common).tolist()]
    for n_holes in np.unique(hole_counts[is_rare]):
        alike = np.flatnonzero(is_rare & (hole_counts == n_holes))
        for batch in _batches(alike, patterns.sizes[alike], n_holes, n_gaussians):
            groups.append(patterns.group_of(batch, n_holes))
    return groups


def _batches(patterns: np.ndarray, sizes: np.ndarray, n_holes: int, n_gaussians: int) -> list[np.ndarray]:
    """Split patterns with equally many holes, and with `sizes` rows, into batches of bounded memory."""
    batch_rows = max(_MIN_GROUP_ROWS, _GROUP_CELLS // (n_holes * n_holes * n_gaussians))
    if n_holes > _MAX_ELIMINATION_HOLES:
        batch_rows *= _LAPACK_GROUP_FACTOR
    batch_of_pattern = np.cumsum(sizes) // batch_rows
    if batch_of_pattern[-1] == 0:
        return [patterns]
    return np.split(patterns, np.flatnonzero(np.diff(batch_of_pattern)) + 1)


def conditionals(
    groups: list[PatternGroup], precisions: np.ndarray, gradients: np.ndarray
) -> Iterator[ConditionalNormals]:
    """Yield the conditional distribution of the holes in each group.

    `precisions` is p x p x Gaussians. `gradients`, which is P (x - mean), is rows x p x Gaussians.
    """
    _, n_variables, n_gaussians = precisions.shape
    flat_precisions = precisions.reshape(-1, n_gaussians)
    flat_gradients = gradients.reshape(-1, n_gaussians)
    for group in groups:
        rows, patterns, pattern_of_row = group
        hole_indices = patterns[:, pattern_of_row]
        hole_gradients = flat_gradients.take(rows * n_variables + hole_indices, axis=0)
        covariances, log_dets = _invert(flat_precisions.take(_block_cells(patterns, n_variables), axis=0))
        moves = _multiply(covariances, hole_gradients, pattern_of_row)
        yield ConditionalNormals(group, hole_indices, covariances, log_dets[pattern_of_row], hole_gradients, moves)


def _multiply(covariances: np.ndarray, gradients: np.ndarray, pattern_of_row: np.ndarray | slice) -> np.ndarray:
    """Return inv(P[h, h]) g[h] for every row and Gaussian, as k x rows x Gaussians."""
    if covariances.shape[2:] == (1, 1):  # one matrix serves all the rows
        return (covariances[:, :, 0, 0] @ gradients[..., 0])[..., None]
    by_row = covariances if isinstance(pattern_of_row, slice) else covariances.take(pattern_of_row, axis=2)
    return np.einsum("ijrg,jrg->irg", by_row, gradients)


def _invert(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the inverses and log determinants of k x k x patterns x Gaussians positive definite matrices.

    The blocks may be overwritten.
    """
    k, _, n_patterns, n_gaussians = blocks.shape
    if k == 1:
        return 1 / blocks, np.log(blocks[0, 0])
    if k <= _MAX_ELIMINATION_HOLES and n_patterns * n_gaussians >= 2 * k:  # enough matrices to repay k passes
        inverted, determinants = _gauss_jordan(blocks.reshape(k, k, -1))
        return inverted.reshape(blocks.shape), np.log(determinants).reshape(n_patterns, n_gaussians)

    stacked = np.ascontiguousarray(blocks.transpose(2, 3, 0, 1))
    log_dets = np.linalg.slogdet(stacked)[1] if n_gaussians > 1 else np.zeros((n_patterns, 1))
    return inverses(stacked).transpose(2, 3, 0, 1), log_dets


def _gauss_jordan(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Invert k x k x n matrices in place by Gauss-Jordan elimination, and return them with their determinants.

    Positive definite matrices need no exchange of rows, so all n take the same steps. The determinant is the product of
    the pivots.
    """
    determinants = np.ones(matrices.shape[2])
    update = np.empty_like(matrices)
    for pivot in range(len(matrices)):
        multipliers = matrices[:, pivot].copy()
        determinants *= multipliers[pivot]
        # The eliminated column is no longer needed, so it takes the identity's column, which becomes the inverse's.
        matrices[:, pivot] = 0
        matrices[pivot, pivot] = 1
        matrices[pivot] /= multipliers[pivot]
        multipliers[pivot] = 0
        matrices -= np.multiply(multipliers[:, None], matrices[pivot], out=update)
    return matrices, determinants
