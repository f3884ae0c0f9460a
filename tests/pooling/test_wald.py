from types import SimpleNamespace

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from hyperimpute_weighted import pool, pool_test
from tests.pooling.imputed import imputed


def fits(formula, m=10, **options):
    return [smf.ols(formula, table).fit(**options) for table in imputed(m)]


@pytest.mark.parametrize(
    ("formula", "m", "terms", "expected"),
    [  # mice 3.15: D1(fits, the fits without the terms)
        ("y ~ x + site", 10, ["site[T.b]", "site[T.c]"], [0.66098725, 2, 103.12169, 0.51851499, 0.10795013]),
        ("y ~ x + site", 10, "site", [0.66098725, 2, 103.12169, 0.51851499, 0.10795013]),
        ("y ~ x + C(site, Sum)", 10, ["site", "site"], [0.66098725, 2, 103.12169, 0.51851499, 0.10795013]),
        ("y ~ x * C(site)", 10, "x:site", [1.0843074, 2, 106.83432, 0.34182752, 0.070561423]),
        ("y ~ x + site", 3, ("x", "site"), [0.96610427, 3, 43.058867, 0.41744205, 0.13503845]),
    ],
)
def test_it_is_mices_d1(formula, m, terms, expected):
    found = pool_test(fits(formula, m), terms)
    assert list(found.index) == ["statistic", "df1", "df2", "p_value", "riv"]
    assert found.tolist() == pytest.approx(expected, rel=1e-6)


def test_it_is_mices_d1_for_a_logistic_model_whatever_the_units():
    tables = [table.assign(y=table["y"] * 1e5) for table in imputed(10)]
    found = pool_test([smf.glm("event ~ x + y", t, family=sm.families.Binomial()).fit() for t in tables], ["x", "y"])
    assert found.tolist() == pytest.approx([0.15186816, 2, 90.212881, 0.85932071, 0.18806507], rel=1e-4)


@pytest.mark.parametrize(("m", "expected"), [(10, [1197.8005, 0.51652956]), (2, [20.183251, 0.62575656])])
def test_a_result_without_degrees_of_freedom_gets_the_large_sample_test(m, expected):
    bare = [SimpleNamespace(params=f.params, bse=f.bse, cov_params=f.cov_params) for f in fits("y ~ x + site", m)]
    assert pool_test(bare, "site")[["df2", "p_value"]].tolist() == pytest.approx(expected)  # mitml's testModels


@pytest.mark.parametrize("m", [2, 3, 4, 5])
@pytest.mark.parametrize("clustered", [False, True])
def test_where_reiters_series_fails_one_term_gets_pools_p_value(clustered, m):
    options = {"cov_type": "cluster", "cov_kwds": {"groups": imputed(1)[0]["clinic"]}} if clustered else {}
    results = fits("y ~ x + site", m, **options)
    found, row = pool_test(results, "x"), pool(results).loc["x"]
    assert found[["df2", "p_value"]].tolist() == pytest.approx(row[["df", "p_value"]].tolist())


def test_two_terms_in_three_imputations_get_the_rule_of_barnard_and_rubin():
    result = pool_test(fits("y ~ x + site", 3), "site")
    large_sample = 4 * (1 + 1 / 2) * (1 + 1 / result["riv"]) ** 2 / 2
    observed = 116 * 117 / 119 / (1 + result["riv"])
    assert result["df2"] == pytest.approx(1 / (1 / large_sample + 1 / observed))


def test_few_clusters_bound_the_degrees_of_freedom():
    results = fits("y ~ x + site", cov_type="cluster", cov_kwds={"groups": imputed(1)[0]["clinic"]})
    assert 1 < pool_test(results, "site")["df2"] < 5


@pytest.mark.parametrize("m", [2, 3, 10])
def test_equal_fits_give_the_complete_data_test(m):
    fit = fits("y ~ x + site", 1)[0]
    found, expected = pool_test([fit] * m, "site"), fit.f_test("site[T.b] = 0, site[T.c] = 0")
    assert found[["statistic", "p_value"]].tolist() == pytest.approx([expected.fvalue, expected.pvalue], rel=1e-3)


def test_terms_are_matched_by_name_and_over_the_outcomes_of_a_multinomial_model():
    turned = [*fits("y ~ x + time")[:5], *fits("y ~ time + x")[5:]]
    np.testing.assert_allclose(pool_test(turned, ["x", "time"]), pool_test(fits("y ~ x + time"), ["x", "time"]))
    fit = smf.mnlogit("I(clinic % 3) ~ x + y", imputed(1)[0]).fit(disp=0)
    picks = np.eye(6)[[2, 5]]
    assert pool_test([fit, fit], "y")["statistic"] == pytest.approx(fit.wald_test(picks, scalar=True).statistic / 2)
    assert pool_test([fit, fit], ("I(clinic % 3)=2", "y"))["statistic"] == pytest.approx(fit.tvalues.loc["y", 1] ** 2)


def test_bad_input_is_refused():
    results = fits("y ~ x + site", 2)
    for arguments, message in [
        ((results, "age"), "'age', which the fits do not have"),
        ((results, []), "terms is empty"),
        ((results[0], "x"), "at least 2"),
        (([1.0, 2.0], "x"), "statsmodels"),
        (([results[0], *fits("y ~ x", 1)], "site"), "Fit the same terms"),
        ((fits("y ~ x + I(2 * x)", 2), ["x", "I(2 * x)"]), "collinear"),
    ]:
        with pytest.raises(ValueError, match=message):
            pool_test(*arguments)
