"""Tree donors as a conditional model of multiple imputation: when they are taken, and what they then draw."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

from hyperimpute_weighted import WeightedICE, WeightedMissForest
from hyperimpute_weighted.sampling.conditional.base import RegressionData
from hyperimpute_weighted.sampling.conditional.terms import Predictors
from hyperimpute_weighted.sampling.conditional.trees import TreeModel, _energy_scores, importance_weights
from hyperimpute_weighted.sampling.donor_sampler import DonorStep
from hyperimpute_weighted.sampling.planning import PlannedStep


def checkerboard(n_rows=600):
    """No regression on smooth terms can follow y."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(0, 3, (n_rows, 2)), columns=["a", "b"])
    truth = 4 * (np.floor(frame).sum(axis=1) % 2) + 0.1 * rng.normal(size=n_rows)
    return frame.assign(y=truth.mask(rng.random(n_rows) < 0.2)), truth


def test_a_flexible_plugins_draws_follow_what_no_regression_can():
    frame, truth = checkerboard()
    holes = frame["y"].isna()

    def share_near(imputer):
        tables = imputer.fit(frame).impute_multiple(frame, 4)
        assert tables[0]["y"][holes].ne(tables[1]["y"][holes]).mean() > 0.5
        return np.mean([(table["y"] - truth)[holes].abs() < 1 for table in tables])

    assert share_near(WeightedMissForest()) > 0.8 > share_near(WeightedICE())


def test_a_flexible_plugins_draws_follow_a_line_beyond_the_observed_rows():
    rng = np.random.default_rng(0)
    x = rng.normal(size=600)
    truth = x + 0.3 * rng.normal(size=600)
    holes = x + 0.3 * rng.normal(size=600) > 0.5
    frame = pd.DataFrame({"x": x, "y": np.where(holes, np.nan, truth)})
    imputer = WeightedMissForest().fit(frame)
    with pytest.warns(UserWarning, match="Few observed rows resemble the missing ones in 'y'"):
        drawn = np.array([table["y"][holes] for table in imputer.impute_multiple(frame, 10)])
    assert drawn.mean() == pytest.approx(truth[holes].mean(), abs=0.12)
    assert drawn.max() > frame["y"].max() + 0.5


def test_the_energy_score_is_the_closed_form_of_a_normal_even_with_few_donors():
    rng = np.random.default_rng(0)
    leaves, donors = rng.normal(size=(3, 20_000)), rng.integers(3, size=(12, 20_000))
    scores = _energy_scores(np.take_along_axis(leaves, donors, axis=0), donors, np.zeros(20_000), is_nominal=False)
    assert scores.mean() == pytest.approx((np.sqrt(2) - 1) / np.sqrt(np.pi), abs=0.01)


def test_donors_are_drawn_in_proportion_to_their_odds_of_being_missing():
    codes = np.arange(3000) % 2
    inputs = Predictors(np.zeros((3000, 1)), np.empty((3000, 0)), np.log(3) * codes)
    is_known = np.arange(3000) < 2000
    data = RegressionData(inputs, codes.astype(float), is_known.astype(float), is_known, np.arange(2000, 3000))
    weights = importance_weights(data, np.arange(2000))
    assert weights[1] / weights[0] == pytest.approx(3)
    rng = np.random.default_rng(0)
    assert TreeModel(None).draw_parameters(data, 0, rng).draw(5, rng).mean() == pytest.approx(0.75, abs=0.05)


def is_plain(value):
    if dataclasses.is_dataclass(value):
        return all(is_plain(getattr(value, field.name)) for field in dataclasses.fields(value))
    if isinstance(value, tuple | list):
        return all(map(is_plain, value))
    if isinstance(value, np.ndarray):
        return value.dtype != object
    return value is None or isinstance(value, int | float | str | np.generic)


@pytest.mark.parametrize("method", ["auto", "residual", "pmm"])
def test_every_methods_parameters_are_plain_data(method, monkeypatch):
    frame, truth = checkerboard(200)
    frame["level"] = pd.cut(frame["a"] + truth, 3, labels=list("xyz")).mask(frame.index % 7 == 0)
    frame["spent"] = (np.exp(frame["b"] * truth / 6) * (frame.index % 3 > 0)).mask(frame.index % 8 == 0)
    imputer, drawn = WeightedMissForest().fit(frame), []
    for step in (PlannedStep, DonorStep):
        draw = step.draw_parameters
        monkeypatch.setattr(step, "draw_parameters", lambda *args, draw=draw: drawn.append(draw(*args)) or drawn[-1])
    imputer.impute_multiple(frame, 2, method=method)
    assert drawn and all(map(is_plain, drawn))
