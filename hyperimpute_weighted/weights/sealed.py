"""The user's own classifier in a saved imputer. Fills never need it, so a change in its library must not stop them."""

import pickle
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cloudpickle
from sklearn.base import clone

from ..isolation import quietly
from ..state import saved


@saved("sealed")
@dataclass(repr=False)
class Sealed:
    name: str
    pickled: bytes

    def __repr__(self) -> str:
        return f"<a saved {self.name}, which the libraries installed here cannot open>"

    def predict_proba(self, design: Any) -> Any:
        try:
            return self._opened.predict_proba(design)
        except Exception as error:
            raise ValueError(
                f"The saved {self.name} does not run on the libraries installed here ({error}). "
                "Fit again, or install the versions that it was saved with."
            ) from error

    @cached_property
    def _opened(self) -> Any:
        return pickle.loads(self.pickled)


def seal(value: Any) -> Any:
    """A scikit-learn estimator as bytes. Anything else as it is."""
    return Sealed(type(value).__name__, cloudpickle.dumps(value)) if hasattr(type(value), "get_params") else value


def unseal(value: Any) -> Any:
    """The estimator again, if a fit could still copy it."""
    if not isinstance(value, Sealed):
        return value
    try:
        with quietly():
            clone(opened := pickle.loads(value.pickled))
    except Exception:  # noqa: BLE001 - whatever its library raises; the check of arguments then shows its repr
        return value
    return opened
