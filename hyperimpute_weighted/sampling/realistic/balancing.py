"""Balanced selection: keep one of each row's candidate draws, so that the kept ones are spread as all of them are.

This is kernel halving (Dwivedi and Mackey, 2021) with the kernel of the energy distance, and a local search in place of
their random walk. Each row i has two candidates a_i and b_i, and a sign s_i says which is kept. The energy distance
between the kept and the dropped is in proportion to s'Gs, where

    G_ij = |a_i - b_j| + |b_i - a_j| - |a_i - a_j| - |b_i - b_j|.

The signs -s are as good as s, and a coin chooses between them. So every candidate is kept with the same probability,
and a row's fill is still a true draw. Only the rows' independence is given up.

One rounding error can turn a sign, and with it all later ones. Processors sum a matrix product in different orders, so
the coordinates are rounded to whole numbers, whose sums are exact. A saved imputer then draws alike on each of them.
"""

import numpy as np

_PASSES = 4  # of the local search. It bounds the time

# Guards, not tuned. Together they keep the sums of squares below 2^53, up to which double precision counts exactly.
_STEPS_PER_SD = 1 << 10
_MAX_STEPS = 1 << 19


def balanced_choice(candidates: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return which candidate each row keeps. They come as candidates x rows x features, and number a power of 2."""
    n_candidates, n_rows, _ = candidates.shape
    steps = np.rint(_STEPS_PER_SD * (candidates - candidates.mean(axis=(0, 1))))
    candidates = np.clip(steps, -_MAX_STEPS, _MAX_STEPS)
    rows = np.arange(n_rows)
    remaining = [np.full(n_rows, candidate) for candidate in range(n_candidates)]
    while len(remaining) > 1:
        remaining = [
            np.where(_halve(candidates[first, rows], candidates[second, rows], rng), first, second)
            for first, second in zip(remaining[::2], remaining[1::2], strict=True)
        ]
    return remaining[0]


def _halve(first: np.ndarray, second: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return whether each row keeps its first candidate."""
    across = _distances(first, second)
    gram = across + across.T
    gram -= _distances(first, first)
    gram -= _distances(second, second)
    order = np.argsort(-gram.diagonal(), kind="stable").tolist()  # the rows that matter most choose first
    np.fill_diagonal(gram, 0)

    signs = [0] * len(gram)
    imbalance = np.zeros(len(gram), dtype=np.float32)  # G s
    for _ in range(_PASSES):
        for row in order:
            sign = -1 if imbalance[row] > 0 else 1
            if sign != signs[row]:
                imbalance += (sign - signs[row]) * gram[row]
                signs[row] = sign
    return np.array(signs) == rng.choice([-1, 1])


def _distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the Euclidean distance of each row of one array from each row of the other."""
    squares = first @ (-2 * second.T)
    squares += (first**2).sum(axis=1)[:, None]
    squares += (second**2).sum(axis=1)
    return np.sqrt(np.maximum(squares, 0, out=squares), dtype=np.float32)
