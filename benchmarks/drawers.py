"""Multiple imputers, each as a function of a holed frame, the number of draws, a seed and the peers' sweeps."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

from .trials import build


def _ours(method: str, holed: pd.DataFrame, m: int, seed: int, sweeps: int) -> list[pd.DataFrame]:
    return build(method, seed).fit(holed).impute_multiple(holed, m)


def _needed(holed: pd.DataFrame, sweeps: int) -> int:
    """With one incomplete column, each sweep is already an independent draw."""
    return sweeps if holed.isna().any().sum() > 1 else 1


def _iterative(holed: pd.DataFrame, m: int, seed: int, sweeps: int) -> list[pd.DataFrame]:
    imputer = IterativeImputer(sample_posterior=True, skip_complete=True, max_iter=_needed(holed, sweeps))
    imputer.set_output(transform="pandas")
    return [imputer.set_params(random_state=seed * m + draw).fit_transform(holed) for draw in range(m)]


def _statsmodels(holed: pd.DataFrame, m: int, seed: int, sweeps: int) -> list[pd.DataFrame]:
    """A burn-in, then every fourth sweep, as its `MICE` takes them."""
    from statsmodels.imputation.mice import MICEData

    named = holed.set_axis([f"c{place}" for place in range(holed.shape[1])], axis=1)
    data = MICEData(named, rng=np.random.default_rng(seed))
    data.update_all(_needed(holed, 10))
    frames = []
    for _ in range(m):
        data.update_all(_needed(holed, 4))
        frames.append(data.data.copy().set_axis(holed.columns, axis=1))
    return frames


DRAWERS: dict[str, Callable[[pd.DataFrame, int, int, int], list[pd.DataFrame]]] = {
    **{method: partial(_ours, method) for method in ("weighted_blend", "weighted_ice")},
    "statsmodels_mice": _statsmodels,
    "iterative": _iterative,
}
