"""A bar for a read or a write that takes long."""

from typing import Any

from tqdm import tqdm

_DELAY = 1.0  # seconds


def bar(doing: str, total: int | None, unit: str, items: Any = None) -> tqdm:
    """Return a progress bar that shows on standard error, and only where that is a terminal."""
    return tqdm(items, doing, total, leave=False, unit=unit, unit_scale=True, delay=_DELAY, disable=None)
