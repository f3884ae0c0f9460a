"""Simulated tables whose truth is known, each with the analysis that is made of it. docs/benchmarks.md lists them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit

from hyperimpute_weighted.numerics.likelihoods import CoxPartialLikelihood
from hyperimpute_weighted.numerics.newton import maximise

Rng = np.random.Generator
Holes = dict[str, Any]  # by column: each row's chance of a hole, or whether it has one
Table = tuple[pd.DataFrame, Holes]
Estimate = tuple[float, float, float]  # with its variance and its degrees of freedom
Analysis = Callable[[pd.DataFrame], Estimate]


@dataclass(frozen=True)
class Process:
    make: Callable[[Rng], Table]
    targets: dict[str, tuple[float, Analysis]]  # by name, the true value and what estimates it
    formula: str | None = None
    family: str = "gaussian"
    analysis: tuple[str, str] | None = None  # for smcfcs, where a covariate has holes: its formula and its model
    structure: dict[str, Any] = field(default_factory=dict)  # arguments of the imputer
    weights: str | None = None  # the column of a survey's weights, which we get only as `sample_weight`
    two_level: tuple[str, ...] = ()  # for mice: the column of the clusters, and then the predictors with random slopes

    def tables(self, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Complete, and with its holes."""
        complete, holes = self.make(rng := np.random.default_rng(seed))
        masked = {name: complete[name].mask(rng.random(len(complete)) < chance) for name, chance in holes.items()}
        return complete, complete.assign(**masked)


def mean(table: pd.DataFrame) -> Estimate:
    return table["y"].mean(), table["y"].sem() ** 2, len(table) - 1


def slope(*terms: str, outcome: str = "y", family: str = "gaussian", errors: str = "nonrobust") -> Analysis:
    """That of the first term. Terms and the outcome are expressions over the columns."""

    def analyse(table: pd.DataFrame) -> Estimate:
        names = {"log": np.log, **{name: series.to_numpy(dtype=float) for name, series in table.items()}}
        y, *columns = (eval(text, {}, names) for text in (outcome, *terms))
        design = np.column_stack([*columns, np.ones(len(y))])
        model = {"gaussian": sm.OLS, "binomial": sm.Logit, "poisson": sm.Poisson}[family](y, design)
        options = {"cov_kwds": {"groups": table["cluster"].to_numpy()}} if errors == "cluster" else {}
        fit = model.fit(cov_type=errors, disp=0, **options)
        return fit.params[0], fit.bse[0] ** 2, getattr(fit, "df_resid_inference", fit.df_resid)

    return analyse


def cox_slope(table: pd.DataFrame, strata: np.ndarray | int = 0) -> Estimate:
    """That of x, beside z. The tests check this likelihood against statsmodels', which takes far longer."""
    outcomes = np.column_stack(np.broadcast_arrays(-np.inf, table["time"], strata, table["event"]))
    likelihood = CoxPartialLikelihood(table[["x", "z"]].to_numpy(), outcomes, np.ones(len(table)), np.zeros(len(table)))
    coef = maximise(likelihood, np.zeros(2), np.zeros(2))
    return coef[0], np.linalg.inv(likelihood.information(likelihood.fitted(coef)))[0, 0], table["event"].sum() - 2


def _frame(**columns: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(columns)


def _small(rng: Rng) -> Table:
    x = rng.normal(5, 3, 50)
    return _frame(x=x, y=5.49 - 0.29 * x + 0.86 * rng.normal(size=50)), {"y": 0.5}


def _strong(rng: Rng) -> Table:
    x, e = rng.normal(size=(2, 500))
    return _frame(x=x, y=x + 0.5 * e), {"y": expit(2 * x - 0.5)}


def _covariate(rng: Rng) -> Table:
    z, d, e = rng.normal(size=(3, 500))
    x = 0.5 * z + d
    return _frame(x=x, z=z, y=(y := x + z + e)), {"x": expit(0.7 * y - 0.7)}


def _skewed(rng: Rng) -> Table:
    x, e = rng.normal(size=(2, 500))
    return _frame(x=x, y=np.exp(0.8 * x + 0.6 * e)), {"y": expit(-x - 0.7)}


def _zeros(rng: Rng) -> Table:
    x, e = rng.normal(size=(2, 1000))
    return _frame(x=x, y=np.exp(0.8 * x + 0.6 * e) * (rng.random(1000) < expit(x - 0.6))), {"y": 0.4}


def _interaction(rng: Rng) -> Table:
    z, d, e = rng.normal(size=(3, 500))
    x = 0.5 * z + d
    return _frame(x=x, z=z, y=x + z + x * z + e), {"x": expit(z - 1)}


def _quadratic(rng: Rng) -> Table:
    x, e = rng.normal(size=(2, 500))
    return _frame(x=x, y=x + x**2 + e), {"x": 0.3}


def _kang_schafer(rng: Rng) -> Table:
    a, b, c, d, e = rng.normal(size=(5, 1000))
    seen = {"x1": np.exp(a / 2), "x2": b / (1 + np.exp(a)) + 10, "x3": (a * c / 25 + 0.6) ** 3, "x4": (b + d + 20) ** 2}
    return _frame(**seen, y=210 + 27.4 * a + 13.7 * (b + c + d) + e), {"y": expit(a - 0.5 * b + 0.25 * c + 0.1 * d)}


def _clusters(rng: Rng) -> Table:
    cluster, (x, e) = np.arange(600) // 15, rng.normal(size=(2, 600))
    y = 0.5 * (cluster % 2) + x + rng.normal(0, 0.4, 40)[cluster] + e
    return _frame(cluster=cluster, t=cluster % 2, x=x, y=y), {"y": expit(x - 0.4)}


def _logistic(rng: Rng) -> Table:
    z, d = rng.normal(size=(2, 500))
    b = (rng.random(500) < expit(0.5 * z)).astype(float)
    x = 0.5 * z + d
    y = (rng.random(500) < expit(b + 0.5 * x + 0.5 * z - 1)).astype(int)
    return _frame(b=b, x=x, z=z, y=y), {"b": expit(y - 0.5 * z - 1.3), "x": expit(0.5 * z + 0.5 * y - 1.2)}


def _wide(rng: Rng) -> Table:
    x = 0.55 * rng.normal(size=(150, 1)) + 0.835 * rng.normal(size=(150, 24))
    table = pd.DataFrame(x).add_prefix("x").assign(y=x[:, :3].sum(axis=1) + rng.normal(size=150))
    return table, dict.fromkeys(["x0", "x1", "x2", "y"], 0.3)


def _twin(rng: Rng) -> Table:
    x, d, e = rng.normal(size=(3, 500))
    together = rng.random(500) < expit(x - 0.5)
    return _frame(x=x, y=x + e, twin=x + e + 0.05 * d), {"y": together, "twin": together}


def _cox(rng: Rng) -> Table:
    z, d = rng.normal(size=(2, 500))
    x = 0.5 * z + d
    due, lost = rng.exponential(size=500) * np.exp(-x - 0.5 * z), rng.exponential(2, 500)
    return _frame(x=x, z=z, time=np.minimum(due, lost), event=(due < lost).astype(int)), {"x": expit(z - 0.6)}


def _poisson(rng: Rng) -> Table:
    z, d = rng.normal(size=(2, 500))
    x = 0.5 * z + d
    y = rng.poisson(np.exp(0.3 + 0.5 * x + 0.3 * z)).astype(float)
    return _frame(x=x, z=z, y=y), {"x": expit(z - 1.2), "y": expit(-0.5 * z - 1)}


def _bent(curve: float, log_odds: Callable[[np.ndarray], np.ndarray], second: bool = False) -> Process:
    def make(rng: Rng) -> Table:
        x1, x2, e = rng.normal(size=(3, 1000))
        holes = {"y": expit(log_odds(x1))} | ({"x2": expit(-x1 - 1)} if second else {})
        return _frame(x1=x1, x2=x2, y=x1 + 0.5 * x2 + curve * (x1**2 - 1) + e), holes

    return Process(make, {"mean": (0, mean), "slope": (1, slope("x1", "x2", errors="HC1" if curve else "nonrobust"))})


def _mean_with_zeros() -> float:
    x, weights = np.polynomial.hermite_e.hermegauss(60)
    return float(np.average(np.exp(0.8 * x + 0.18) * expit(x - 0.6), weights=weights))


PROCESSES = {
    "small": Process(_small, {"slope": (-0.29, slope("x"))}),
    "strong": Process(_strong, {"mean": (0, mean)}),
    "covariate": Process(_covariate, {"slope": (1, slope("x", "z"))}, analysis=("y ~ x + z", "lm")),
    "skewed": Process(_skewed, {"slope": (0.8, slope("x", outcome="log(abs(y))"))}),
    "zeros": Process(_zeros, {"mean": (_mean_with_zeros(), mean)}),
    "interaction": Process(
        _interaction, {"slope": (1, slope("x * z", "x", "z"))}, "y ~ x * z", analysis=("y ~ x * z", "lm")
    ),
    "quadratic": Process(
        _quadratic, {"slope": (1, slope("x ** 2", "x"))}, "y ~ x + I(x ** 2)", analysis=("y ~ x + I(x^2)", "lm")
    ),
    "clusters": Process(
        _clusters,
        {"slope": (0.5, slope("t", "x", errors="cluster"))},
        structure={"groups": "cluster"},
        two_level=("cluster",),
    ),
    "logistic": Process(
        _logistic, {"slope": (1, slope("b", "x", "z", family="binomial"))}, analysis=("y ~ b + x + z", "logistic")
    ),
    "wide": Process(_wide, {"slope": (1, slope("x0", "x1", "x2"))}),
    "twin": Process(_twin, {"slope": (1, slope("x"))}),
    "Cox": Process(
        _cox,
        {"slope": (1, cox_slope)},
        "Surv(time, event) ~ x + z",
        "cox",
        ("Surv(time, event) ~ x + z", "coxph"),
    ),
    "Poisson": Process(
        _poisson, {"slope": (0.5, slope("x", "z", family="poisson"))}, analysis=("y ~ x + z", "poisson")
    ),
    "right model": _bent(0, lambda x: x - 1),
    "right model, two columns": _bent(0, lambda x: x - 1, second=True),
    "wrong model": _bent(0.5, lambda x: x - 1),
    "both models wrong": _bent(0.5, lambda x: x**2 - 2),
    "wrong model, poor overlap": _bent(0.5, lambda x: 4 * x - 2),
    "Kang and Schafer": Process(_kang_schafer, {"mean": (210, mean)}),
}
