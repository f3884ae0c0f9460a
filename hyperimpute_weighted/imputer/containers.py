"""The container that scikit-learn's `set_output` or `transform_output` asks for."""

from typing import Any

import numpy as np
from sklearn.base import TransformerMixin


class OutputProbe(TransformerMixin):
    """A transformer that changes nothing, and takes on an imputer's choice of a container.

    scikit-learn has no public way to read that choice, or to apply it, but to wrap a transformer's `transform`.
    """

    def __init__(self, imputer: Any) -> None:
        self.__dict__.update(vars(imputer))
        self._names = np.array(["x"])

    def transform(self, X: Any) -> Any:
        return X

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        return self._names

    def container(self) -> str:
        """Return the library in whose type scikit-learn wraps an array: "pandas", "polars", or "numpy" for none."""
        wrapped = self.transform(np.zeros((1, 1)))
        return type(wrapped).__module__.partition(".")[0]

    def wrapped(self, result: Any, names: np.ndarray) -> Any:
        """Return the result in the container, under these names."""
        self._names = names
        return self.transform(result)

    def choose(self, transform: str | None) -> dict[str, Any]:
        """Return the attributes by which an imputer holds this choice."""
        self.set_output(transform=transform)
        return {name: value for name, value in vars(self).items() if name != "_names"}
