"""Keep other libraries' side effects out of the caller's process."""

import os
import random
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np


@contextmanager
def preserved_globals() -> Iterator[None]:
    """Put back the global random states, warning filters and environment variables on leaving."""
    environment = dict(os.environ)
    python_state, numpy_state = random.getstate(), np.random.get_state()
    torch = sys.modules.get("torch")
    torch_state = torch.get_rng_state() if torch else None
    try:
        with warnings.catch_warnings():
            yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)
        if torch:
            torch.set_rng_state(torch_state)
        for name in os.environ.keys() - environment.keys():
            # scikit-learn sets these on import so that two OpenMP runtimes can share a process.
            if not name.startswith("KMP_"):
                del os.environ[name]
        os.environ.update({name: value for name, value in environment.items() if os.environ.get(name) != value})


@contextmanager
def quiet_import() -> Iterator[None]:
    """Import the host without its deprecation warnings or its changes to the process."""
    with preserved_globals():
        warnings.simplefilter("ignore")
        yield
