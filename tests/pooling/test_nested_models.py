"""D2 and D3, and a smaller model's fits in place of terms."""

import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from hyperimpute_weighted import pool_test
from tests.pooling.imputed import imputed

MODELS = {
    "ols": lambda formula, table: smf.ols(formula, table).fit(),
    "gaussian": lambda formula, table: smf.glm(formula, table).fit(),
    "logit": lambda formula, table: smf.logit(formula, table).fit(disp=0),
    "binomial": lambda formula, table: smf.glm(formula, table, family=sm.families.Binomial()).fit(),
    "poisson": lambda formula, table: smf.poisson(formula, table).fit(disp=0),
    "cox": lambda formula, table: smf.phreg(formula, table, status=table["event"]).fit(),
}


def fits(formula, model="ols", m=10):
    return [MODELS[model](formula, table) for table in imputed(m)]


@pytest.mark.parametrize(
    ("method", "models", "larger", "smaller", "terms", "m", "expected"),
    [  # mice 3.15: D2(larger, smaller) and D3(larger, smaller)
        ("D2", ["ols", "gaussian"], "y ~ x + site", "y ~ x", "site", 10, [0.650584, 2, 1091.23, 0.521943, 0.0891442]),
        ("D2", ["ols"], "y ~ x + site", "y ~ 1", ["x", "site"], 3, [0.846218, 3, 62.5833, 0.473811, 0.115089]),
        ("D2", ["ols"], "y ~ x * site", "y ~ x + site", "x:site", 10, [1.05896, 2, 1150.31, 0.347155, 0.0866243]),
        (
            "D2",
            ["logit", "binomial"],
            "event ~ x + y + site",
            "event ~ site",
            ["x", "y"],
            10,
            [0.148739, 2, 248.104, 0.861871, 0.207223],
        ),
        ("D2", ["poisson"], "clinic ~ x + y", "clinic ~ x", "y", 10, [0.700095, 1, 191.376, 0.403795, 0.27691]),
        ("D3", ["ols", "gaussian"], "y ~ x + site", "y ~ x", "site", 10, [0.663842, 2, 1021.74, 0.515091, 0.118106]),
        ("D3", ["ols"], "y ~ x + site", "y ~ 1", ["x", "site"], 3, [0.985478, 3, 69.5857, 0.404764, 0.141049]),
        ("D3", ["ols"], "y ~ x * site", "y ~ x + site", "x:site", 10, [1.12198, 2, 1497.78, 0.325907, 0.0952771]),
        (
            "D3",
            ["logit", "binomial"],
            "event ~ x + y + site",
            "event ~ site",
            ["x", "y"],
            10,
            [0.221518, 2, 382.339, 0.801404, 0.211717],
        ),
        ("D3", ["poisson"], "clinic ~ x + y", "clinic ~ x", "y", 10, [0.798503, 1, 76.9832, 0.374327, 0.275753]),
    ],
)
def test_it_is_mices_test_by_either_call(method, models, larger, smaller, terms, m, expected):
    for model in models:
        for second in (fits(smaller, model, m), terms):
            found = pool_test(fits(larger, model, m), second, method=method)
            assert found.tolist() == pytest.approx(expected, rel=1e-4)


def test_d1_takes_a_smaller_model():
    larger = fits("y ~ x + site")
    assert pool_test(larger, fits("y ~ x")).equals(pool_test(larger, "site"))


@pytest.mark.parametrize(("model", "outcome"), [("ols", "y"), ("logit", "event"), ("cox", "time")])
def test_d3_of_equal_tables_is_the_plain_likelihood_ratio_even_between_codings(model, outcome):
    (spline,), (line,) = fits(f"{outcome} ~ bs(x, df=4)", model, 1), fits(f"{outcome} ~ x", model, 1)
    found = pool_test([spline] * 3, [line] * 3, method="D3")
    assert found[["statistic", "df1", "riv"]].tolist() == pytest.approx(
        [2 * (spline.llf - line.llf) / 3, 3, 0], abs=1e-6
    )


@pytest.mark.parametrize("spline", ["bs(x, df=4)", "cr(x, df=4, constraints='center')", "bs(x, knots=[0])"])
def test_a_spline_is_known_by_its_variable(spline):
    larger = fits(f"y ~ {spline} + site")
    by_name = pool_test(larger, "x")
    assert by_name["df1"] == 4 and by_name.equals(pool_test(larger, list(larger[0].params.index[3:])))


@pytest.mark.parametrize(
    ("larger", "smaller", "method", "message"),
    [
        ("y ~ x", "y ~ x + site", "D1", "Pass the larger model first"),
        ("y ~ x", "y ~ x", "D2", "nothing to test"),
        ("y ~ site", "y ~ x", "D3", "not nested"),
        ("y ~ x + site", "time ~ x", "D3", "different outcomes"),
        ("y ~ x + I(2 * x)", "y ~ x", "D3", "collinear"),
        ("y ~ x + site", "y ~ x", "D4", "Set method to"),
    ],
)
@pytest.mark.filterwarnings("ignore:The design matrix")
def test_models_that_cannot_be_compared_are_refused(larger, smaller, method, message):
    with pytest.raises(ValueError, match=message):
        pool_test(fits(larger, m=3), fits(smaller, m=3), method=method)


def test_both_models_need_every_table():
    with pytest.raises(ValueError, match="3 fits of one model and 2 of the other"):
        pool_test(fits("y ~ x", m=3), fits("y ~ 1", m=2))


@pytest.mark.parametrize(
    "fit",
    [
        lambda t: smf.ols("y ~ x", t).fit(cov_type="HC1"),
        lambda t: smf.mixedlm("y ~ x", t, groups="clinic").fit(),
        lambda t: smf.gee("y ~ x", "clinic", t).fit(),
        lambda t: smf.quantreg("y ~ x", t).fit(),
        lambda t: smf.rlm("y ~ x", t).fit(),
    ],
)
def test_d3_refuses_a_fit_whose_likelihood_does_not_describe_its_errors(fit):
    with pytest.raises(ValueError, match="Use method='D1'"):
        pool_test([fit(table) for table in imputed(2)], "x", method="D3")
