"""One module a study.

A study has `jobs(setting)`, which lists its runs as dicts with the same keys, and `run(job, setting)`, which returns
the `MEASURES` of one. `tables(results)` and `figure(results)` report them. A study with `SERIAL = True` runs one job
at a time, and only such a study may keep seconds. One with `SOURCE` reports another study's results.
"""

from importlib import import_module
from pkgutil import iter_modules
from types import ModuleType

NAMES = [module.name for module in iter_modules(__path__)]


def load(name: str) -> ModuleType:
    return import_module(f"{__name__}.{name}")
