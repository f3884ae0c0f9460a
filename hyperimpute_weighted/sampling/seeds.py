"""Seeds for the draws that a fitted imputer makes for new rows."""

from hashlib import blake2b

import numpy as np

from ..numerics.matrix import Matrix

_STEPS_PER_UNIT = 1 << 20  # far coarser than rounding errors, which differ between processors


def fingerprint(table: Matrix) -> int:
    """Return a seed that differs between tables. With one seed for all, rows sent one by one would all draw alike."""
    digest = blake2b(np.packbits(table.holes).tobytes(), digest_size=8)
    if table.timeline is None or table.timeline.lookahead:
        digest.update(_as_bytes(np.rint(_STEPS_PER_UNIT * table.values[~table.holes])))
    else:  # later values must not steer a fill, not even through its random numbers
        digest.update(_as_bytes(table.timeline.times))
    return int.from_bytes(digest.digest(), "little")


def _as_bytes(values: np.ndarray) -> bytes:
    """Return the values' bytes, in which 0 and -0 are alike."""
    return (values + 0.0).tobytes()
