"""What scikit-learn asks of a transformer's output: its names, and the container that `set_output` chose."""

from typing import Any

import numpy as np
from sklearn.base import TransformerMixin

from ..numerics.matrix import Matrix
from ..table import polars_frames
from ..table.codec import INDICATOR, TableCodec
from ..table.schema import Schema


def feature_names(schema: Schema, known: np.ndarray | None, input_features: Any) -> np.ndarray:
    """`known` is `feature_names_in_`."""
    count = len(schema.labels)
    if input_features is None:
        input_features = [f"x{place}" for place in range(count)] if known is None else known
    elif known is not None and not np.array_equal(known, input_features):
        raise ValueError("input_features is not equal to feature_names_in_. Pass the names from fit, or None.")
    elif len(input_features) != count:
        raise ValueError(f"input_features should have length equal to number of features ({count}).")
    names = list(input_features)
    return np.array(names + [INDICATOR.format(names[place]) for place in schema.indicated], dtype=object)


def transformed(imputer: Any, codec: TableCodec, table: Matrix) -> Any:
    """The result of `transform`. `set_output` writes the names from `fit` over it, so it then takes their order."""
    container = _Probe(imputer).container()
    reordered = container != "numpy" and codec.places != sorted(codec.places)
    result = codec.result(codec.filled(table), codec.places if reordered else None, indicators=True)
    return polars_frames.to_pandas(result) if container == "pandas" and polars_frames.is_polars(result) else result


class _Probe(TransformerMixin):
    """scikit-learn has no public way to ask what `set_output` chose, so this takes on the choice and shows it."""

    def __init__(self, imputer: Any) -> None:
        self.__dict__.update(vars(imputer))

    def transform(self, X: np.ndarray) -> Any:
        return X

    def get_feature_names_out(self, input_features: Any = None) -> list[str]:
        return ["x"]

    def container(self) -> str:
        return type(self.transform(np.zeros((1, 1)))).__module__.partition(".")[0]
