"""One imputer on one set of holes, on the same footing as any other."""

import time
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..isolation import quietly
from ..table.schema import Schema
from .scores import score

with quietly():
    from ..host.registry import reads_categories

OK, MEAN_ONLY = "ok", "only returns the mean"


def standardise(frame: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series]:
    """The frame in a form that any imputer can read, and the standard deviation of each of its numeric columns.

    Numbers and times become z-scores, and categories strings. Free text and empty columns are dropped.
    """
    schema = Schema.learn(frame, class_threshold=0)
    values = schema.encode(frame, list(range(frame.shape[1])))
    plain = frame.columns.is_unique and all(isinstance(label, str) for label in schema.labels)
    columns, scales = {}, {}
    for cells, (place, kind) in zip(values.T, schema.modelled.items(), strict=True):
        label = schema.labels[place] if plain else f"c{place}"
        if kind.is_nominal:
            columns[label] = pd.Series(cells).map("level{:.0f}".format, na_action="ignore").astype(object)
        else:
            columns[label] = pd.Series(cells)
            scales[label] = kind.scale
    return pd.DataFrame(columns), pd.Series(scales, dtype=float)


def timed_fill(imputer: Any, holed: pd.DataFrame) -> tuple[pd.DataFrame, float]:
    """The imputer's fill of a standardised frame, and its seconds. One that needs numbers gets indicators."""
    reads = reads_categories(imputer) or getattr(imputer, "reads_categories", False)
    nominal = [] if reads else list(holed.columns[holed.dtypes == "object"])
    given, levels = holed.drop(columns=nominal), {}
    for label in nominal:
        indicators = pd.get_dummies(holed[label], dtype=float)
        indicators[holed[label].isna()] = np.nan
        levels[label] = {f"{label}={level}": level for level in indicators}
        given = given.join(indicators.add_prefix(f"{label}="))
    labels = given.columns
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        start = time.perf_counter()
        result = imputer.fit_transform(given)
        seconds = time.perf_counter() - start
    filled = pd.DataFrame(result).set_axis(labels, axis=1).set_axis(holed.index)
    for label in nominal:
        filled[label] = holed[label].fillna(filled[list(levels[label])].idxmax(axis=1).map(levels[label]))
    return filled[holed.columns], seconds


def attempt(
    imputer: Any,
    truth: pd.DataFrame,
    holed: pd.DataFrame,
    scales: pd.Series | None = None,
    beside: pd.DataFrame | None = None,
) -> dict[str, Any]:
    """Scores, seconds and a status. With `scales`, errors are in the original units.

    The imputer also sees the columns of `beside`, which are not scored.
    """
    filled, seconds = timed_fill(imputer, holed if beside is None else holed.join(beside))
    return {**judge(truth, holed, filled[holed.columns], scales), "seconds": seconds}


def judge(
    truth: pd.DataFrame,
    holed: pd.DataFrame,
    filled: pd.DataFrame,
    scales: pd.Series | None,
    metrics: Sequence[str] = (),
) -> dict[str, Any]:
    """A fill's scores, and whether it is any more than the mean."""
    numeric = truth.columns[truth.dtypes != "object"]
    filled = filled.astype(dict.fromkeys(numeric, float))
    gaps = (filled[numeric] - holed[numeric].mean()).abs().to_numpy()[holed[numeric].isna().to_numpy()]
    if scales is not None:
        truth = truth.copy()
        truth[numeric] *= scales
        filled[numeric] *= scales
    scores = score(truth, holed, filled, scaled=scales is None, metrics=metrics)
    return {**scores, "status": MEAN_ONLY if len(gaps) and gaps.max() < 1e-6 else OK}


def failure(error: BaseException) -> str:
    """The status of an attempt that raised."""
    return f"failed: {type(error).__name__}: {' '.join(str(error).split())[:200]}"
