import warnings

import numpy as np
import pandas as pd
import pytest

from hyperimpute_weighted import WeightedICE


def people(n, seed):
    rng = np.random.default_rng(seed)
    age = rng.normal(45, 12, n)
    frame = pd.DataFrame({"age": age.round(), "income": np.exp(9 + age / 50 + rng.normal(0, 0.8, n))})
    frame["spend"] = np.where(rng.random(n) < 0.7, 0, rng.pareto(2, n))
    frame["score"] = (age / 12 + rng.normal(size=n) - 3.75).round(1)
    frame["status"] = rng.choice(["mar", "sin", "div"], n, p=[0.5, 0.49, 0.01])
    frame["town"] = pd.Categorical([f"t{number}" for number in rng.zipf(1.7, n)])
    frame["record"] = np.arange(n) + 10**5 * seed
    frame["when"] = pd.Timestamp("2020") + pd.to_timedelta(rng.integers(300, size=n) + 400 * seed, unit="D")
    return frame.assign(score=frame["score"].mask(rng.random(n) < 0.2))


def drift_warnings(call, X):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(X)
    return " ".join(str(warning.message) for warning in caught if str(warning.message).startswith("Drift"))


@pytest.fixture(scope="module")
def fitted():
    return WeightedICE().fit(people(500, 0))


@pytest.mark.parametrize("n_training", [40, 500])
def test_held_out_rows_get_no_warning_in_batches_of_any_size(n_training):
    imputer, held_out = WeightedICE().fit(people(n_training, 0)), people(10_000, 1)
    for size in (1, 3, 5, 10, 30, 100, 1000, 10_000):
        for start in range(0, 10_000, max(size, 500)):
            assert not drift_warnings(imputer.transform, held_out[start : start + size]), (size, start)
    assert not drift_warnings(imputer.transform, held_out.astype({"score": "float32", "income": "float32"}))
    assert not drift_warnings(imputer.transform, held_out.iloc[[0] * 500])


@pytest.mark.parametrize("outliers", ["auto", "keep"])
@pytest.mark.parametrize(
    ("label", "change"),
    [
        ("age", lambda values: values * 100),
        ("age", lambda values: values + 40),
        ("income", lambda values: values / 1000),
        ("spend", lambda values: values * 1000),
        ("age", lambda values: 0 * values + 30),
        ("score", lambda values: values / 100),
    ],
)
def test_a_change_of_units_is_named(label, change, outliers):
    training, new = (people(n, seed).drop(columns="record") for n, seed in ((500, 0), (300, 1)))
    imputer = WeightedICE(outliers=outliers).fit(training.sort_values(label))
    new[label] = change(new[label])
    for call in (imputer.transform, imputer.intervals):
        assert f"the values of {label!r} are" in drift_warnings(call, new)


def test_a_respelled_level_is_named_though_the_others_match(fitted):
    new = people(100, 1).replace({"status": {"mar": "Married"}})
    assert "of 'status', such as 'Married'" in drift_warnings(fitted.transform, new)


def test_a_series_may_outgrow_its_range_but_not_change_its_units():
    rng, day = np.random.default_rng(0), np.arange(400)
    series = pd.DataFrame({"day": day, "load": (100 + 0.1 * day + rng.normal(size=400))}).mask(
        np.c_[day < 0, day % 9 == 4]
    )
    imputer = WeightedICE(time="day").fit(series[:200])
    assert not drift_warnings(imputer.transform, series[200:])
    assert "'load'" in drift_warnings(imputer.transform, series[200:].assign(load=series["load"] * 100))
