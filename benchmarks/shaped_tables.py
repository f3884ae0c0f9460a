"""Made-up tables of awkward shapes. Each is complete, and has a structure that an imputer can find."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter


def _factors(rng: np.random.Generator, n_rows: int, n_columns: int, rank: int, noise: float) -> np.ndarray:
    """Columns that share a few factors, whose variances fall off and sum to 1."""
    sds = 1 / np.sqrt(np.arange(1, rank + 1))
    loadings = rng.normal(size=(rank, n_columns)) * (sds / np.linalg.norm(sds))[:, None]
    return rng.normal(size=(n_rows, rank)) @ loadings + noise * rng.normal(size=(n_rows, n_columns))


def numbers(n_rows: int, n_columns: int, rank: int = 4) -> pd.DataFrame:
    return pd.DataFrame(_factors(np.random.default_rng(0), n_rows, n_columns, rank, 0.6)).add_prefix("x")


def categories(n_rows: int, n_columns: int, n_levels: int) -> pd.DataFrame:
    """Unordered levels: each cell takes the level with the greatest of some noisy scores."""
    scores = _factors(np.random.default_rng(0), n_rows, n_columns * n_levels, 4, 0.8)
    codes = scores.reshape(n_rows, n_columns, n_levels).argmax(axis=2)
    return pd.DataFrame(np.char.add("level ", codes.astype(str))).add_prefix("c").astype("category")


def countries(n_rows: int, n_countries: int) -> pd.DataFrame:
    """A name and two codes that determine each other, beside two numbers that depend on the country."""
    rng = np.random.default_rng(0)
    country = rng.integers(n_countries, size=n_rows)
    levels = _factors(rng, n_countries, 2, 1, 0.5)[country] + 0.5 * rng.normal(size=(n_rows, 2))
    names = {name: [f"{name} {number}" for number in country] for name in ("name", "code", "number")}
    return pd.DataFrame({**names, "income": levels[:, 0], "age": levels[:, 1]})


def ratings(n_raters: int, n_items: int) -> pd.DataFrame:
    """One to five stars: a rater's and an item's own level, a little taste, and much noise."""
    rng = np.random.default_rng(0)
    levels = 3.5 + 0.45 * rng.normal(size=(n_raters, 1)) + 0.45 * rng.normal(size=n_items)
    scores = levels + 0.3 * _factors(rng, n_raters, n_items, 3, 2.7)
    return pd.DataFrame(scores.round().clip(1, 5)).add_prefix("item ")


def series(n_steps: int, n_series: int) -> pd.DataFrame:
    """Hourly sensors, with slow shared factors, a daily cycle, a drift of their own and noise. `when` is the time."""
    rng = np.random.default_rng(0)
    shared = lfilter([0.2], [1, -0.98], _factors(rng, n_steps, n_series, 5, 0), axis=0)
    own = lfilter([0.2], [1, -0.9], rng.normal(size=(n_steps, n_series)), axis=0)
    daily = 0.5 * np.sin(2 * np.pi * np.arange(n_steps)[:, None] / 24 + rng.normal(size=n_series))
    frame = pd.DataFrame(shared + own + daily + 0.2 * rng.normal(size=own.shape)).add_prefix("sensor ")
    return frame.assign(when=pd.date_range("2020", periods=n_steps, freq="h"))
