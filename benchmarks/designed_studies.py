"""Simulated trials, surveys and multilevel studies, each with its analysis. docs/benchmarks.md lists them."""

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from .processes import Analysis, Estimate, Process, Rng, Table, cox_slope, slope

_SUBJECTS, _VISITS = 400, 5
_RESPONSE_LIMIT = 15  # a subject responds with a score under this
_DETECTION_LIMIT = -0.5


def _trial(is_binary: bool) -> Process:
    """From the third visit on, subjects drop out by their last outcome. Their trends differ."""

    def make(rng: Rng) -> Table:
        arm, times = np.arange(_SUBJECTS) % 2, np.arange(_VISITS)
        trends = rng.normal(0, 1.5, _SUBJECTS) - 0.5 - arm
        y = rng.normal(20, 3, (_SUBJECTS, 1)) + np.outer(trends, times) + rng.normal(0, 2, (_SUBJECTS, _VISITS))
        log_odds = -2 + 0.3 * (y - 19)
        if is_binary:
            y = (y < _RESPONSE_LIMIT).astype(float)
            log_odds = -1.2 - 1.8 * y
        leaves = rng.random(y.shape) < expit(np.roll(log_odds, 1, axis=1)) * (times >= 2)
        columns = {
            "id": np.arange(_SUBJECTS).repeat(_VISITS),
            "t": np.tile(times, _SUBJECTS),
            "arm": arm.repeat(_VISITS),
        }
        return pd.DataFrame({**columns, "y": y.ravel()}), {"y": np.maximum.accumulate(leaves, axis=1).ravel()}

    last_means, last_sd = np.array([18.0, 14.0]), np.sqrt(3**2 + (4 * 1.5) ** 2 + 2**2)
    truths = ndtr((_RESPONSE_LIMIT - last_means) / last_sd) if is_binary else last_means
    targets = {
        "mean": (truths.mean(), _at_last_visit(_mean_of_arms)),
        "slope": (truths[1] - truths[0], _at_last_visit(slope("arm"))),
    }
    return Process(make, targets, structure={"time": "t", "groups": "id"}, two_level=("id", "t"))


def _at_last_visit(analysis: Analysis) -> Analysis:
    return lambda table: analysis(table[table["t"] == _VISITS - 1])


def _mean_of_arms(table: pd.DataFrame) -> Estimate:
    """The arms are of fixed sizes, so their difference adds nothing to the variance."""
    return table["y"].mean(), table.groupby("arm")["y"].var().mean() / len(table), len(table) - 2


def _weighted_sample(rng: Rng) -> Table:
    is_heavy, (x, e) = rng.random(1000) < 0.5, rng.normal(size=(2, 1000))
    table = pd.DataFrame({"x": x, "y": is_heavy + 0.5 * x + e, "w": 1.0 + 3 * is_heavy})
    return table, {"y": np.where(is_heavy, 0.5, 0.15)}


def _weighted_mean(table: pd.DataFrame) -> Estimate:
    """Hajek's estimate, with its linearised variance."""
    shares = table["w"] / table["w"].sum()
    estimate = shares @ table["y"]
    return estimate, ((shares * (table["y"] - estimate)) ** 2).sum(), len(table) - 1


def _random_slopes(rng: Rng) -> Table:
    school, (x, e) = np.arange(2500) // 25, rng.normal(size=(2, 2500))
    y = rng.normal(0, 0.5, 100)[school] + rng.normal(0.5, 0.5, 100)[school] * x + e
    is_first = rng.random(2500) < 0.5  # so that the value which decides a hole is never missing itself
    holes = {"y": is_first * expit(x + 0.5), "x": ~is_first * expit(0.7 * y - 0.7)}
    return pd.DataFrame({"school": school, "x": x, "y": y}), holes


def _mean_slope(table: pd.DataFrame) -> Estimate:
    """The mean of the schools' own slopes. In so balanced a study, it is nearly a mixed model's estimate."""
    centred = table[["x", "y"]] - table.groupby("school")[["x", "y"]].transform("mean")
    sums = centred.mul(centred["x"], axis=0).groupby(table["school"]).sum()
    slopes = sums["y"] / sums["x"]
    return slopes.mean(), slopes.sem() ** 2, len(slopes) - 1


def _three_levels(rng: Rng) -> Table:
    """40 schools of 4 classes of 6 pupils. A school is treated as a whole, and some classes miss the test."""
    school, room, (x, e) = np.arange(960) // 24, np.arange(960) // 6, rng.normal(size=(2, 960))
    y = 0.5 * (school % 2) + x + rng.normal(0, 0.6, 40)[school] + rng.normal(0, 0.4, 160)[room] + e
    table = pd.DataFrame({"cluster": school, "room": room % 4, "t": school % 2, "x": x, "y": y})
    return table, {"y": np.maximum(expit(x - 2), (rng.random(160) < 0.3)[room])}


def _stratified(rng: Rng) -> Table:
    """The sites differ in the level and the shape of their hazards, and in the covariate."""
    site, (z, d) = rng.integers(4, size=600), rng.normal(size=(2, 600))
    x = np.array([0.0, 1.0, -0.5, 0.5])[site] + 0.5 * z + d
    rates, shapes = np.array([1.0, 0.1, 3.0, 0.5])[site], np.array([1.0, 3.0, 0.6, 1.5])[site]
    due = (rng.exponential(size=600) * np.exp(-x - 0.5 * z) / rates) ** (1 / shapes)
    lost = rng.exponential(3, 600)
    table = pd.DataFrame(
        {
            "site": np.array(list("abcd"))[site],
            "x": x,
            "z": z,
            "time": np.minimum(due, lost),
            "event": (due < lost).astype(int),
        }
    )
    return table, {"x": expit(z - 0.6)}


def _stratified_slope(table: pd.DataFrame) -> Estimate:
    return cox_slope(table, strata=pd.factorize(table["site"])[0])


def _censored_covariate(rng: Rng) -> Table:
    z, d, e = rng.normal(size=(3, 500))
    x = 0.5 * z + d
    return pd.DataFrame({"x": x, "z": z, "y": x + z + e}), {"x": x < _DETECTION_LIMIT}


DESIGNED_STUDIES = {
    "dropout": _trial(is_binary=False),
    "dropout, binary": _trial(is_binary=True),
    "survey weights": Process(_weighted_sample, {"mean": (0.8, _weighted_mean)}, weights="w"),
    "random slopes": Process(
        _random_slopes,
        {"slope": (0.5, _mean_slope)},
        "y ~ x + (1 + x | school)",
        structure={"groups": "school"},
        two_level=("school", "x", "y"),
    ),
    "three levels": Process(
        _three_levels,
        {"slope": (0.5, slope("t", "x", errors="cluster"))},
        structure={"groups": ["cluster", "room"]},
        two_level=("cluster",),
    ),
    "stratified Cox": Process(
        _stratified, {"slope": (1, _stratified_slope)}, "Surv(time, event) ~ x + z + strata(site)", "cox"
    ),
    "censored covariate": Process(
        _censored_covariate, {"slope": (1, slope("x", "z"))}, structure={"censored": {"x": (None, _DETECTION_LIMIT)}}
    ),
}
