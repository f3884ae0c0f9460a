"""The progress bar of a long fit."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_QUIET_SECONDS = 2.0


@contextmanager
def progress(verbose: Any, name: str, most_steps: int) -> Iterator[Callable[[], object]]:
    """Yield what to call after each step. Under "auto" the bar waits, and shows only in a terminal or notebook."""
    automatic = isinstance(verbose, str)
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if automatic else verbose):
        yield lambda: None
        return
    from tqdm.auto import tqdm

    delay = _QUIET_SECONDS if automatic else 0
    with tqdm(total=most_steps, desc=name, unit="fit", delay=delay, leave=not automatic) as bar:
        yield bar.update
        bar.total = bar.n  # the fit usually stops before its last allowed sweep
