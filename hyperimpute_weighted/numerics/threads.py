"""A thread pool that shares work between cores without letting the number of cores change the result.

Inside `cores`, BLAS runs on one thread, because its threads slow the many small products down. Parallelism comes from
`parallel_map` over pieces whose boundaries do not depend on the number of threads.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import NamedTuple, TypeVar

from joblib import cpu_count
from threadpoolctl import ThreadpoolController

from ..isolation import process_wide
from .progress import steps

T = TypeVar("T")
R = TypeVar("R")


class _ThreadPool(NamedTuple):
    executor: ThreadPoolExecutor | None  # None for a single thread
    n_threads: int


_SERIAL = _ThreadPool(executor=None, n_threads=1)
_current_pool: ContextVar[_ThreadPool] = ContextVar("pool", default=_SERIAL)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@process_wide
def _serial_blas() -> Iterator[int]:
    """Limit BLAS to one thread, and yield the number that it was allowed before."""
    allowed = min((library["num_threads"] for library in _blas().info()), default=cpu_count())
    with _blas().limit(limits=1):
        yield allowed


@contextmanager
def cores(n_jobs: int | None) -> Iterator[None]:
    """Work on `n_jobs` threads. `None` takes as many as BLAS was allowed; negative values count as in joblib."""
    with _serial_blas() as blas_threads:
        if n_jobs is None:
            n_threads = blas_threads
        elif n_jobs > 0:
            n_threads = int(n_jobs)
        else:
            n_threads = int(max(1, cpu_count() + 1 + n_jobs))
        executor = ThreadPoolExecutor(n_threads) if n_threads > 1 else None
        token = _current_pool.set(_ThreadPool(executor, n_threads))
        try:
            yield
        finally:
            _current_pool.reset(token)
            if executor is not None:
                executor.shutdown(cancel_futures=True)


def thread_count() -> int:
    """Return the number of threads that the caller may use, which is 1 on a worker thread of `parallel_map`."""
    return _current_pool.get().n_threads


def parallel_map(
    function: Callable[[T], R], items: Iterable[T], *, worthwhile: bool = True, share: float = 0.0
) -> list[R]:
    """Return `function` of each item, in order. Pass `worthwhile=False` for pieces cheaper than a hand-over.

    `share` is the part of the call's remaining work that this is, for its `progress`.
    """
    items = list(items)
    advance = steps(len(items) if share else 0, share)

    def run(item: T) -> R:
        result = function(item)
        advance()
        return result

    executor = _current_pool.get().executor
    if executor is None or not worthwhile or len(items) < 2:
        return [run(item) for item in items]

    def run_on_worker(item: T) -> R:
        _current_pool.set(_SERIAL)  # a nested map must not wait for the pool that it runs on
        return run(item)

    return list(executor.map(run_on_worker, items))
