"""Synthetic tables that several tests use."""

import numpy as np
import pandas as pd
from scipy.special import expit

from hyperimpute_weighted import catalogue
from hyperimpute_weighted.models.base import Task
from hyperimpute_weighted.numerics.matrix import DesignLayout, Matrix

IMPUTERS = list(catalogue.IMPUTERS)


def shifted(n=2000, seed=0, slope=1.5):
    """The truth, and a copy in which `y`, a parabola in `x`, is missing more often where `x` is large."""
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(2, n))
    truth = pd.DataFrame({"x": x, "z": z, "y": x + 0.5 * z + x**2 + 0.3 * rng.normal(size=n)})
    return truth, truth.assign(y=truth["y"].mask(rng.random(n) < expit(slope * x - 1)))


def numbers(n=150, seed=0):
    """Three correlated columns, with holes in two."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(n, 1)) + 0.5 * rng.normal(size=(n, 3)), columns=list("abc"))
    frame["a"] = frame["a"].mask(rng.random(n) < expit(2 * frame["c"] - 1.5))
    frame["b"] = frame["b"].mask(rng.random(n) < 0.2)
    return frame


def mixed(n=150, seed=0):
    """`numbers`, with a string, a nullable integer and a complete category beside them."""
    frame, rng = numbers(n, seed), np.random.default_rng(seed + 1)
    frame["side"] = pd.Series(np.where(frame["c"] > 0, "high", "low")).mask(rng.random(n) < 0.2)
    frame["count"] = (10 * frame["c"] + rng.normal(size=n)).round().astype("Int64").mask(rng.random(n) < 0.1)
    frame["site"] = pd.Categorical(rng.choice(["n", "s", "w"], n), ["w", "unused", "s", "n"])
    return frame


def task_of(X, y, levels=0):
    """The task of predicting `y` from the numbers `X`."""
    values = np.asfortranarray(np.column_stack([X, y]), dtype=float)
    layout = DesignLayout(np.append(np.zeros(X.shape[1], dtype=int), levels))
    return Task(Matrix(values, np.isnan(values), layout), X.shape[1], np.arange(X.shape[1]))


def rmse(truth, holed, filled):
    return float(np.sqrt(np.mean((np.asarray(filled) - np.asarray(truth))[np.isnan(np.asarray(holed))] ** 2)))


def assert_only_holes_changed(holed, filled):
    pd.testing.assert_index_equal(filled.index, holed.index)
    pd.testing.assert_index_equal(filled.columns, holed.columns)
    for place in range(holed.shape[1]):
        before, after = holed.iloc[:, place], filled.iloc[:, place]
        seen = before.notna().to_numpy()
        assert after.dtype == before.dtype
        pd.testing.assert_series_equal(after[seen], before[seen], check_exact=True)


def assert_filled(holed, filled):
    assert_only_holes_changed(holed, filled)
    assert not filled.isna().any(axis=None)
    assert np.isfinite(filled.select_dtypes("float").to_numpy(dtype=float)).all()
