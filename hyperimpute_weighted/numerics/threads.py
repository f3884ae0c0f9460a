"""Share work between cores without letting the number of cores change the result.

Inside `cores`, BLAS runs on one thread, because its own threads slow the many small products down. Parallelism comes
from `parallel_map` over pieces whose boundaries do not depend on the number of threads.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TypeVar

from joblib import cpu_count
from threadpoolctl import ThreadpoolController

from ..isolation import process_wide

T = TypeVar("T")
R = TypeVar("R")

_pool: ContextVar[tuple[ThreadPoolExecutor | None, int]] = ContextVar("pool", default=(None, 1))


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@process_wide
def _serial_blas() -> Iterator[int]:
    """Yields the threads that BLAS was allowed before."""
    allowed = min((library["num_threads"] for library in _blas().info()), default=cpu_count())
    with _blas().limit(limits=1):
        yield allowed


@contextmanager
def cores(n_jobs: int | None) -> Iterator[None]:
    """Work on `n_jobs` threads. `None` takes as many as BLAS was allowed; negative values count as in joblib."""
    with _serial_blas() as allowed:
        count = allowed if n_jobs is None else int(n_jobs if n_jobs > 0 else max(1, cpu_count() + 1 + n_jobs))
        pool = ThreadPoolExecutor(count) if count > 1 else None
        token = _pool.set((pool, count))
        try:
            yield
        finally:
            _pool.reset(token)
            if pool:
                pool.shutdown(cancel_futures=True)


def thread_count() -> int:
    """The threads that the caller may use: one inside a `parallel_map`."""
    return _pool.get()[1]


def parallel_map(function: Callable[[T], R], items: Iterable[T], *, worthwhile: bool = True) -> list[R]:
    """`function` of each item, in order. Pass `worthwhile=False` for pieces that are cheaper than a hand-over."""
    items = list(items)
    pool = _pool.get()[0]
    if pool is None or not worthwhile or len(items) < 2:
        return [function(item) for item in items]

    def alone(item: T) -> R:
        _pool.set((None, 1))
        return function(item)

    return list(pool.map(alone, items))
