import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.imputation import mice

from hyperimpute_weighted import pool, pool_test
from tests.pooling.imputed import imputed
from tests.tables import numbers


@pytest.mark.current
def test_it_matches_statsmodels_pooling():
    analysis = mice.MICE("a ~ b + c", sm.OLS, mice.MICEData(numbers()))
    expected = analysis.fit(n_burnin=1, n_imputations=5)
    fits, pooled = analysis.results_list, pool(analysis.results_list)
    assert list(pooled.index) == ["Intercept", "b", "c"]
    np.testing.assert_allclose(pooled["estimate"], expected.params)
    np.testing.assert_allclose(pooled["std_error"], expected.bse)
    for variances in ([fit.cov_params() for fit in fits], [fit.bse[::-1] ** 2 for fit in fits]):
        pd.testing.assert_frame_equal(pool([fit.params for fit in fits], variances, df_complete=147), pooled)


def test_a_worked_barnard_rubin_case():
    # Between 1, within 2, so the total is 2 + 4/3 = 10/3, and the holes cause 2/5 of it.
    old, observed = 2 / 0.4**2, 11 / 13 * 10 * 0.6
    df, error = old * observed / (old + observed), np.sqrt(10 / 3)
    expected = [2, error, df, 2 * stats.t.sf(2 / error, df), *stats.t.interval(0.95, df, 2, error)]
    expected += [(2 / 3 + 2 / (df + 3)) / (2 / 3 + 1), stats.sem([1, 2, 3])]
    assert pool([1, 2, 3], [1, 2, 3], df_complete=10).iloc[0].tolist() == pytest.approx(expected)
    assert pool([1, 2, 3], [1, 2, 3])["df"][0] == pytest.approx(12.5)


def test_equal_estimates_give_the_complete_data_interval():
    row = pool([[5.0], [5.0]], [[4.0], [4.0]]).iloc[0]
    assert (row["df"], row["fmi"]) == (np.inf, 0) and row["ci_high"] == pytest.approx(5 + 2 * 1.959964)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2],), "variances is missing"),
        (([1], [1]), "at least 2"),
        (([1, 2], [1, 2, 3]), "shape"),
        (([1, 2], [1, -1]), "Term 0"),
        (([{"a": 1}, {"a": 2, "b": 1}], [{"a": 1}, {"a": 1, "b": 1}]), "Term 'b'"),
        ((["u", "v"], [1, 1]), "numbers"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        pool(*arguments)


def test_a_regression_is_pooled_as_mice_pools_it():
    pooled = pool([smf.ols("y ~ x + site", table).fit() for table in imputed(10)])
    expected = {  # mice 3.15: summary(pool(fits), "all", conf.int = TRUE)
        "x": [1.68614940, 1.1773529, 91.551276, 0.15550553, -0.65232781, 4.0246266, 0.12107852],
        "site[T.c]": [3.22443745, 3.1926858, 87.218987, 0.31531522, -3.12114661, 9.5700215, 0.13695609],
    }
    for term, row in expected.items():
        assert pooled.loc[term].drop("mc_error").tolist() == pytest.approx(row, rel=1e-6)
    assert pooled.loc["x", "mc_error"] == pytest.approx(np.sqrt(0.12864236 / 10))  # its b, over m


def test_a_cox_model_is_pooled_under_its_names_as_mice_pools_it():
    pooled = pool([smf.phreg("time ~ x + y", table, status=table["event"]).fit() for table in imputed(10)])
    assert list(pooled.index) == ["x", "y"]
    assert pooled.loc["x"].iloc[:4].tolist() == pytest.approx([0.41652395, 0.12627445, 60.865631, 0.0016264893], 1e-5)


@pytest.mark.parametrize(
    "fit",
    [
        lambda t: smf.ols("y ~ x", t).fit(cov_type="cluster", cov_kwds={"groups": t["clinic"]}),
        lambda t: smf.ols("y ~ x", t).fit().get_robustcov_results("cluster", groups=t["clinic"]),
        lambda t: smf.logit("event ~ x", t).fit(disp=0, cov_type="cluster", cov_kwds={"groups": t["clinic"]}),
        lambda t: smf.gee("y ~ x", "clinic", t).fit(),
        lambda t: smf.phreg("time ~ x", t).fit(groups=t["clinic"]),
    ],
)
def test_clustered_errors_have_the_clusters_degrees_of_freedom(fit):
    fits = [fit(table) for table in imputed(5)]
    pooled = pool(fits)
    assert pooled.index[-1] == "x" and (pooled["df"] <= 5).all()
    by_hand = pool([np.array(f.params) for f in fits], [np.array(f.bse) ** 2 for f in fits], df_complete=5)
    np.testing.assert_allclose(pooled, by_hand)


def test_a_model_of_arrays_keeps_numbers_for_terms():
    assert list(pool([sm.OLS(t["y"].to_numpy(), t[["x", "time"]].to_numpy()).fit() for t in imputed(2)]).index) == [
        0,
        1,
    ]


def test_a_mixed_models_variances_are_in_the_outcomes_units():
    table = imputed(1, 600)[0].assign(clinic=lambda t: t["clinic"] * 5 + np.arange(600) % 5)
    row = pool([smf.mixedlm("y ~ 1", table, groups="clinic").fit()] * 2).loc["clinic Var"]
    # The analysis of variance of 30 clinics with 20 rows each, and its estimate's variance.
    among, within = 20 * table.groupby("clinic")["y"].mean().var(), table.groupby("clinic")["y"].var().mean()
    assert row["estimate"] == pytest.approx((among - within) / 20, rel=1e-3)
    assert row["std_error"] == pytest.approx(np.sqrt(2 * (among**2 / 29 + within**2 / 570)) / 20, rel=0.05)


def test_a_mixed_models_slopes_and_components_are_too():
    table = imputed(1, 600)[0].assign(
        y=lambda t: t["y"] + 3 * t["x"] * t["clinic"] + 4 * (t.index % 3 * t["clinic"] % 5)
    )
    fit = smf.mixedlm("y ~ x", table, groups="clinic", re_formula="x", vc_formula={"site": "0 + site"}).fit()
    expected = [*fit.fe_params, *fit.cov_re.to_numpy()[np.tril_indices(2)], *fit.vcomp]
    assert pool([fit, fit])["estimate"].tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    "model",
    [
        lambda t: smf.mnlogit("k ~ x", t),
        lambda t: smf.mnlogit("I(10 * k + 5) ~ x", t),
        lambda t: sm.MNLogit(t["site"], sm.add_constant(t["x"])),
        lambda t: sm.MNLogit(t["site"].astype(pd.CategoricalDtype(list("cab"))), sm.add_constant(t["x"])),
        lambda t: sm.MNLogit(t["site"], sm.add_constant(t["x"].to_numpy())),
        lambda t: sm.MNLogit(t["k"].to_numpy() + 1.0, sm.add_constant(t["x"].to_numpy())),
        lambda t: sm.MNLogit(np.eye(3)[t["k"]], sm.add_constant(t["x"].to_numpy())),
    ],
)
def test_a_multinomial_models_outcomes_are_named_as_in_its_summary(model):
    fit = model(imputed(1)[0].assign(k=lambda t: t["clinic"] % 3)).fit(disp=0)
    pooled = pool([fit, fit])
    lines = [[cell.data for cell in line] for line in fit.summary().tables[1]]
    for header, *terms in (lines[:3], lines[3:]):
        printed = [[float(term[1]), float(term[2])] for term in terms]
        np.testing.assert_allclose(pooled.loc[header[0]][["estimate", "std_error"]], printed, atol=1e-3)


def test_a_mixed_models_fixed_effects_are_pooled_when_its_variances_have_no_standard_error():
    rng = np.random.RandomState(3)
    frame = pd.DataFrame({"x": rng.normal(size=120), "g": np.arange(120) // 6})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        tables = [frame.assign(y=frame["x"] + rng.normal(size=120)) for _ in range(8)]
        fits = [smf.mixedlm("y ~ x", table, groups="g", re_formula="x").fit() for table in tables]
        lacking = pd.DataFrame([fit.bse for fit in fits]).isna().any()
    assert lacking.any()
    with pytest.warns(UserWarning, match=f"left out .*{lacking.idxmax()}") as caught:
        pooled = pool(fits)
    assert caught[0].filename == __file__ and list(pooled.index) == list(lacking.index[~lacking])
    by_hand = pool([fit.fe_params for fit in fits], [fit.bse[:2] ** 2 for fit in fits], df_complete=118)
    pd.testing.assert_frame_equal(pooled[:2], by_hand)
    assert pool_test(fits, "x")["statistic"] == pytest.approx((pooled["estimate"] / pooled["std_error"])["x"] ** 2)
    with pytest.raises(ValueError, match="standard error"):
        pool_test(fits, lacking.idxmax())


@pytest.mark.parametrize("variance", [0.0, 1e-15])
def test_a_term_without_variance_within_imputations_has_the_imputations_degrees_of_freedom(variance):
    row = pool([1.0, 2.0, 3.0], [variance] * 3, df_complete=50).iloc[0]
    expected = [2, *stats.t.interval(0.95, 2, 2, np.sqrt(4 / 3))]
    assert row[["df", "ci_low", "ci_high"]].tolist() == pytest.approx(expected)
