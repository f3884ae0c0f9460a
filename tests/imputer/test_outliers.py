"""No single value steers a model. The oracle is mostly the same imputer, on the table with a hole for the typo."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

from hyperimpute_weighted import WeightedICE

pytestmark = pytest.mark.filterwarnings("error:Outliers")


def ice(**arguments):
    return WeightedICE(n_jobs=1, random_state=0, **arguments)


def warns(text=""):
    return pytest.warns(UserWarning, match=f"Outliers: .*{text}")


def people(n_rows=400, seed=0):
    """Return a table in which every fourth weight is missing, and its true weights. The least RMSE is 3."""
    rng = np.random.default_rng(seed)
    height = rng.normal(170, 10, n_rows)
    weight = 0.9 * height - 80 + 3 * rng.normal(size=n_rows)
    frame = pd.DataFrame({"height": height, "weight": weight}, index=[f"p{row}" for row in range(n_rows)])
    truth = frame["weight"].copy()
    frame.iloc[::4, 1] = np.nan
    return frame, truth


def rmse(filled, truth):
    return np.sqrt(np.mean((filled["weight"] - truth).iloc[::4] ** 2))


@pytest.mark.parametrize("column", ["height", "weight"])
@pytest.mark.parametrize("value", [7300.0, -7300.0, 9.96921e36])
def test_a_typo_is_named_stays_and_costs_nothing(column, value):
    frame, truth = people()
    clean = rmse(ice().fit_transform(frame), truth)
    frame.loc["p5", column] = value
    imputer = ice()
    with warns() as caught:
        filled = imputer.fit_transform(frame)
    assert f"'{column}' has {value} in row 'p5'" in str(caught[0].message)
    assert rmse(filled, truth) < 1.02 * clean < 3.5
    pd.testing.assert_frame_equal(filled.where(frame.notna()), frame, check_exact=True)
    with warns():
        pd.testing.assert_frame_equal(imputer.transform(frame), filled)

    table = imputer.diagnostics()
    assert f"{value} in row 'p5'" in table.loc[column, "note"]
    assert table["missing"].to_dict() == ({"weight": 0.25} | ({"height": 0.0} if column == "height" else {}))
    assert table.loc["weight", "error"] == pytest.approx(3, rel=0.2)
    assert list(imputer.gamma_) == ["weight"]


def test_every_plugin_ignores_typos(make):
    frame, truth = people(60)
    frame.loc["p5", "weight"] *= 100
    frame.loc["p6", "height"] *= 100
    with warns("'height'.*'p6'.*'weight'.*'p5'"):
        assert rmse(make(max_iter=1).fit_transform(frame), truth) < 6  # the median's is 10


@pytest.mark.parametrize("arguments", [{"outliers": "keep"}, {"as_published": True}])
def test_keep_and_the_published_method_learn_from_all_values(arguments):
    frame, truth = people()
    frame.loc["p5", "weight"] *= 100
    assert rmse(ice(**arguments).fit_transform(frame), truth) > 10


def test_an_unknown_word_is_refused():
    with pytest.raises(ValueError, match=r"outliers.*'auto' or 'keep'"):
        ice(outliers="drop").fit(people()[0])


def test_several_typos_in_a_small_table_do_not_hide_each_other():
    frame, truth = people(30)
    frame.iloc[[1, 2, 3], 0] *= [100, -100, 10]
    with warns("'p1'.*'p2'.*'p3'"):
        assert rmse(ice().fit_transform(frame), truth) < 4.5


@pytest.mark.parametrize("method", ["auto", "residual", "pmm"])
def test_draws_ignore_typos_and_keep_them(method):
    frame, truth = people(200)
    frame.loc["p5", "weight"] *= 100
    frame.loc["p6", "height"] *= 100
    with warns():
        tables = ice().fit(frame).impute_multiple(frame, 2, method=method)
    for table in tables:
        assert 3 < rmse(table, truth) < 5.5  # a draw's is 3 sqrt(2)
        pd.testing.assert_frame_equal(table.where(frame.notna()), frame, check_exact=True)


def test_intervals_ignore_typos_and_widen_where_the_predictor_is_one():
    frame, _ = people()
    frame.loc["p5", "weight"] *= 100
    frame.loc["p4", "height"] *= 100
    with warns():
        low, high = ice().fit(frame).intervals(frame)
    widths = (high - low)["weight"].iloc[::4]
    assert widths.median() == pytest.approx(2 * 1.645 * 3, rel=0.2)
    assert widths["p4"] > 2 * widths.median()
    assert low.loc["p4", "height"] == high.loc["p4", "height"] == frame.loc["p4", "height"]


def test_an_outlier_has_no_weight_and_the_report_names_it(tmp_path):
    frame, _ = people(100)
    frame.loc["p5", "weight"] = 7300.0
    frame.loc["p6", "height"] = 17000.0
    with warns():
        imputer = ice().fit(frame)
        weights = imputer.weights(frame)
    assert list(weights) == ["weight"] and weights.loc["p5", "weight"] == 0
    assert weights["weight"].isna().equals(frame["weight"].isna())
    page = imputer.report(tmp_path / "report.html").read_text()
    assert "7300.0 in row" in page and "17000.0 in row" in page


def test_an_income_of_all_nines_is_set_aside_but_no_true_income():
    rng = np.random.default_rng(0)
    skill = rng.normal(size=2000)
    income = np.exp(10.5 + 0.6 * skill + 0.25 * rng.normal(size=2000)).round()
    frame = pd.DataFrame({"skill": skill, "income": np.where(np.arange(2000) % 5, income, np.nan)})

    def relative_error():
        return np.median(np.abs(ice().fit_transform(frame)["income"] / income - 1)[::5])

    clean = relative_error()
    frame.loc[7, "income"] = 99_999_999
    with warns(r"'income' has 99999999.0 in row 7\. "):
        assert relative_error() == pytest.approx(clean, rel=0.05)


def test_a_mistyped_year_does_not_move_the_fills_of_dates():
    rng = np.random.default_rng(0)
    start = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 1400, 200), unit="D")
    frame = pd.DataFrame({"start": start, "end": start + pd.Timedelta(days=4)})
    frame.loc[::5, "end"] = pd.NaT
    frame.loc[1, "end"] = pd.Timestamp("2202-03-01")
    frame.loc[2, "start"] = pd.Timestamp("1900-01-01")
    with warns("1900-01-01.*2202-03-01"):
        filled = ice().fit_transform(frame)
    assert (filled["end"] - filled["start"]).dt.days[::5].between(2, 6).mean() > 0.9


def test_heavy_tails_and_values_that_are_borne_out_are_no_outliers():
    rng = np.random.default_rng(0)
    n_rows = 1000
    size = rng.normal(10, 1, n_rows)
    size[0] = 500
    frame = pd.DataFrame(
        {
            "income": rng.lognormal(10, 1.5, n_rows),
            "wealth": rng.pareto(1.2, n_rows),
            "spend": rng.lognormal(3, 1.3, n_rows) * (rng.random(n_rows) < 0.19),
            "claims": rng.negative_binomial(0.5, 0.05, n_rows) * (rng.random(n_rows) < 0.03),
            "size": size,
            "cost": 3 * size + rng.normal(size=n_rows),
            "kind": np.where(np.arange(n_rows) >= 997, "whale", "fish"),
            "mass": np.where(np.arange(n_rows) >= 997, 5000, 5) * rng.uniform(1, 2, n_rows),
            "store_id": np.append(rng.integers(100, 200, n_rows - 1), 900_001),
        }
    )
    frame.loc[999, "mass"] = np.nan
    assert ice().fit_transform(frame).loc[999, "mass"] > 3000


def test_a_value_whose_twin_is_missing_is_no_outlier_if_other_rows_bear_out_its_like():
    rng = np.random.default_rng(0)
    wage = np.append([2100, 2300], rng.normal(280, 40, 498))
    frame = pd.DataFrame({"wage": wage, "log_wage": np.log(wage), "age": rng.normal(40, 10, 500)})
    frame.loc[::10, "wage"] = np.nan
    imputer = ice()
    assert imputer.fit_transform(frame).loc[0, "wage"] > 1000
    with warns("'log_wage'"):
        imputer.transform(frame[:1].assign(log_wage=765.0))


def test_a_code_in_two_columns_does_not_bear_itself_out():
    frame, truth = people()
    frame.loc["p5"] = -999.0
    with warns("'height'.*'weight'"):
        assert rmse(ice().fit_transform(frame), truth) < 3.4


def test_a_formula_does_not_bear_out_its_own_part():
    frame, truth = people()
    frame.loc["p5", "weight"] *= 100
    frame["bmi"] = frame["weight"] / frame["height"] ** 2
    frame.loc["p5", "bmi"] = np.nan
    with warns() as caught:
        filled = ice(derived={"bmi": "weight / height ** 2"}).fit_transform(frame)
    assert "'bmi'" not in str(caught[0].message)
    assert rmse(filled, truth) < 3.4
    np.testing.assert_allclose(filled["bmi"], filled["weight"] / filled["height"] ** 2)


def test_a_saved_imputer_judges_each_later_row_by_itself_and_says_so():
    frame, _ = people()
    imputer = ice().fit(frame)
    later = pd.DataFrame({"height": [18000.0, 180.0, np.nan], "weight": np.nan})
    with warns("'height' has 18000.0 in row 0.*fit again"):
        filled = pickle.loads(pickle.dumps(imputer)).transform(later)
        pd.testing.assert_frame_equal(imputer.transform(later), filled)
        pd.testing.assert_frame_equal(imputer.transform(later[:1]), filled[:1])
    assert filled.loc[0, "weight"] == pytest.approx(filled.loc[2, "weight"])
    assert filled.loc[1, "weight"] == pytest.approx(82, abs=1)


def test_later_dates_and_record_numbers_are_no_outliers():
    frame, _ = people(100)
    frame = frame.assign(record=np.arange(100), day=pd.date_range("2024-01-01", periods=100, freq="h"))
    ice().fit(frame).transform(frame.assign(record=frame["record"] + 10**6, day=frame["day"] + pd.Timedelta(days=900)))


def test_arrays_polars_and_dask_frames_get_the_same_fills():
    polars = pytest.importorskip("polars")
    dask_frames = pytest.importorskip("dask.dataframe")
    frame = people(100)[0].reset_index(drop=True)
    frame.loc[5, "weight"] *= 100
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        expected = ice().fit_transform(frame).to_numpy()
    for table in (frame.to_numpy(), polars.from_pandas(frame)):
        with warns("in row 5"):
            np.testing.assert_allclose(ice().fit_transform(table).to_numpy(), expected)
    with warns("in row 5"):
        np.testing.assert_allclose(ice().fit_transform(dask_frames.from_pandas(frame, 2)).compute(), expected)


def logger(n_rows=432):
    rng = np.random.default_rng(0)
    sun = np.maximum(800 * np.sin(2 * np.pi * (np.arange(n_rows) - 30) / 144), 0) + rng.normal(0, 10, n_rows)
    return pd.DataFrame({"t": np.arange(n_rows), "sun": sun, "heat": 10 + sun / 60 + rng.normal(0, 0.3, n_rows)})


@pytest.mark.parametrize("lookahead", [True, False])
def test_a_loggers_overrange_leaves_the_fill_near_its_neighbours(lookahead):
    truth = logger()
    frame = truth.copy()
    frame.loc[5::25, "sun"] = np.nan
    frame.loc[179:181, "heat"] = 7999
    with warns("7999.0 in row 180"):
        filled = ice(time="t", lookahead=lookahead).fit_transform(frame)
    assert abs(filled.loc[180, "sun"] - truth.loc[180, "sun"]) < 50


@pytest.mark.filterwarnings("ignore:Drift")
def test_a_series_that_has_grown_since_fit_has_no_outliers():
    frame = logger()
    imputer = ice(time="t").fit(frame)
    later = frame.assign(t=frame["t"] + 432, heat=frame["heat"] + 1000)
    holed = later.copy()
    holed.loc[100, "heat"] = np.nan
    assert imputer.transform(holed).loc[100, "heat"] == pytest.approx(later.loc[100, "heat"], rel=0.02)
