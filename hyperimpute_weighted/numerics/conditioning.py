"""Each row's holes given its other cells, under several Gaussians at once.

With precision P and any values in the holes h, the conditional mean is `x[h] - inv(P[h, h]) @ (P @ (x - mean))[h]`, and
the conditional covariance is that inverse. So a row costs a system only as large as its holes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

_SWEPT = 12  # holes up to which elimination across all the rows at once beats a call of LAPACK for each
_BLOCK_CELLS = 1 << 16
_WORTH_SHARING = 10_000  # cells of inverses that a pattern must save copying, to be a group of its own


class Group(NamedTuple):
    """Some rows with k holes each."""

    rows: np.ndarray
    patterns: np.ndarray  # the places of the holes: k x distinct patterns
    which: np.ndarray | slice  # each row's pattern. A slice where they have one each, or all share one


class Conditional(NamedTuple):
    """Where the rows share one pattern, the axes marked * have length 1."""

    group: Group
    places: np.ndarray  # k x rows*
    inverses: np.ndarray  # the conditional covariances: k x k x patterns x Gaussians
    log_dets: np.ndarray  # of the precision's block: rows* x Gaussians
    slopes: np.ndarray  # k x rows x Gaussians
    moves: np.ndarray  # what to subtract from the holes: k x rows x Gaussians

    @property
    def rows(self) -> np.ndarray:
        return self.group.rows

    @property
    def variances(self) -> np.ndarray:
        return np.einsum("iirg->irg", self.inverses)[:, self.group.which]

    def add_covariances(self, weights: np.ndarray, total: np.ndarray) -> None:
        """Add their weighted sum to `total`, of places x places x weightings. `weights` is rows x weightings."""
        _, patterns, which = self.group
        if patterns.shape[1] == 1:
            total[patterns, patterns.T] += self.inverses[:, :, 0] * weights.sum(axis=0)
            return
        if not isinstance(which, slice):
            weights = np.add.reduceat(weights, np.searchsorted(which, np.arange(patterns.shape[1])))
        size, k = len(total), len(patterns)
        cells = patterns[:, None] * size + patterns
        if total.shape[2] == 1:
            np.add.at(total.reshape(-1), cells.ravel(), (self.inverses * weights).ravel())
            return
        if self.inverses.shape[3] == 1:
            parts = self.inverses[..., 0].T.ravel(), cells.T.ravel(), np.arange(len(weights) + 1) * k * k
        else:
            parts = np.ones(cells.size), cells.ravel(), np.arange(cells.size + 1)
            weights = (self.inverses * weights).reshape(cells.size, -1)
        total += (csc_array(parts, shape=(size * size, len(weights))) @ weights).reshape(total.shape)


def grouped(holes: np.ndarray, n_gaussians: int = 1) -> list[Group]:
    """The incomplete rows: by pattern where one is common, and otherwise by their number of holes."""
    n_rows, size = holes.shape
    if not holes.size:
        return []
    if size <= 16:
        keys: np.ndarray = np.zeros(n_rows, dtype=np.uint8 if size <= 8 else np.uint16)
        for place in range(size):
            keys |= holes[:, place].astype(keys.dtype) << place
    else:
        packed = np.ascontiguousarray(np.packbits(holes, axis=1))
        keys = packed.view(f"V{packed.shape[1]}").ravel()
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    starts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
    patterns = holes[order[starts]]
    sizes, counts = np.diff(starts, append=n_rows), patterns.sum(axis=1)
    shared = (sizes - 1) * (counts**2 + 10) * n_gaussians >= _WORTH_SHARING
    groups = [
        Group(order[starts[own] : starts[own] + sizes[own]], np.flatnonzero(patterns[own])[:, None], slice(None))
        for own in np.flatnonzero(shared & (counts > 0))
    ]
    for k in np.unique(counts[~shared & (counts > 0)]):
        alike, step = np.flatnonzero(~shared & (counts == k)), max(8, _BLOCK_CELLS // (k * k * n_gaussians))
        ends = np.cumsum(sizes[alike]) // (step if k <= _SWEPT else 8 * step)
        for own in np.split(alike, np.flatnonzero(np.diff(ends)) + 1) if ends[-1] else [alike]:
            which, lengths = np.repeat(np.arange(len(own)), sizes[own]), sizes[own]
            rows = order[np.arange(len(which)) + (starts[own] - np.cumsum(lengths) + lengths)[which]]
            places = np.ascontiguousarray(np.nonzero(patterns[own])[1].reshape(-1, k).T)
            groups.append(Group(rows, places, slice(None) if len(own) in (1, len(rows)) else which))
    return groups


def conditionals(groups: list[Group], precisions: np.ndarray, slopes: np.ndarray) -> Iterator[Conditional]:
    """`precisions` is places x places x Gaussians, and `slopes`, which is `P @ (x - mean)`, rows x places x those."""
    size, count = precisions.shape[1:]
    precisions, slopes = precisions.reshape(-1, count), slopes.reshape(-1, count)
    for group in groups:
        rows, patterns, which = group
        places = patterns[:, which]
        own = slopes.take(rows * size + places, axis=0)
        inverses, log_dets = _inverted(precisions.take(patterns[:, None] * size + patterns, axis=0))
        if patterns.shape[1] == 1 and count == 1:
            moves = (inverses[:, :, 0, 0] @ own[..., 0])[..., None]
        else:
            moves = np.einsum(
                "ijrg,jrg->irg", inverses if isinstance(which, slice) else inverses.take(which, axis=2), own
            )
        yield Conditional(group, places, inverses, log_dets[which], own, moves)


def _inverted(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverses and log determinants of positive definite matrices, whose axes come first. Overwrites them."""
    k, shape = len(blocks), blocks.shape
    if k == 1:
        return 1 / blocks, np.log(blocks[0, 0])
    if k > _SWEPT or blocks[0, 0].size < 2 * k:
        stacked = blocks.transpose(2, 3, 0, 1)
        log_dets = np.linalg.slogdet(stacked)[1] if shape[3] > 1 else np.zeros(shape[2:])  # they only weigh Gaussians
        return np.linalg.inv(stacked).transpose(2, 3, 0, 1), log_dets
    blocks = blocks.reshape(k, k, -1)
    product, outer = np.ones(blocks.shape[2]), np.empty_like(blocks)
    for pivot in range(k):
        column = blocks[:, pivot].copy()
        product *= column[pivot]
        blocks[:, pivot] = 0
        blocks[pivot, pivot] = 1
        blocks[pivot] /= column[pivot]
        column[pivot] = 0
        blocks -= np.multiply(column[:, None], blocks[pivot], out=outer)
    return blocks.reshape(shape), np.log(product).reshape(shape[2:])
