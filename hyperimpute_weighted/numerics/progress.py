"""How much of a long call is done, as a share from 0 to 1.

No part of the work knows what follows it. So each takes a share of what is *left*: a part that is skipped takes
nothing, and the last one takes all the rest. The shares are rough measurements, and change no result.
"""

import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TypeVar

T = TypeVar("T")


@dataclass
class Progress:
    """The state of one call."""

    done: float = 0.0
    ceiling: float = 1.0  # where the present part of the work ends
    open_steps: int = 0  # while there are any, the work inside them counts for nothing more
    lock: threading.Lock = field(default_factory=threading.Lock)


_current: ContextVar[Progress | None] = ContextVar("progress", default=None)


@contextmanager
def followed() -> Iterator[Progress]:
    """Yield the progress of the work inside. Elsewhere, the functions below do nothing."""
    token = _current.set(progress := Progress())
    try:
        yield progress
    finally:
        _current.reset(token)


@contextmanager
def part(share: float) -> Iterator[None]:
    """Confine the work inside to a share of what is left."""
    progress = _current.get()
    if progress is None or progress.open_steps:
        yield
        return
    outer_ceiling = progress.ceiling
    progress.ceiling = progress.done + share * (outer_ceiling - progress.done)
    try:
        yield
    finally:
        progress.ceiling = outer_ceiling


def steps(count: int, share: float) -> Callable[[], None]:
    """Give `count` equal steps a share of what is left. Return what to call after each, from any thread."""
    progress = _current.get()
    if progress is None or progress.open_steps or not count:
        return lambda: None
    size = share * (progress.ceiling - progress.done) / count
    progress.open_steps = count

    def advance() -> None:
        with progress.lock:
            progress.done += size
            progress.open_steps -= 1

    return advance


def counted(items: Collection[T], share: float) -> Iterator[T]:
    """Yield the items, with a step for each."""
    advance = steps(len(items), share)
    for item in items:
        yield item
        advance()
