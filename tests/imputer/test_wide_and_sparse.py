"""Tables whose columns share one model: more columns than rows, very few observed cells, or many alike columns."""

import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.impute import KNNImputer

from hyperimpute_weighted import WeightedICE
from tests.tables import assert_filled, rmse

NOISE = 0.5


def factors(n_rows, n_columns, share_missing, rank=4):
    """The table, the same with holes, and its covariance."""
    rng = np.random.default_rng(0)
    loadings = rng.normal(size=(rank, n_columns)) / np.sqrt(rank)
    truth = pd.DataFrame(rng.normal(size=(n_rows, rank)) @ loadings + rng.normal(0, NOISE, (n_rows, n_columns)))
    covariance = loadings.T @ loadings + NOISE**2 * np.eye(n_columns)
    return truth, truth.mask(rng.random(truth.shape) < share_missing), covariance


def conditional_means(holed, covariance):
    filled = holed.to_numpy(copy=True)
    for row in filled:
        seen = ~np.isnan(row)
        row[~seen] = covariance[np.ix_(~seen, seen)] @ np.linalg.solve(covariance[np.ix_(seen, seen)], row[seen])
    return filled


SHAPES = {"wide": (80, 240, 0.1), "sparse": (500, 60, 0.8), "wide and sparse": (200, 220, 0.8), "broad": (500, 45, 0.1)}


@pytest.fixture(scope="module", params=SHAPES)
def case(request):
    n_rows, n_columns, share_missing = SHAPES[request.param]
    truth, holed, covariance = factors(2 * n_rows, n_columns, share_missing)
    imputer = WeightedICE()
    filled = imputer.fit_transform(holed[:n_rows])
    halves = slice(n_rows), slice(n_rows, None)
    return SimpleNamespace(**locals())


def test_the_fills_come_near_the_true_conditional_means_in_old_rows_and_new(case):
    assert (case.imputer.diagnostics()["model"] == "joint").mean() > 0.8
    for rows in case.halves:
        truth, holed = case.truth[rows], case.holed[rows]
        least = rmse(truth, holed, conditional_means(holed, case.covariance))
        assert rmse(truth, holed, case.imputer.transform(holed)) < 1.15 * least


def test_the_errors_and_the_intervals_are_honest_in_old_rows_and_new(case):
    stated = np.sqrt((case.imputer.diagnostics()["error"] ** 2).mean())
    for rows in case.halves:
        truth, holed = case.truth[rows], case.holed[rows]
        assert stated == pytest.approx(rmse(truth, holed, case.imputer.transform(holed)), rel=0.08)
        low, high = case.imputer.intervals(holed, 0.9)
        assert ((low <= truth) & (truth <= high)).to_numpy()[holed.isna()].mean() == pytest.approx(0.9, abs=0.04)


def test_a_rows_fill_depends_on_no_batch_and_survives_saving(case):
    reopened, rows = pickle.loads(pickle.dumps(case.imputer)), case.holed.iloc[[3, 0, -1]]
    np.testing.assert_allclose(reopened.transform(rows[:2]), case.filled.iloc[[3, 0]], atol=1e-9)
    np.testing.assert_allclose(reopened.transform(rows[2:]), case.imputer.transform(rows)[2:], atol=1e-9)


def test_an_empty_row_gets_the_means_and_the_spread_of_the_columns(case):
    empty = case.holed[:1] * np.nan
    assert np.abs(case.imputer.transform(empty)).mean(axis=None) < 0.15
    low, high = case.imputer.intervals(empty, 0.9)
    widths = (high - low).to_numpy()[0] / (2 * 1.645 * np.sqrt(case.covariance.diagonal()))
    assert widths.mean() == pytest.approx(1, abs=0.15)


def test_every_plugin_beats_nearest_neighbours_on_a_wide_table(make):
    truth, holed, _ = factors(40, 200, 0.1)
    assert rmse(truth, holed, make().fit_transform(holed)) < 0.9 * rmse(truth, holed, KNNImputer().fit_transform(holed))


def test_a_wide_table_may_have_categories_constants_and_complete_columns():
    truth, holed, _ = factors(120, 200, 0.1)
    signal = truth.iloc[:, truth.corr()[0].nlargest(20).index].mean(axis=1)
    rng = np.random.default_rng(1)
    others = pd.DataFrame(
        {"side": np.where(signal > 0, "up", "down"), "coin": rng.choice(list("xyz"), 120), "one": 1.5}
    )
    frame = pd.concat([holed, others.mask(rng.random(others.shape) < 0.3)], axis=1).assign(whole=truth[0] + truth[1])
    imputer = WeightedICE()
    filled = imputer.fit_transform(frame)
    assert_filled(frame, filled)
    assert (filled["one"] == 1.5).all() and (filled["side"] == others["side"])[frame["side"].isna()].mean() > 0.8
    errors = imputer.diagnostics()["error"]
    assert errors["side"] < 0.2 and errors["coin"] == pytest.approx(2 / 3, abs=0.15)
    np.testing.assert_allclose(imputer.probabilities(frame, "coin").sum(axis=1), 1)
    low, high = imputer.intervals(frame.assign(whole=np.nan))
    assert frame["whole"].between(low["whole"], high["whole"]).mean() > 0.8
    assert imputer.plot(0).axes and (imputer.weights(frame).stack().dropna() == 1).all()


@pytest.mark.parametrize("shape", ["wide", "sparse"])
def test_rows_of_weight_zero_teach_nothing(shape):
    _, holed, _ = factors(*SHAPES[shape])
    spoiled = holed.copy()
    spoiled.iloc[:10] *= np.random.default_rng(0).choice([-1, 1], holed.shape[1])
    weights = np.arange(len(holed)) >= 10
    clean, other = (WeightedICE(bounds=None).fit_transform(one, sample_weight=weights)[10:] for one in (holed, spoiled))
    assert rmse(clean, holed[10:], other) < 0.04  # they still have a say in the columns' scales


@pytest.mark.parametrize("arguments", [{"strategy": "median"}, {"spread": 1.0}], ids=str)
def test_medians_and_spread_apply_to_shared_columns(arguments):
    truth, holed, _ = factors(100, 200, 0.2)
    noise = np.random.default_rng(1).exponential(2, truth.shape)
    truth, holed, holes = truth + noise, holed + noise, holed.isna().to_numpy()
    means, fills = (WeightedICE(**given).fit_transform(holed).to_numpy()[holes] for given in ({}, arguments))
    if "spread" in arguments:
        assert means.std() < 0.6 * fills.std() and fills.std() == pytest.approx(truth.stack().std(), rel=0.15)
    else:
        assert (truth.to_numpy()[holes] < fills).mean() == pytest.approx(0.5, abs=0.04) and fills.mean() < means.mean()


def test_sparse_ratings_are_numbers_and_do_as_well_as_row_and_column_means():
    rng = np.random.default_rng(0)
    levels = 3.5 + rng.normal(0, 0.5, (500, 1)) + rng.normal(0, 0.5, 60)
    truth = pd.DataFrame((levels + rng.normal(0, 0.8, levels.shape)).round().clip(1, 5))
    holed = truth.mask(rng.random(truth.shape) < 0.9)
    assert (holed.nunique() < 5).sum() > 10
    deviations = holed - holed.mean()
    leniency = deviations.sum(axis=1) / (deviations.count(axis=1) + 0.8**2 / 0.5**2)
    means = np.add.outer(leniency.to_numpy(), holed.mean().to_numpy())
    assert rmse(truth, holed, WeightedICE().fit_transform(holed)) < 1.005 * rmse(truth, holed, means)


def test_in_a_broad_table_a_shifted_skewed_or_co_missing_column_keeps_its_own_fit():
    truth, holed, _ = factors(1000, 50, 0.1)
    rng = np.random.default_rng(1)
    holed[0] = truth[0].mask(rng.random(1000) < expit(2 * truth[1] / truth[1].std() - 2))
    holed[2] = np.exp(2 * holed[2])
    holed[3] = truth[3].mask(holed[4].isna())
    table = WeightedICE().fit(holed).diagnostics()
    assert (table["model"][[0, 2, 3, 4]] != "joint").all() and (table["model"] == "joint").sum() > 35
    assert table["auc"][0] > 0.7


@pytest.mark.parametrize(
    "arguments", [{"strategy": "sample"}, {"gamma": 1}, {"as_published": True}, {"time": 0}], ids=str
)
def test_what_needs_a_model_of_each_column_is_refused_on_too_many(arguments, monkeypatch):
    monkeypatch.setattr("hyperimpute_weighted.imputer.size.MAX_PAIRED_COLUMNS", 5)
    with pytest.raises(ValueError, match=f"6 columns, but .*{next(iter(arguments))}.* at most 5"):
        WeightedICE(**arguments).fit(factors(30, 6, 0.1)[1])


def test_draws_of_too_many_columns_are_refused_unless_as_fitted(monkeypatch):
    _, holed, _ = factors(30, 200, 0.05)
    imputer = WeightedICE().fit(holed)
    monkeypatch.setattr("hyperimpute_weighted.imputer.size.MAX_PAIRED_COLUMNS", 100)
    with pytest.raises(ValueError, match="refit=True works on at most 100"):
        imputer.impute_multiple(holed)
    first, second = imputer.impute_multiple(holed[:2], 2, refit=False)
    assert_filled(holed[:2], first)
    assert not first.equals(second)


def test_a_table_beyond_the_memory_is_refused_at_once():
    with pytest.raises(MemoryError, match="40,000 columns, whose fit needs about"):
        WeightedICE().fit(np.broadcast_to(np.nan, (100_000_000, 40_000)))
