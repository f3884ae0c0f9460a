"""Pooling beyond a model's coefficients: other levels and scales, R squared, lifelines, contrasts, marginal effects."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from hyperimpute_weighted import pool, pool_r2, pool_test
from tests.pooling.imputed import imputed


def test_odds_ratios_at_another_level_are_mices():
    fits = [smf.glm("event ~ x", table, family=sm.families.Binomial()).fit() for table in imputed(10)]
    row = pool(fits, level=0.9, exponentiate=True).loc["x", ["estimate", "std_error", "ci_low", "ci_high"]]
    assert row.tolist() == pytest.approx(
        [0.941809, 0.184002, 0.693190, 1.279598], rel=1e-5
    )  # mice 3.15: summary(conf.level = 0.9, exponentiate = TRUE)


@pytest.mark.parametrize("level", [0, 1, 95, "0.9", np.nan])
def test_a_level_is_a_probability(level):
    with pytest.raises(ValueError, match="Set level to a number between 0 and 1"):
        pool([1.0, 2.0], [1.0, 1.0], level=level)


def test_r_squared_is_mices():
    pooled = pool_r2(smf.ols("y ~ x + C(clinic)", table).fit() for table in imputed(10))
    assert list(pooled.index) == ["estimate", "ci_low", "ci_high"]
    assert pooled.tolist() == pytest.approx([0.425944, 0.277114, 0.563582], rel=5e-5)  # mice 3.15: pool.r.squared


def test_the_interval_of_a_small_r_squared_starts_at_0():
    pooled = pool_r2([smf.ols("y ~ x", table).fit() for table in imputed(10)])
    assert pooled.tolist() == pytest.approx([0.0180214, 0, 0.0989478], rel=1e-4)  # mice squares a negative lower end


def test_r_squared_needs_least_squares_fits():
    with pytest.raises(ValueError, match="least squares"):
        pool_r2([smf.logit("event ~ x", table).fit(disp=0) for table in imputed(2)])


@pytest.mark.parametrize("clustered", [False, True])
def test_a_contrast_is_the_coefficient_of_a_recoded_model(clustered):
    def fits(formula):
        options = {"cov_type": "cluster", "cov_kwds": {"groups": imputed(1)[0]["clinic"]}} if clustered else {}
        return [smf.ols(formula, table).fit(use_t=True, **options) for table in imputed(5)]

    contrasts = pool([fit.t_test("site[T.c] - site[T.b] = 0, x = 0") for fit in fits("y ~ x + site")])
    assert list(contrasts.index) == ["c0", "c1"]
    np.testing.assert_allclose(contrasts, pool(fits("y ~ x + C(site, Treatment('b'))")).iloc[[2, 3]])


def test_a_z_contrast_has_the_degrees_of_freedom_of_a_large_sample():
    fits = [smf.logit("event ~ x", table).fit(disp=0) for table in imputed(5)]
    np.testing.assert_allclose(pool([fit.t_test("x = 0") for fit in fits]), pool(fits, df_complete=np.inf).loc[["x"]])


def test_marginal_effects_are_the_mean_derivatives():
    fits = [smf.logit("event ~ x + y", table).fit(disp=0) for table in imputed(5)]
    effects = [fit.get_margeff() for fit in fits]
    derivatives = [np.mean(fit.predict() * (1 - fit.predict())) * fit.params[1:] for fit in fits]
    expected = pool(derivatives, [effect.margeff_se**2 for effect in effects], df_complete=117)
    pd.testing.assert_frame_equal(pool(effects), expected)
    assert pool_test(effects, "x")["p_value"] == pytest.approx(expected.loc["x", "p_value"])


def test_a_multinomial_models_marginal_effects_keep_their_outcomes():
    effects = [smf.mnlogit("clinic ~ x + y", table).fit(disp=0).get_margeff() for table in imputed(3)]
    pooled = pool(effects)
    assert pooled.loc[("clinic=2", "y"), "estimate"] == pytest.approx(np.mean([e.margeff[1, 2] for e in effects]))
    assert pool_test(effects, ("clinic=2", "y"))["p_value"] == pytest.approx(pooled.loc[("clinic=2", "y"), "p_value"])


@pytest.mark.current
@pytest.mark.filterwarnings("ignore:Starting with pandas")
class TestLifelines:
    def fits(self, fitter="CoxPHFitter", **options):
        import lifelines

        return [getattr(lifelines, fitter)().fit(t, "time", "event", formula="x + y", **options) for t in imputed(10)]

    def test_a_cox_model_is_pooled_as_by_mice_and_tested_as_that_of_statsmodels(self):
        fits = self.fits()
        expected = [0.41652395, 0.12627445, 60.865631, 0.0016264893]
        assert pool(fits).loc["x"].iloc[:4].tolist() == pytest.approx(expected, rel=1e-3)
        others = [smf.phreg("time ~ x + y", table, status=table["event"]).fit() for table in imputed(10)]
        np.testing.assert_allclose(pool_test(fits, ["x", "y"]), pool_test(others, ["x", "y"]), rtol=1e-3)

    def test_clusters_ask_for_degrees_of_freedom_and_allow_no_joint_test(self):
        fits = self.fits(cluster_col="clinic")
        with pytest.warns(UserWarning, match="how many clusters 'clinic' has"):
            pooled = pool(fits)
        assert pooled.loc["x", "std_error"] > np.mean([fit.standard_errors_["x"] for fit in fits])
        with pytest.raises(ValueError, match="robust covariance"):
            pool_test(fits, ["x", "y"])

    def test_a_parametric_model_keeps_its_labels(self):
        fits = self.fits("WeibullAFTFitter")
        mean = np.mean([fit.params_["lambda_", "x"] for fit in fits])
        assert pool(fits).loc[("lambda_", "x"), "estimate"] == pytest.approx(mean)
