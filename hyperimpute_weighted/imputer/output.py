"""What scikit-learn asks of a transformer's output: its names, and the container that `set_output` chose."""

from typing import Any

import numpy as np
from sklearn.base import TransformerMixin

from ..numerics.matrix import Matrix
from ..table import polars_frames
from ..table.codec import TableCodec
from ..table.missing_indicators import INDICATOR
from ..table.schema import Schema
from . import notices


def feature_names(schema: Schema, names_at_fit: np.ndarray | None, input_features: Any) -> np.ndarray:
    """Return the result of `get_feature_names_out`: the input's names, and then those of any indicators.

    `names_at_fit` is the imputer's `feature_names_in_`, if it has any.
    """
    n_columns = len(schema.input_labels)
    if input_features is None:
        input_features = [f"x{place}" for place in range(n_columns)] if names_at_fit is None else names_at_fit
    elif names_at_fit is not None and not np.array_equal(names_at_fit, input_features):
        raise ValueError("input_features is not equal to feature_names_in_. Pass the names from fit, or None.")
    elif len(input_features) != n_columns:
        raise ValueError(f"input_features should have length equal to number of features ({n_columns}).")
    names = list(input_features)
    indicator_names = [INDICATOR.format(names[place]) for place in schema.indicated]
    return np.array(names + indicator_names, dtype=object)


def column_order(imputer: Any, places: list[int]) -> list[int] | None:
    """Return the positions in X of the columns that `transform` gives, or None to keep X's order.

    Where X's labels will be lost, the columns must take the order at `fit`. That is so after `set_output`, when
    scikit-learn writes the names from `fit` over the result, and inside its pipelines and unions, whose steps may make
    an array of it. Any other caller gets X's order, and a warning.
    """
    if places == sorted(places):
        return None
    if _OutputProbe(imputer).container() != "numpy" or notices.is_called_by_scikit_learn():
        return places
    notices.warn_of_column_order()
    return None


def refuse_container_for_dask(imputer: Any) -> None:
    """Raise if scikit-learn would turn a lazy result into a frame in memory. It would lose its dtypes and its index."""
    container = _OutputProbe(imputer).container()
    if container != "numpy":
        raise ValueError(
            f"X is a Dask frame, but set_output or transform_output asks for a {container} frame in memory. "
            "Call set_output(transform='default') on the imputer for a lazy result, or pass X.compute()."
        )


def transformed(imputer: Any, codec: TableCodec, table: Matrix) -> Any:
    """Return the result of `transform`, from the filled matrix."""
    filled = codec.filled(table, drawn=imputer._fitted().sampler is not None)
    result = codec.result(filled, column_order(imputer, codec.places), indicators=True)
    if polars_frames.is_polars(result) and _OutputProbe(imputer).container() == "pandas":
        return polars_frames.to_pandas(result)
    return result


class _OutputProbe(TransformerMixin):
    """A transformer that takes on an imputer's `set_output` choice, for which scikit-learn has no public getter."""

    def __init__(self, imputer: Any) -> None:
        self.__dict__.update(vars(imputer))

    def transform(self, X: np.ndarray) -> Any:
        return X

    def get_feature_names_out(self, input_features: Any = None) -> list[str]:
        return ["x"]

    def container(self) -> str:
        """Return the library in whose type scikit-learn wraps an array: "pandas", "polars", or "numpy" for none."""
        wrapped = self.transform(np.zeros((1, 1)))
        return type(wrapped).__module__.partition(".")[0]
