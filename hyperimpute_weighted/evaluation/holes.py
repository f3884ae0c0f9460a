"""Punch holes into a table by a known mechanism."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

from ..table.columns import Quantity
from ..table.frames import Labels, as_frame
from ..table.quantities import FAMILIES, needs_origin
from ..table.schema import Schema

MECHANISMS = ("MAR", "MCAR", "MNAR")
_MOST_COLUMNS = 4
_MOST_DRIVERS = 4
_CONTINUOUS = 10  # distinct values


def ampute(
    X: Any,
    *,
    mechanism: str = "MAR",
    rate: float = 0.3,
    strength: float = 1.0,
    columns: Any = None,
    random_state: int | None = 0,
) -> pd.DataFrame:
    """A copy of X with holes, where `P(observed) = sigmoid(strength * driver + intercept)`.

    The driver is a sum of 1 to 4 z-scored complete columns under "MAR", the column's own z-score under "MNAR", and 0
    under "MCAR". The intercept makes the expected share of new holes `rate`. `columns` defaults to up to four numeric
    ones, and at most half of the table. A seed fixes the columns and their drivers for every strength.

    >>> frame = pd.DataFrame({"x": np.arange(1000.0), "y": np.arange(1000.0) % 50})
    >>> round(float(ampute(frame, columns=["y"], rate=0.2)["y"].isna().mean()), 1)
    0.2
    """
    frame = as_frame(X)
    chances = hole_chances(frame, mechanism, rate, strength, columns, rng := np.random.default_rng(random_state))
    return punch(frame, {place: rng.random(len(frame)) < chance for place, chance in chances.items()})


def hole_chances(
    frame: pd.DataFrame, mechanism: str, rate: float, strength: float, columns: Any, rng: np.random.Generator
) -> dict[int, np.ndarray]:
    """Each row's chance of a hole, by the position of the column."""
    if mechanism not in MECHANISMS:
        raise ValueError(f"mechanism={mechanism!r} is not allowed. Set mechanism to one of {MECHANISMS}.")
    if not (isinstance(rate, Real) and 0 < float(rate) < 1):
        raise ValueError(f"rate={rate!r} is not allowed. Set rate to a share between 0 and 1.")
    if not (isinstance(strength, Real) and np.isfinite(float(strength))):
        raise ValueError(f"strength={strength!r} is not allowed. Set strength to a finite number.")
    schema = Schema.learn(frame, class_threshold=0)
    values = dict(zip(schema.modelled, schema.encode(frame, list(range(frame.shape[1]))).T, strict=True))
    numeric = [
        place
        for place, column in schema.modelled.items()
        if isinstance(column, Quantity) and FAMILIES[column.form] == "numbers" and column.low < column.high
    ]
    complete = [place for place in numeric if not np.isnan(values[place]).any()]

    if columns is not None:
        targets = Labels(schema.labels).many(columns, "columns")
    else:
        eligible = [place for place in numeric if frame.iloc[:, place].nunique() >= _CONTINUOUS]
        if not eligible:
            raise ValueError(f"X has no numeric column with {_CONTINUOUS} distinct values. Name some in columns.")
        targets = rng.permutation(eligible)[: min(_MOST_COLUMNS, -(-frame.shape[1] // 2))].tolist()
        if len(targets) > 1 and complete and set(complete) <= set(targets):
            targets.remove(complete[-1])  # something must be left to drive the holes
    drivers = [place for place in complete if place not in targets]
    if mechanism == "MAR" and not drivers:
        raise ValueError("MAR holes need a complete numeric column to drive them. Leave one out of columns.")

    chances = {}
    for place in sorted(targets):
        driver = np.zeros(len(frame))
        if mechanism == "MAR":
            chosen = rng.permutation(drivers)[: rng.integers(1, min(_MOST_DRIVERS, len(drivers)) + 1)]
            driver = np.sum([values[source] for source in chosen], axis=0)
        elif mechanism == "MNAR" and place in values:
            own = values[place]  # for a category, the level's rank by frequency
            driver = np.nan_to_num((own - np.nanmean(own)) / (np.nanstd(own) or 1.0))
        chances[place] = calibrated(-strength * driver, rate)
    return chances


def calibrated(log_odds: np.ndarray, rate: float) -> np.ndarray:
    """`sigmoid(log_odds + c)`, with the c that gives it a mean of `rate`."""
    reach = np.abs(log_odds).max() + 50
    return expit(log_odds + brentq(lambda shift: expit(log_odds + shift).mean() - rate, -reach, reach))


def punch(frame: pd.DataFrame, masks: dict[int, np.ndarray]) -> pd.DataFrame:
    """A copy of the frame with holes where the masks are true. Only a dtype that cannot hold a hole changes."""
    holed = frame.copy()
    for place, mask in masks.items():
        column = frame.iloc[:, place]
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iub":
            inexact = column.dtype == bool or needs_origin(int(column.min()), int(column.max()))
            column = column.convert_dtypes() if inexact else column.astype(float)
        holed.isetitem(place, column.mask(mask))
    return holed
