"""The display of a long call's progress: a bar, or an occasional line."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from ..numerics.progress import Progress, followed

_QUIET_SECONDS = 1.0
_BAR_SECONDS = 0.25  # between two looks at the work
_LINE_SECONDS = 30.0
_LEAST_DONE = 0.05  # from which the time left is estimated

_wants_lines: ContextVar[bool] = ContextVar("wants_lines", default=False)


@contextmanager
def lines_where_unwatched() -> Iterator[None]:
    """Have `verbose="auto"` write an occasional line where it would show no bar, as a command's log should have."""
    token = _wants_lines.set(True)
    try:
        yield
    finally:
        _wants_lines.reset(token)


@contextmanager
def shown_progress(verbose: Any, name: str) -> Iterator[None]:
    """Show the progress of the work inside. Under "auto" the bar waits, and shows only in a terminal or notebook."""
    is_automatic = isinstance(verbose, str)
    is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if is_watched if is_automatic else verbose:
        with followed() as progress, _bar(progress, name, is_automatic):
            yield
    elif is_automatic and _wants_lines.get():
        with followed() as progress, _lines(progress, name):
            yield
    else:
        yield


@contextmanager
def _bar(progress: Progress, name: str, is_automatic: bool) -> Iterator[None]:
    from tqdm.auto import tqdm

    start = time.monotonic()
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
    delay = _QUIET_SECONDS if is_automatic else 0
    with tqdm(total=100, desc=name, bar_format=layout, delay=delay, leave=not is_automatic, miniters=0) as bar:

        def refresh() -> None:
            bar.set_postfix_str(_time_left(progress, start), refresh=False)
            bar.update(int(100 * progress.done) - bar.n)

        with _repeated(refresh, _BAR_SECONDS):
            yield
        bar.set_postfix_str("", refresh=False)
        bar.update(100 - bar.n)


@contextmanager
def _lines(progress: Progress, name: str) -> Iterator[None]:
    start = time.monotonic()

    def write() -> None:
        parts = [
            f"{name}: {progress.done:.0%} after {_duration(time.monotonic() - start)}",
            _time_left(progress, start),
        ]
        print(", ".join(filter(None, parts)), file=sys.stderr, flush=True)

    with _repeated(write, _LINE_SECONDS):
        yield


@contextmanager
def _repeated(action: Callable[[], None], seconds: float) -> Iterator[None]:
    """Repeat an action on a thread of its own, so that it goes on during a long step."""
    has_ended = threading.Event()

    def repeat() -> None:
        while not has_ended.wait(seconds):
            action()

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        has_ended.set()
        thread.join()


def _time_left(progress: Progress, start: float) -> str:
    if progress.done < _LEAST_DONE:
        return ""
    return f"about {_duration((time.monotonic() - start) * (1 - progress.done) / progress.done)} left"


def _duration(seconds: float) -> str:
    minutes, rest = divmod(round(max(seconds, 0)), 60)
    return f"{minutes:02}:{rest:02}"
