"""Every imputer that a study can name. `plugin:key=value,...` passes arguments to a plugin."""

from ast import literal_eval
from collections.abc import Callable
from typing import Any

import pandas as pd
from sklearn.ensemble import ExtraTreesRegressor, RandomForestRegressor
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer
from sklearn.neural_network import MLPRegressor

from hyperimpute_weighted import repair_host
from hyperimpute_weighted.host.registry import build_imputer

from .gaussian_em import GaussianEM

LINEAR = "weighted_ice:as_published=True"
MODELS = {"linear": LINEAR, "forest": "weighted_missforest:as_published=True", "MLP": "weighted_mlp:as_published=True"}
OURS = ["weighted_blend", "weighted_hyperimpute", "weighted_missforest", "weighted_mlp", "weighted_ice"]


class MiceForest:
    """miceforest's defaults, with its predictions as fills: its mean matching crashes on current LightGBM."""

    reads_categories = True

    def __init__(self, seed: int, threads: int) -> None:
        self.seed, self.threads = seed, threads

    def fit_transform(self, holed: pd.DataFrame) -> pd.DataFrame:
        from miceforest import ImputationKernel

        typed = holed.astype(dict.fromkeys(holed.columns[holed.dtypes == "object"], "category"))
        typed.columns = [f"c{place}" for place in range(typed.shape[1])]  # LightGBM refuses many labels
        kernel = ImputationKernel(typed, mean_match_candidates=0, random_state=self.seed)
        kernel.mice(5, num_threads=self.threads)
        return kernel.complete_data()


class DataFiller:
    reads_categories = True

    def __init__(self, seed: int) -> None:
        from datafiller import MultivariateImputer

        self.imputer = MultivariateImputer(rng=seed)

    def fit_transform(self, holed: pd.DataFrame) -> Any:
        return self.imputer(holed if (holed.dtypes == "object").any() else holed.to_numpy())


def _iterative(model: Any, seed: int) -> IterativeImputer:
    # Skipping complete columns changes no fill, and saves this peer most of its time.
    return IterativeImputer(model, skip_complete=True, random_state=seed)


_PEERS: dict[str, Callable[[int, int], Any]] = {
    "iterative": lambda seed, _: _iterative(None, seed),
    "iterative_forest": lambda seed, n: _iterative(RandomForestRegressor(n_jobs=n, random_state=seed), seed),
    "iterative_extra_trees": lambda seed, n: _iterative(ExtraTreesRegressor(n_jobs=n, random_state=seed), seed),
    "iterative_mlp": lambda seed, _: _iterative(MLPRegressor(random_state=seed), seed),
    "knn": lambda *_: KNNImputer(),
    "gaussian_em": lambda *_: GaussianEM(),
    "miceforest": MiceForest,
    "datafiller": lambda seed, _: DataFiller(seed),
}


def twin(name: str) -> str:
    """The same plugin without weights."""
    return f"{name}{',' if ':' in name else ':'}gamma=0"


def build(method: str, seed: int, threads: int) -> Any:
    if method in _PEERS:
        return _PEERS[method](seed, threads)
    repair_host()
    name, _, listed = method.partition(":")
    arguments = {key: literal_eval(value) for key, value in (pair.split("=") for pair in listed.split(",") if pair)}
    if name.startswith("weighted_"):
        arguments["n_jobs"] = threads
    else:
        import torch

        torch.set_num_threads(threads)  # the host asks for two, and workers that wait on each other's cores crawl
    return build_imputer(name, seed, **arguments)
