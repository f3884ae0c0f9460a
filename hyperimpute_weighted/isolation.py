"""Keep other libraries' side effects, and our own, out of the caller's process, and keep a forked child from hanging.

A fork copies only the thread that calls it. In the child, a lock that another thread held is never released.
`numerics.openmp` deals with the threads of other libraries.
"""

import multiprocessing
import os
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from typing import TypeVar

T = TypeVar("T")

USE_SPAWN = "Start the process with multiprocessing.get_context('spawn'), or with joblib."


@dataclass
class _ForkState:
    """What a child needs to know about the fork that made it."""

    busy_threads: list[int] = field(default_factory=list)  # one entry for each open `process_wide` context
    is_child: bool = False
    is_unsafe: bool = False  # another thread was busy at the fork

    def note_fork(self) -> None:
        self.is_child = True
        if set(self.busy_threads) - {threading.get_ident()}:
            self.is_unsafe = True


_FORK = _ForkState()
if hasattr(os, "register_at_fork"):  # Windows cannot fork
    os.register_at_fork(after_in_child=_FORK.note_fork)


@contextmanager
def _busy() -> Iterator[None]:
    """Record that this thread may hold locks, or refuse to start if a thread that is gone may hold them.

    They are not only ours to renew: an import holds one, as does a `cached_property` before Python 3.12.
    """
    if _FORK.is_unsafe:
        raise RuntimeError(
            "This process was forked while another thread was working in hyperimpute_weighted, so it could hang on a "
            f"lock that is never released. {USE_SPAWN}"
        )
    thread = threading.get_ident()
    _FORK.busy_threads.append(thread)
    try:
        yield
    finally:
        _FORK.busy_threads.remove(thread)


def is_forked() -> bool:
    """Return whether this process is a fork, also if it is a worker that imported this package only afterwards."""
    if _FORK.is_child:
        return True
    return multiprocessing.parent_process() is not None and multiprocessing.get_start_method(allow_none=True) == "fork"


def process_wide(change: Callable[[], Iterator[T]]) -> Callable[[], AbstractContextManager[T]]:
    """As `contextmanager`, for a change that all threads see: the first thread in makes it, and undoes it.

    One that comes in meanwhile gets the same value and changes nothing. It would take the changed state for the
    original, and threadpoolctl lets no other thread lift a limit.
    """
    lock = threading.Lock()
    held: list[T] = []

    @contextmanager
    def enter() -> Iterator[T]:
        with _busy():
            made = ExitStack()
            with lock:
                is_first = not held
                if is_first:
                    held.append(made.enter_context(contextmanager(change)()))
                value = held[0]
            try:
                yield value
            finally:
                if is_first:
                    with lock, made:
                        held.clear()

    return enter


@contextmanager
def restored_environment() -> Iterator[None]:
    """Put the environment variables back afterwards."""
    environment = dict(os.environ)
    try:
        yield
    finally:
        for name in os.environ.keys() - environment.keys():
            # scikit-learn sets these on import so that two OpenMP runtimes can share a process.
            if not name.startswith("KMP_"):
                del os.environ[name]
        os.environ.update({name: value for name, value in environment.items() if os.environ.get(name) != value})


@process_wide
def quietly() -> Iterator[None]:
    """Import or unpickle another library's code without its warnings, or its changes to the filters and environment."""
    with restored_environment(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


@cache
def import_for_fitting() -> None:
    """Import what only a fit needs, before its threads start. Two that import parts of one library can deadlock.

    A saved imputer fills without these, and they would double the time that it takes to open.
    """
    with quietly():
        for module in ("scipy.optimize", "scipy.stats", "sklearn.tree"):
            import_module(module)
