"""Accept a table, find its columns by label, and check what comes with it."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse

MAX_COLUMNS = 50_000
_NO_LABEL = object()


def as_frame(X: Any) -> pd.DataFrame:
    """Return `X` as a DataFrame that may share its memory."""
    if issparse(X):
        raise ValueError("Sparse matrices are not supported. Pass X.toarray(), with NaN in the holes.")
    if is_lazy(X):
        raise ValueError("Only fit, transform and fit_transform take a Dask frame. Pass a sample of it, computed.")
    if isinstance(X, pd.Series):
        X = X.to_frame()
    elif not isinstance(X, pd.DataFrame):
        X = _from_array(X)
    if X.shape[1] > MAX_COLUMNS:
        raise ValueError(f"X has {X.shape[1]:,} columns, over the limit of {MAX_COLUMNS:,}. Select the ones you need.")
    if X.shape[1] == 0:
        raise ValueError(f"X has 0 feature(s) (shape={X.shape}) while a minimum of 1 is required. Pass some columns.")
    return X


def is_lazy(X: Any) -> bool:
    """Return whether X is a Dask DataFrame."""
    return hasattr(type(X), "map_partitions") and hasattr(type(X), "columns")


def is_labelled(X: Any) -> bool:
    """Return whether X names its columns, as a frame or a list of records does."""
    return hasattr(X, "columns") or isinstance(X, dict) or (isinstance(X, list) and bool(X) and isinstance(X[0], dict))


def _from_array(X: Any) -> pd.DataFrame:
    if isinstance(X, dict) and X and all(map(pd.api.types.is_scalar, X.values())):
        X = {label: [value] for label, value in X.items()}  # one row
    if is_labelled(X):
        return pd.DataFrame(X.to_pandas() if hasattr(X, "to_pandas") else X)
    listed = isinstance(X, list | tuple)
    array = np.array(X, dtype=object) if listed else np.asanyarray(X)
    if array.ndim != 2:
        raise ValueError(
            f"X must be a table with rows of one length, but this {type(X).__name__} has {array.ndim} dimension(s). "
            "Reshape your data to rows x columns, or pass a DataFrame."
        )
    return pd.DataFrame(list(X)) if listed else pd.DataFrame(array, copy=False)


def _key(label: Any) -> Any:
    # NaN is a legal label, and is not equal to itself.
    return _NO_LABEL if label is None or (pd.api.types.is_scalar(label) and pd.isna(label)) else label


class Labels:
    """Column labels, looked up by value."""

    def __init__(self, labels: Iterable[Any]) -> None:
        self.labels = list(labels)
        self._places: dict[Any, list[int]] = {}
        for place, label in enumerate(self.labels):
            self._places.setdefault(_key(label), []).append(place)

    def __contains__(self, label: Any) -> bool:
        return pd.api.types.is_hashable(label) and _key(label) in self._places

    def one(self, label: Any, argument: str) -> int:
        """Return the place of the one column with this label. An error cites `argument` as the label's source."""
        if label not in self:
            raise ValueError(f"{argument} names {label!r}, which is not a column. Choose from {listing(self.labels)}.")
        places = self._places[_key(label)]
        if len(places) > 1:
            raise ValueError(f"{argument} names {label!r}, which labels {len(places)} columns. Rename them apart.")
        return places[0]

    def many(self, labels: Any, argument: str) -> list[int]:
        """Return the places for a list of labels, a single label, or None."""
        if labels is None:
            return []
        if labels in self or not pd.api.types.is_list_like(labels):
            labels = [labels]
        return list(dict.fromkeys(self.one(label, argument) for label in labels))

    def locate_in(self, new: "Labels", if_absent: str = "") -> list[int]:
        """Return the place of each of these columns among the `new` ones, or raise if the columns differ."""
        if list(map(_key, self.labels)) == list(map(_key, new.labels)):
            return list(range(len(self.labels)))
        absent = [label for label in self.labels if label not in new]
        extra = [label for label in new.labels if label not in self]
        if absent or extra:
            parts = [f"{word}: {listing(labels)}" for word, labels in (("missing", absent), ("extra", extra)) if labels]
            advice = if_absent if absent else ""
            raise ValueError(
                f"X's columns differ from those at fit ({'; '.join(parts)}). Pass the same columns.{advice}"
            )
        if len(self._places) < max(len(self.labels), len(new.labels)):
            raise ValueError("X has repeated column labels, so its columns must keep the order they had at fit.")
        return [new.one(label, "X") for label in self.labels]


def listing(labels: Sequence[Any], limit: int = 12) -> str:
    """Return the first labels as a text for a message."""
    more = f" and {len(labels) - limit} more" if len(labels) > limit else ""
    return ", ".join(map(repr, labels[:limit])) + more


def has_rows_in_another_order(values: Any, X: Any) -> bool:
    """Return whether both are pandas objects with the same row labels, in different orders."""
    if not isinstance(values, pd.Series | pd.DataFrame) or not isinstance(X, pd.Series | pd.DataFrame):
        return False
    labels, labels_of_x = values.index, X.index
    if len(labels) != len(labels_of_x) or labels.nlevels != labels_of_x.nlevels or labels.equals(labels_of_x):
        return False
    return bool(labels.isin(labels_of_x).all() and labels_of_x.isin(labels).all())


def as_row_weights(sample_weight: Any, n_rows: int) -> np.ndarray | None:
    """Return the row weights as floats whose largest is 1, matched to the rows by position."""
    if sample_weight is None:
        return None
    try:
        weights = np.asarray(sample_weight, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError("sample_weight must hold numbers. Pass one weight for each row.") from error
    if weights.shape != (n_rows,):
        raise ValueError(f"sample_weight has shape {weights.shape}, but X has {n_rows} rows. Pass one weight a row.")
    if (bad := ~np.isfinite(weights) | (weights < 0)).any():
        raise ValueError(
            f"sample_weight is {weights[bad][0]} at position {bad.argmax()}. Use finite weights that are not negative."
        )
    if not weights.any():
        raise ValueError("sample_weight is zero in every row. Give at least one row a positive weight.")
    return weights / weights.max()
