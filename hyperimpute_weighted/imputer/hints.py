"""The types that the public signatures share."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    import dask.dataframe as dd
    import polars as pl


class ConvertsToPandas(Protocol):
    """A table of another library, such as Arrow."""

    def to_pandas(self) -> Any: ...


class ProbabilisticClassifier(Protocol):
    """A scikit-learn classifier that gives probabilities."""

    def fit(self, X: Any, y: Any, /) -> Any: ...

    def predict_proba(self, X: Any, /) -> Any: ...


# A table whose results are pandas frames: a frame, an array, a list of rows or of records, or a dict of columns.
PandasLike: TypeAlias = pd.DataFrame | pd.Series | np.ndarray | Sequence[Any] | Mapping[Any, Any]
Table: TypeAlias = PandasLike | ConvertsToPandas  # any table in memory, Polars frames among them
TableOrDask: TypeAlias = "Table | dd.DataFrame"
Frame: TypeAlias = "pd.DataFrame | pl.DataFrame"

Columns: TypeAlias = Hashable | Iterable[Hashable]  # one column's label, or several
Seed: TypeAlias = int | np.random.RandomState | np.random.Generator | None
InitialStrategy: TypeAlias = Literal["mean", "median", "most_frequent"] | int
ImputationOrder: TypeAlias = Literal["ascending", "descending", "random"] | int
DrawMethod: TypeAlias = Literal["auto", "residual", "pmm"]
AnalysisFamily: TypeAlias = Literal["gaussian", "binomial", "ordinal", "poisson", "cox"]
ModelName: TypeAlias = Literal["linear", "logistic", "ordinal", "multinomial", "count", "pmm", "trees"]
Pattern: TypeAlias = Literal["few", "everywhere", "blocks", "own"]
Metrics: TypeAlias = str | Sequence[str]
Mechanism: TypeAlias = Literal["MAR", "MCAR", "MNAR"]
