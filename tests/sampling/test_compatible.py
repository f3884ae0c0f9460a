"""Draws that suit a named analysis, against that analysis of the complete table."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

from hyperimpute_weighted import WeightedICE, pool


def table(n=3000):
    rng = np.random.default_rng(0)
    z, d, e, a = rng.normal(size=(4, n))
    x = 0.5 * z + d
    arm = np.where(rng.random(n) < expit(z), "drug", "placebo")
    due, lost = rng.exponential(size=n) * np.exp(-x - 0.5 * z), rng.exponential(2, n)
    outcomes = {
        "y": x + z + x * z + e,
        "bent": x + x**2 + e,
        "by_arm": np.where(arm == "drug", 2 * x, -x) + e,
        "logged": 2 * np.log(np.exp(x)) + e,
        "sick": (rng.random(n) < expit(x * z + 0.5 * x)).astype(int),
        "visits": rng.poisson(np.exp(0.5 + 0.4 * x + 0.3 * x * z)),
    }
    others = {"time": np.minimum(due, lost), "event": (due < lost).astype(int), "proxy": x + 0.3 * a}
    return pd.DataFrame({"x": x, "z": z, "dose": np.exp(x), "arm": arm, **outcomes, **others})


def cox(formula, frame):
    return smf.phreg("time ~ x + z", frame, status=frame["event"])


@pytest.mark.parametrize(
    ("formula", "family", "columns", "incomplete", "model"),
    [
        ("y ~ x * z", "gaussian", "y x z", "x y", smf.ols),
        ("bent ~ x + I(x ** 2)", "gaussian", "bent x z", "x", smf.ols),
        ("by_arm ~ x * C(arm)", "gaussian", "by_arm x z arm", "x arm", smf.ols),
        ("logged ~ np.log(dose)", "gaussian", "logged dose z", "dose", smf.ols),
        ("sick ~ x * z", "binomial", "sick x z", "x", smf.logit),
        ("visits ~ x * z", "poisson", "visits x z", "x", smf.poisson),
        ("Surv(time, event) ~ x + z", "cox", "time event x z", "x", cox),
    ],
)
def test_the_analysis_finds_what_it_finds_without_holes(formula, family, columns, incomplete, model):
    full, rng = table()[columns.split()], np.random.default_rng(1)
    holed = full.assign(
        **{name: full[name].mask(rng.random(3000) < expit(full["z"] - 0.5)) for name in incomplete.split()}
    )
    tables = WeightedICE().fit(holed).impute_multiple(holed, 5, formula=formula, family=family)
    pooled, expected = pool([model(formula, own).fit(disp=0) for own in tables]), model(formula, full).fit(disp=0)
    assert (np.abs(pooled["estimate"] - expected.params) < 3.5 * expected.bse).all()


def test_columns_outside_the_formula_still_help():
    full = table(1000)[["y", "x", "z", "proxy"]]
    holed = full.assign(x=full["x"].mask(np.arange(1000) < 400))
    drawn = WeightedICE().fit(holed).impute_multiple(holed, 1, formula="y ~ x * z")[0]
    assert (drawn["x"] - full["x"])[:400].std() < 0.3 * np.sqrt(2)


@pytest.mark.parametrize(
    "formula", ["y ~ .", 'y ~ Q("x 1") + bs(z, df=4)', "y ~ bs(`x 1`, df=4) + C(site)", "I(y > 0) ~ z"]
)
def test_the_usual_spellings_are_read(formula):
    full = table(200)[["y", "x", "z"]].rename(columns={"x": "x 1"}).assign(site=np.arange(200) // 20)
    holed = full.mask(np.random.default_rng(0).random((200, 4)) < [0.1, 0.3, 0, 0])
    assert WeightedICE(groups="site").fit(holed).impute_multiple(holed, 1, formula=formula)[0].notna().all(axis=None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"formula": "y ~ age"}, "'age', which is not a column"),
        ({"formula": "x + z"}, "one outcome"),
        ({"formula": "y ~ x + ("}, "cannot be used"),
        ({"formula": "y ~ nothing(x)"}, "nothing"),
        ({"formula": "y ~ proxy"}, "excluded"),
        ({"formula": "y ~ twice"}, r"I\(2 \* x\)"),
        ({"formula": "x ~ x:z"}, "both sides"),
        ({"formula": "y ~ x", "family": "binomial"}, "coded 0 and 1"),
        ({"formula": "y ~ x", "family": "poisson"}, "counts of 0 or more"),
        ({"formula": "arm ~ x"}, "one number"),
        ({"formula": "y ~ x", "family": "cox"}, "Surv"),
        ({"formula": "y ~ x", "family": "gamma"}, "family"),
        ({"formula": "y ~ x", "method": "pmm"}, "Leave method out"),
        ({"family": "cox"}, "formula too"),
        ({"delta": {"age": 1}}, "not a column"),
        ({"delta": {"x": "up"}}, "not a column"),
        ({"delta": {"twice": 1}}, "derived"),
        ({"delta": 1}, "a dict"),
    ],
)
def test_a_bad_analysis_is_refused(arguments, message):
    holed = table(60)[["y", "x", "z", "arm", "proxy"]].assign(twice=lambda t: 2 * t["x"])
    holed.loc[:5, ["x", "proxy", "twice"]] = np.nan
    with pytest.raises(ValueError, match=message):
        WeightedICE(exclude=["proxy"], derived={"twice": "2 * x"}).fit(holed).impute_multiple(
            holed, 1, **{"method": "auto"} | arguments
        )


def test_draws_do_not_depend_on_how_many_rows_the_formula_evaluates_at_once(monkeypatch):
    full = table(200)[["by_arm", "x", "z", "arm"]]
    holed = full.mask(np.random.default_rng(0).random((200, 4)) < [0.1, 0.3, 0, 0.2])
    imputer = WeightedICE().fit(holed)
    together = imputer.impute_multiple(holed, 3, formula="by_arm ~ x * arm")
    monkeypatch.setattr("hyperimpute_weighted.sampling.smc_fcs._EVALUATED_ROWS", 1500)
    pd.testing.assert_frame_equal(
        pd.concat(together), pd.concat(imputer.impute_multiple(holed, 3, formula="by_arm ~ x * arm"))
    )


@pytest.mark.parametrize("cause", ["z", "y"])
def test_the_point_fills_leave_no_bias_in_a_curves_slope(cause):
    formula, errors = "y ~ center(x) + I(center(x) ** 2) + z", []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        z, d, e = rng.normal(size=(3, 2000))
        x = 0.7 * z + d
        full = pd.DataFrame({"y": 0.1 * x + 0.5 * x**2 + z + e, "x": x, "z": z})
        holed = full.assign(
            x=full["x"].mask(rng.random(2000) < expit(2 * z - 0.5 if cause == "z" else full["y"] - 1.2))
        )
        tables = WeightedICE().fit(holed).impute_multiple(holed, 4, formula=formula)
        pooled = pool([smf.ols(formula, drawn).fit() for drawn in tables])
        errors.append((pooled["estimate"] - smf.ols(formula, full).fit().params)["center(x)"])
    assert abs(np.mean(errors)) < 0.045
