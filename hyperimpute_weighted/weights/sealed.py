"""Lazy unpickling of the user's propensity classifier in a saved imputer.

Fills never need that classifier, so a change in its library must not stop them. It is therefore saved as bytes, apart
from the rest of the imputer, and a failure to open it is reported only when it is used.
"""

import pickle
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cloudpickle

from ..isolation import quietly
from ..numerics.openmp import fork_safely
from ..state import saved


@saved("sealed")
@dataclass(repr=False)
class Sealed:
    """A pickled scikit-learn estimator, which is opened when it is first asked for probabilities."""

    name: str  # of the estimator's class, for messages
    pickled: bytes

    def __repr__(self) -> str:
        # The user sees this only where `unseal` has failed.
        return f"<a saved {self.name}, which the libraries installed here cannot open>"

    def predict_proba(self, design: Any) -> Any:
        """Return the estimator's probabilities, or raise a ValueError with the remedy if it does not run here."""
        try:
            return self._estimator.predict_proba(design)
        except Exception as error:
            raise ValueError(
                f"The saved {self.name} does not run on the libraries installed here ({error}). "
                "Fit again, or install the versions that it was saved with."
            ) from error

    @cached_property
    def _estimator(self) -> Any:
        return pickle.loads(self.pickled)


def seal(value: Any) -> Any:
    """Return a scikit-learn estimator as a `Sealed`, and any other value as it is."""
    if not hasattr(type(value), "get_params"):
        return value
    return Sealed(type(value).__name__, fork_safely(lambda: cloudpickle.dumps(value)))  # XGBoost saves on threads


def unseal(value: Any) -> Any:
    """Return the estimator in a `Sealed` if a fit could still clone it, and otherwise the value as it is."""
    if not isinstance(value, Sealed):
        return value
    from sklearn.base import clone

    try:
        with quietly():
            estimator = fork_safely(lambda: pickle.loads(value.pickled))
            clone(estimator)
    except Exception:  # noqa: BLE001 - whatever its library raises; the check of arguments then shows its repr
        return value
    return estimator
