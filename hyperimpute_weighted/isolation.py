"""Keep other libraries' side effects, and our own, out of the caller's process."""

import os
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import TypeVar

T = TypeVar("T")


def process_wide(change: Callable[[], Iterator[T]]) -> Callable[[], AbstractContextManager[T]]:
    """As `contextmanager`, for a change that all threads see: the first thread in makes it, and undoes it.

    One that comes in meanwhile gets the same value and changes nothing. It would take the changed state for the
    original, and threadpoolctl lets no other thread lift a limit.
    """
    lock = threading.Lock()
    held: list[T] = []

    @contextmanager
    def enter() -> Iterator[T]:
        made = ExitStack()
        with lock:
            if first := not held:
                held.append(made.enter_context(contextmanager(change)()))
            value = held[0]
        try:
            yield value
        finally:
            if first:
                with lock, made:
                    held.clear()

    return enter


@process_wide
def quietly() -> Iterator[None]:
    """Import or unpickle another library's code without its warnings, or its changes to the filters and environment."""
    environment = dict(os.environ)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        for name in os.environ.keys() - environment.keys():
            # scikit-learn sets these on import so that two OpenMP runtimes can share a process.
            if not name.startswith("KMP_"):
                del os.environ[name]
        os.environ.update({name: value for name, value in environment.items() if os.environ.get(name) != value})
