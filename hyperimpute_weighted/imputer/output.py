"""What scikit-learn asks of a transformer's output: its names, and the container that `set_output` chose."""

import sys
from typing import Any

import numpy as np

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
    if _container(imputer) != "numpy" or notices.is_called_by_scikit_learn():
        return places
    notices.warn_of_column_order()
    return None


def refuse_container_for_dask(imputer: Any) -> None:
    """Raise if scikit-learn would turn a lazy result into a frame in memory. It would lose its dtypes and its index."""
    container = _container(imputer)
    if container != "numpy":
        raise ValueError(
            f"X is a Dask frame, but set_output or transform_output asks for a {container} frame in memory. "
            "Call set_output(transform='default') on the imputer for a lazy result, or pass X.compute()."
        )


def transformed(imputer: Any, codec: TableCodec, table: Matrix) -> Any:
    """Return the result of `transform`, from the filled matrix."""
    filled = codec.filled(table, drawn=imputer._fitted().sampler is not None)
    result = codec.result(filled, column_order(imputer, codec.places), indicators=True)
    container = _container(imputer)
    if container == "numpy":
        return result
    from .containers import OutputProbe

    if container == "pandas" and polars_frames.is_polars(result):
        result = polars_frames.to_pandas(result)
    return OutputProbe(imputer).wrapped(result, imputer.get_feature_names_out())


def _container(imputer: Any) -> str:
    """Return the library whose frames scikit-learn asks of the imputer, or "numpy" if it asks for none."""
    if not sys.modules.get("sklearn") and not any(name.startswith("_sklearn") for name in vars(imputer)):
        return "numpy"
    from .containers import OutputProbe

    return OutputProbe(imputer).container()
