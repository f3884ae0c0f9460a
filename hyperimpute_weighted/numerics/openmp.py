"""Calls into libraries that run on OpenMP, made so that they keep to the user's limits and survive a fork.

GNU OpenMP keeps a team of threads for each thread that has used it. A fork copies the record of that team, but not its
threads, so the forking thread hangs in the child as soon as it asks for more than one. A new thread gets a new team.
"""

import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import lru_cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from ..isolation import is_forked

T = TypeVar("T")


@lru_cache(maxsize=1)
def _search_runtimes(n_modules: int) -> list[Any]:
    return ThreadpoolController().select(user_api="openmp").lib_controllers


def _runtimes() -> list[Any]:
    """Return a controller for each loaded OpenMP library. The search is slow, and is repeated only after an import."""
    return _search_runtimes(len(sys.modules))


@contextmanager
def openmp_limit(most_threads: int) -> Iterator[None]:
    """Lower the calling thread's OpenMP default to at most so many threads. XGBoost never uses more than that."""
    # On Windows the default is the whole process's, so a thread that sees another's limit must not restore that later.
    defaults = [(runtime, runtime.num_threads) for runtime in _runtimes()]
    lowered = [(runtime, n_threads) for runtime, n_threads in defaults if n_threads > most_threads]
    for runtime, _ in lowered:
        runtime.set_num_threads(most_threads)
    try:
        yield
    finally:
        for runtime, n_threads in lowered:
            runtime.set_num_threads(n_threads)


def on_new_thread(function: Callable[[], T]) -> T:
    """Return `function()` from a new thread with the caller's OpenMP limits. Its team ends with it."""
    limits = [(runtime, runtime.num_threads) for runtime in _runtimes()]

    def run_under_limits() -> T:
        for runtime, n_threads in limits:
            runtime.set_num_threads(n_threads)
        return function()

    with ThreadPoolExecutor(1) as executor:
        return executor.submit(copy_context().run, run_under_limits).result()


def fork_safely(function: Callable[[], T]) -> T:
    """Return `function()`, which runs a model of the user's or the host's on as many threads as that model likes.

    In a forked child it is kept off the forking thread, which is the main one there.
    """
    if is_forked() and threading.current_thread() is threading.main_thread():
        return on_new_thread(function)
    return function()
