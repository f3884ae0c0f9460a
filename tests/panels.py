"""Series and panels whose best fills are known."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter


def visits(subjects=400, seed=0):
    """The best fill of y has an RMSE near 0.58, and a subject's mean one of 1.1."""
    rng = np.random.default_rng(seed)
    subject, visit = np.repeat(np.arange(subjects), 5), np.tile(np.arange(5), subjects)
    y = 3 * rng.normal(size=subjects)[subject] + 0.5 * visit + 0.5 * rng.normal(size=len(visit))
    return pd.DataFrame({"id": [f"s{number}" for number in subject], "visit": visit, "y": y})


def drifting(n_rows, rng, memory=0.9):
    """An AR(1) process with innovations of variance 1."""
    return lfilter([1], [1, -memory], rng.normal(size=n_rows + 100))[100:]


def sensors(n_rows=1500, seed=0):
    """Hourly: b follows a, but for a slow drift of its own."""
    rng = np.random.default_rng(seed)
    a, hours = drifting(n_rows, rng), pd.date_range("2024-03-01", periods=n_rows, freq="h")
    return pd.DataFrame({"at": hours, "a": a, "b": a + 0.15 * drifting(n_rows, rng, 0.99)})


def walks(subjects=60, steps=12, seed=0):
    """At uneven times, with a sex and a height for each subject."""
    rng = np.random.default_rng(seed)
    subject, lags = np.repeat(np.arange(subjects), steps), rng.uniform(0.2, 2, (subjects, steps))
    x, own = (rng.normal(size=(2, subjects, steps)) * np.sqrt(lags) * 0.3).cumsum(axis=2).reshape(2, -1)
    height = rng.normal(170, 9, subjects)[subject]
    columns = {"id": [f"s{number}" for number in subject], "t": lags.cumsum(axis=1).ravel(), "x": x}
    sex = np.where(rng.random(subjects) < 0.5, "f", "m")[subject]
    return pd.DataFrame({**columns, "y": x + own + height / 9, "height": height, "sex": sex})


def scattered(frame, columns, rate=0.2, seed=1):
    rng = np.random.default_rng(seed)
    return frame.assign(**{name: frame[name].mask(rng.random(len(frame)) < rate) for name in columns})


def gapped(frame, column, length, every):
    return frame.assign(**{column: frame[column].mask((np.arange(len(frame)) + every // 2) % every < length)})


def rmse(filled, holed, truth, column):
    return float(np.sqrt(((filled[column] - truth[column])[holed[column].isna()] ** 2).mean(skipna=False)))
