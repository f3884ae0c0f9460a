"""Medians, quantiles and probabilities, against the distributions that made the data."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from hyperimpute_weighted import WeightedBlend, WeightedHyperImpute, WeightedICE, WeightedMissForest, WeightedMLP
from hyperimpute_weighted.fitting.distributions.cells import LocationScale, SpikesAndRest
from hyperimpute_weighted.fitting.distributions.marginal import Marginal
from hyperimpute_weighted.fitting.error_model import ErrorModel


def spending(n_rows, seed=0):
    """Spending is 0 with probability `zero`, and else log-normal about `mu`. It goes missing where x is high."""
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(2, n_rows))
    zero, mu = expit(-0.5 - 2 * z), 5 + 0.8 * x
    spend = np.where(rng.random(n_rows) < zero, 0, np.exp(mu + 0.6 * rng.normal(size=n_rows)))
    holes = rng.random(n_rows) < expit(x - 1)
    frame = pd.DataFrame({"income": np.exp(x), "z": z, "spend": np.where(holes, np.nan, spend)})
    return frame, holes, spend, zero, mu


def true_quantile(q, zero, mu):
    return stats.lognorm.ppf(np.maximum(q - zero, 0) / (1 - zero), 0.6, scale=np.exp(mu))


@pytest.fixture(scope="module")
def fitted():
    frame, *truth = spending(4000)
    imputer = WeightedICE(strategy="median")
    return imputer, frame, imputer.fit_transform(frame), *truth


def test_medians_are_nearly_as_good_as_the_true_ones_and_keep_zeros(fitted):
    _, frame, filled, holes, spend, zero, mu = fitted
    fills = filled["spend"].to_numpy()
    least_error = np.abs(spend - true_quantile(0.5, zero, mu))[holes].mean()
    mean_error = np.abs(spend - WeightedICE().fit_transform(frame)["spend"])[holes].mean()
    assert np.abs(spend - fills)[holes].mean() < min(1.06 * least_error, 0.95 * mean_error)
    assert np.mean(fills[holes & (zero > 0.7)] == 0) > 0.97
    assert np.mean(fills[holes & (zero < 0.3)] == 0) < 0.01
    assert (fills == spend)[~holes].all()


def test_transform_the_middle_quantile_and_a_saved_imputer_give_the_same_medians(fitted):
    imputer, frame, filled, *_ = fitted
    pd.testing.assert_frame_equal(imputer.quantiles(frame, 0.5), filled)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(imputer)).transform(frame), filled)
    pd.testing.assert_frame_equal(imputer.transform(frame.iloc[:7]), filled.iloc[:7])


@pytest.mark.parametrize("strategy", ["mean", "median"])
def test_quantiles_of_new_rows_hold_their_level_under_shift(strategy):
    def skewed(n_rows, seed):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=n_rows)
        y = pd.Series(np.exp(0.7 * x + 0.6 * rng.normal(size=n_rows)))
        return pd.DataFrame({"x": x, "y": y.mask(rng.random(n_rows) < expit(x - 1))}), y

    imputer = WeightedICE(strategy=strategy).fit(skewed(6000, 0)[0])
    new, truth = skewed(20_000, 1)
    levels = [0.1, 0.5, 0.9]
    below = [(truth <= frame["y"])[new["y"].isna()].mean() for frame in imputer.quantiles(new, levels)]
    assert below == pytest.approx(levels, abs=0.03)


def test_quantiles_rise_and_intervals_lie_between_them(fitted):
    imputer, frame, _, holes, spend, *_ = fitted
    levels = [1e-6, 0.05, 0.3, 0.5, 0.7, 0.95, 1 - 1e-6]
    quantiles = np.array([table["spend"] for table in imputer.quantiles(frame, levels)])
    low, high = (end["spend"] for end in imputer.intervals(frame, 0.9))
    assert (np.diff(quantiles, axis=0) >= 0).all()
    assert (quantiles.min(), quantiles.max()) == (0, pytest.approx(frame["spend"].max()))
    np.testing.assert_allclose([low, high], quantiles[[1, 5]])
    assert 0.88 < ((low <= spend) & (spend <= high))[holes].mean() < 0.97


@pytest.mark.parametrize("strategy", ["mean", "median"])
def test_the_expected_errors_are_those_of_the_fills(strategy):
    frame, holes, spend, *_ = spending(8000, seed=2)
    imputer = WeightedICE(strategy=strategy)
    errors = (spend - imputer.fit_transform(frame)["spend"])[holes]
    row = imputer.diagnostics().loc["spend"]
    assert row["mae"] == pytest.approx(errors.abs().mean(), rel=0.15)
    assert row["baseline_mae"] == pytest.approx(np.abs(spend - frame["spend"].median())[holes].mean(), rel=0.15)
    assert row["error"] == pytest.approx(np.sqrt((errors**2).mean()), rel=0.3)


@pytest.mark.parametrize("seed", range(4))
def test_one_row_that_breaks_a_relation_does_not_decide_the_expected_error(seed):
    rng = np.random.default_rng(seed)
    truth = pd.DataFrame(rng.uniform(0, 500, (600, 2)), columns=["xmin", "ymin"])
    truth["xmax"], truth["ymax"] = truth["xmin"] + 20, truth["ymin"] + 20
    truth.loc[0, ["xmax", "ymax"]] += 60
    frame = truth.mask((rng.random(truth.shape) < 0.1) & (truth.index > 0)[:, None])
    imputer = WeightedICE()
    rmse = np.sqrt(((imputer.fit_transform(frame) - truth) ** 2).sum() / frame.isna().sum())
    assert (imputer.diagnostics()["error"] / rmse).between(0.4, 2.5).all()


def test_a_total_of_skewed_parts_stays_exact():
    rng = np.random.default_rng(0)
    truth = pd.DataFrame(np.exp(rng.normal(3, 0.8, (1500, 3))), columns=list("abc"))
    truth["total"] = truth.sum(axis=1)
    frame = truth.mask(rng.random(truth.shape) < 0.1)
    errors = (WeightedICE(strategy="median").fit_transform(frame) - truth).abs().sum(axis=1)
    assert errors[frame.isna().sum(axis=1) == 1].mean() < 0.01 * truth["a"].std()


def test_a_spike_inside_the_range_takes_its_share_of_the_quantiles():
    """Half of the mass is on 0, and half is standard logistic."""
    grid = np.linspace(-6, 6, 49)
    rest = LocationScale(ErrorModel(grid, 1.0), np.zeros(1), np.ones(1), np.ones(1))
    mixture = SpikesAndRest(Marginal(np.array([0.0]), -9.0, 9.0), np.array([[0.5]]), rest)
    quantiles = [mixture.quantiles(q)[0] for q in (0.1, 0.26, 0.74, 0.9)]
    assert quantiles == pytest.approx([stats.logistic.ppf(0.2), 0, 0, stats.logistic.ppf(0.8)])
    assert mixture.cdf(1.0)[0] == pytest.approx(0.5 + stats.logistic.cdf(1) / 2)


@pytest.mark.parametrize("imputer", [WeightedBlend, WeightedMissForest, WeightedMLP, WeightedHyperImpute])
def test_every_imputer_s_medians_are_near_the_true_ones(imputer):
    frame, holes, _, zero, mu = spending(500)
    fills = imputer(strategy="median", max_iter=1, tol=0, gamma=0).fit_transform(frame)["spend"]
    medians = true_quantile(0.5, zero, mu)
    assert np.abs(fills - medians)[holes].mean() < 0.6 * np.abs(frame["spend"].median() - medians)[holes].mean()
    assert (fills[holes] == 0).any()


def test_a_panel_s_medians_use_the_group_and_keep_what_is_constant_in_it():
    rng, subject = np.random.default_rng(0), np.arange(1200) // 8
    level, size = rng.normal(size=(2, 150))[:, subject]
    truth = pd.DataFrame({"cost": np.exp(level + 0.3 * rng.normal(size=1200)), "size": np.exp(size)})
    truth["arm"] = np.array(list("ab"))[subject % 2]
    frame = truth.mask(rng.random(truth.shape) < 0.2).assign(id=subject, week=np.arange(1200) % 8)
    imputer = WeightedICE(strategy="median", groups="id", time="week")
    filled, holes = imputer.fit_transform(frame), frame["cost"].isna()
    least_error = (truth["cost"] - np.exp(level))[holes].abs().mean()
    assert (truth["cost"] - filled["cost"])[holes].abs().mean() < 1.25 * least_error
    np.testing.assert_allclose(filled["size"], truth["size"])
    pd.testing.assert_frame_equal(imputer.transform(frame), filled)
    assert (imputer.probabilities(frame, "arm")["a"] == (truth["arm"] == "a")).all()


def test_medians_and_quantiles_leave_out_cells_that_do_not_apply():
    frame, holes, *_ = spending(400)
    frame["spend"] = frame["spend"].where(frame["z"] > -1)
    imputer = WeightedICE(strategy="median", where={"spend": "z > -1"}, bounds={"spend": (0, 200)})
    for table in (imputer.fit_transform(frame), imputer.quantiles(frame, 0.9)):
        assert (table["spend"].isna() == (frame["z"] <= -1)).all()
        assert table["spend"][holes].max() == pytest.approx(200)


def test_medians_and_quantiles_meet_constraints_and_an_angle_keeps_its_mean_direction():
    frame, *_ = spending(400)
    frame["limit"] = frame["spend"].fillna(30) + 20
    frame["angle"] = ((30 * frame["z"] + np.sin(frame.index)) % 360).mask(frame.index % 5 == 0)
    imputer = WeightedICE(strategy="median", constraints=["spend <= limit"], periodic={"angle": 360})
    filled, high = imputer.fit_transform(frame), imputer.quantiles(frame, 0.99)
    assert (filled["spend"] <= filled["limit"]).all() and (high["spend"] <= high["limit"]).all()
    assert high.columns.tolist() == ["income", "z", "spend", "limit"]
    assert np.abs((filled["angle"] - 30 * frame["z"] + 180) % 360 - 180).mean() < 2


def test_dask_and_polars_frames_get_the_same_medians(fitted):
    dd, pl = pytest.importorskip("dask.dataframe"), pytest.importorskip("polars")
    imputer, frame, filled, *_ = fitted
    pd.testing.assert_frame_equal(imputer.transform(dd.from_pandas(frame, npartitions=3)).compute(), filled)
    np.testing.assert_allclose(imputer.quantiles(pl.from_pandas(frame), 0.5).to_numpy(), filled)


@pytest.fixture(scope="module")
def graded():
    rng = np.random.default_rng(0)
    x = rng.normal(size=4000)
    cuts = np.array([-np.inf, -1.5, -0.75, 0, 0.75, 1.5, np.inf])
    grade = pd.cut(x + 0.7 * rng.normal(size=4000), cuts, labels=list("fedcba"))
    answer = np.where(rng.random(4000) < expit(1 + 1.5 * x), "yes", "no")
    frame = pd.DataFrame({"answer": answer, "grade": grade}).mask(rng.random((4000, 2)) < expit(x - 1)[:, None])
    truth = {
        "answer": np.column_stack([expit(-1 - 1.5 * x), expit(1 + 1.5 * x)]),
        "grade": np.diff(stats.norm.cdf((cuts - x[:, None]) / 0.7)),
    }
    return frame.assign(x=x), truth


@pytest.mark.parametrize(("column", "levels"), [("answer", ["no", "yes"]), ("grade", list("fedcba"))])
def test_probabilities_are_those_that_made_the_levels(graded, column, levels):
    frame, truth = graded
    probabilities, holes = WeightedICE().fit(frame).probabilities(frame, column), frame[column].isna()
    assert probabilities.columns.tolist() == levels
    assert np.abs(probabilities - truth[column])[holes].to_numpy().mean() < 0.03
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)
    pd.testing.assert_frame_equal(
        probabilities[~holes], pd.get_dummies(frame[column][~holes]).astype(float).set_axis(levels, axis=1)
    )


def test_probabilities_keep_to_bounds_and_say_nothing_of_an_unknown_level(graded):
    pl = pytest.importorskip("polars")
    frame, _ = graded
    imputer = WeightedICE(bounds={"grade": ("d", "b")}).fit(frame)
    within = imputer.probabilities(frame, "grade")[frame["grade"].isna()]
    np.testing.assert_allclose(within[["d", "c", "b"]].sum(axis=1), 1)
    new = pl.DataFrame({"answer": ["maybe", "no", None], "grade": ["a"] * 3, "x": [0.0] * 3})
    assert imputer.probabilities(new, "answer")["no"].to_list() == [None, 1, pytest.approx(expit(-1), abs=0.1)]


def test_bad_questions_get_clear_errors(fitted):
    imputer, frame, *_ = fitted
    for q in (0, 1, 50, [], [0.5, 1.5], "0.5"):
        with pytest.raises(ValueError, match="between 0 and 1"):
            imputer.quantiles(frame, q)
    with pytest.raises(ValueError, match="'spend' is no category"):
        imputer.probabilities(frame, "spend")
    with pytest.raises(ValueError, match="'spent'"):
        imputer.probabilities(frame, "spent")
    with pytest.raises(ValueError, match="no strategy='median'"):
        WeightedICE(strategy="median", as_published=True).fit(frame)


def test_an_exact_total_does_not_narrow_the_intervals_of_rows_that_lack_two_parts(ice):
    """Most held-out rows have the other parts, and so have no error at all."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(100 * rng.dirichlet([2, 3, 4], 2000), columns=list("abc"))
    imputer = ice().fit(frame.mask(rng.random(frame.shape) < 0.25))
    for level in (0.5, 0.9):
        low, high = imputer.intervals(frame.assign(a=np.nan, b=np.nan), level)
        assert frame["a"].between(low["a"], high["a"]).mean() == pytest.approx(level, abs=0.06)
