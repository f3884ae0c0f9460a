"""`models` and `sweeps` fix what the sampler does, and `summary()`, `describe()` and the report say what it did."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from hyperimpute_weighted import WeightedICE, WeightedMissForest
from hyperimpute_weighted.sampling.mixing import r_hat


def table(outcome, n_rows=600, holes_in_x=False):
    rng = np.random.default_rng(0)
    x, z, e = rng.normal(size=(3, n_rows))
    holed = pd.DataFrame({"x": x, "z": z, "y": pd.Series(outcome(x, e, rng)).mask(rng.random(n_rows) < 0.3)})
    return holed.assign(x=holed["x"].mask(rng.random(n_rows) < 0.3)) if holes_in_x else holed


def drawn(holed, m=5, imputer=None, **arguments):
    return WeightedICE(**imputer or {}).fit(holed).impute_multiple(holed, m, **arguments)


OUTCOMES = {
    "normal": lambda x, e, rng: x + e,
    "lognormal": lambda x, e, rng: np.exp(0.5 * x + 0.5 * e),
    "curved": lambda x, e, rng: x**2 - 1 + e,
    "count": lambda x, e, rng: rng.poisson(np.exp(0.5 + 0.7 * x)),
    "few counts": lambda x, e, rng: rng.poisson(np.exp(0.6 * x - 1)).clip(max=3),
    "zeros": lambda x, e, rng: np.exp(2 + 0.3 * e) * (rng.random(len(x)) < expit(x)),
    "binary": lambda x, e, rng: np.where(x + e > 0, "yes", "no"),
    "grades": lambda x, e, rng: pd.Categorical.from_codes(np.digitize(x + e, [-1, 0, 1]), list("dcba"), ordered=True),
    "rating": lambda x, e, rng: np.digitize(x + rng.logistic(size=len(x)), [-2, -1, -0.4, 0.4, 1, 2]),
    "codes": lambda x, e, rng: np.digitize(x + e, [-1, 0, 1]),
    "colours": lambda x, e, rng: np.array(["red", "green", "blue"])[np.digitize(x + e, [-0.5, 0.5])],
}


def test_the_text_follows_the_data():
    expected = {
        "normal": ("linear", "identity", "Bayesian linear regression"),
        "lognormal": ("linear", "log", "on the log scale"),
        "curved": ("linear", "identity", "a curve in x"),
        "count": ("count", "", "negative binomial"),
        "zeros": ("hurdle", None, "two-part"),
        "binary": ("logistic", "", "logistic regression"),
        "rating": ("ordinal", "", "proportional odds"),
        "colours": ("multinomial", "", "multinomial regression"),
    }
    texts = {}
    for name, (model, scale, _) in expected.items():
        tables = drawn(table(OUTCOMES[name]))
        assert tables.summary().loc["y", "model"] == model and scale in (None, tables.summary().loc["y", "scale"])
        texts[name] = tables.describe()
    assert all(words in texts[name] for name, (*_, words) in expected.items())
    assert [name for name, (*_, words) in expected.items() if words in texts["normal"]] == ["normal"]


def test_the_numbers_of_the_record_are_those_of_the_run():
    holed = table(OUTCOMES["normal"], holes_in_x=True)
    imputer = WeightedICE().fit(holed)
    tables = imputer.impute_multiple(holed, 7)
    summary, text = tables.summary(), tables.describe()
    assert isinstance(tables, list) and pickle.loads(pickle.dumps(tables)).describe() == text
    assert summary["missing"].to_dict() == holed[["x", "y"]].isna().sum().to_dict()
    assert summary.loc["y", "terms"].startswith("x, z") and summary["r_hat"].between(0.8, 1.4).all()
    n_sweeps = len(
        next(axes for axes in imputer.plot("y").axes if axes.get_xlabel() == "sweep" and "Chains" in axes.get_title())
        .lines[0]
        .get_xdata()
    )
    assert (summary["sweeps"] == n_sweeps).all()
    for words in (
        "7 imputed tables",
        f"{n_sweeps} sweeps",
        f"Of 600 rows, {holed.isna().any(axis=1).sum()} (",
        f"{summary['r_hat'].max():.2f}",
    ):
        assert words in text


def test_r_hat_has_its_closed_form():
    traces = np.array([[0.0, 2.0], [1.0, 3.0], [2.0, 4.0]])[:, :, None]  # W = 1, and the means 1 and 3 have variance 2
    assert r_hat(traces) == pytest.approx(np.sqrt(2 / 3 + 2))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"method": "pmm"}, "predictive mean matching"),
        ({"method": "residual"}, "donor's residual"),
        ({"refit": False}, "not for pooling"),
        ({"formula": "y ~ x * z"}, "y ~ x * z (gaussian family), by substantive-model-compatible"),
        ({"delta": {"y": 1.5}}, "y were shifted by 1.5. Otherwise"),
        ({"sample_weight": 1.0 + np.arange(200) % 2}, "sampling weights"),
        ({"imputer": {"censored": {"x": (None, 5)}}}, "Tobit"),
        ({"imputer": {"derived": {"twice": "2 * y"}}}, "the formula 2 * y"),
    ],
)
def test_the_text_follows_the_call(arguments, words):
    holed = table(OUTCOMES["normal"], 200, holes_in_x=True)
    assert words not in drawn(holed, 1).describe()
    holed = holed.assign(twice=2 * holed["y"]) if "formula 2" in words else holed
    assert words in drawn(holed, 2, **arguments).describe()


def test_trees_are_named_where_they_drew():
    holed = table(lambda x, e, rng: np.sin(12 * x) + 0.02 * e)
    assert WeightedMissForest().fit(holed).impute_multiple(holed, 2).summary().loc["y", "model"] == "trees"


def test_a_complete_table_has_an_empty_record():
    tables = drawn(table(OUTCOMES["normal"]).dropna(), 2)
    assert tables.summary().empty and "None of the" in tables.describe()


def test_a_fixed_linear_model_is_the_textbook_one_whatever_the_data():
    holed = table(OUTCOMES["curved"], 3000)
    tables = drawn(holed, models={"y": "linear"})
    observed, values = holed.dropna(), pd.concat([one[holed["y"].isna()] for one in tables])
    line = np.polyfit(observed["x"], observed["y"], 1)
    residuals = values["y"] - np.polyval(line, values["x"])
    assert residuals.std() == pytest.approx((observed["y"] - np.polyval(line, observed["x"])).std(), rel=0.05)
    assert abs(stats.skew(residuals)) < 0.15 and abs(np.corrcoef(residuals, values["x"] ** 2)[0, 1]) < 0.06
    assert tables.summary().loc["y", "terms"] == "x, z" and "fixed in advance" in tables.describe()


@pytest.mark.parametrize(
    ("outcome", "model"),
    [
        ("binary", "logistic"),
        ("grades", "ordinal"),
        ("codes", "ordinal"),
        ("codes", "linear"),
        ("few counts", "count"),
        ("grades", "multinomial"),
        ("count", "count"),
        ("count", "linear"),
        ("lognormal", "pmm"),
        ("grades", "pmm"),
        ("curved", "trees"),
        ("colours", "trees"),
    ],
)
def test_a_fixed_model_is_used_and_keeps_the_association(outcome, model):
    holed = table(OUTCOMES[outcome], 1500)
    tables = drawn(holed, 3, models={"y": model})
    assert tables.summary().loc["y", "model"] == model

    def association(rows):
        ranks = pd.factorize(rows["y"], sort=True)[0]
        return stats.spearmanr(rows["x"] ** (2 if outcome == "curved" else 1), ranks)[0]

    values = pd.concat([one[holed["y"].isna()] for one in tables])
    assert association(values) == pytest.approx(association(holed.dropna()), abs=0.1)
    assert model != "pmm" or values["y"].isin(holed["y"].dropna()).all()


@pytest.mark.parametrize(
    ("outcome", "models", "message"),
    [
        ("normal", {"y": "logistic"}, "'y' the model 'logistic', which needs at most 2"),
        ("normal", {"y": "count"}, "whole numbers"),
        ("colours", {"y": "ordinal"}, "an order"),
        ("colours", {"y": "linear"}, "a category"),
        ("grades", {"y": "count"}, "whole numbers"),
        ("normal", {"w": "linear"}, "'w', which is not a column"),
        ("normal", {"y": "norm"}, "'linear'"),
    ],
)
def test_a_model_that_does_not_suit_is_refused(outcome, models, message):
    with pytest.raises(ValueError, match=message):
        drawn(table(OUTCOMES[outcome], 100), 1, models=models)


@pytest.mark.parametrize(("method", "sweeps"), [("auto", 1), ("auto", 11), ("pmm", 2)])
def test_the_sweeps_are_as_many_as_asked(method, sweeps):
    holed = table(OUTCOMES["normal"], 200, holes_in_x=True)
    imputer = WeightedICE().fit(holed)
    tables = imputer.impute_multiple(holed, 2, method=method, sweeps=sweeps)
    traces = next(axes for axes in imputer.plot("y").axes if axes.get_title() == "Chains: mean")
    assert len(traces.lines[0].get_xdata()) == sweeps and (tables.summary()["sweeps"] == sweeps).all()


def test_the_report_gains_the_draws_with_labels_as_text(tmp_path):
    holed = table(OUTCOMES["normal"], 100).rename(columns={"x": "<b>x"})
    imputer = WeightedICE().fit(holed)
    assert "The draws" not in imputer.report(tmp_path / "before.html").read_text(encoding="utf-8")
    imputer.impute_multiple(holed, 3)
    page = imputer.report(tmp_path / "after.html").read_text(encoding="utf-8")
    assert (
        "3 imputed tables" in page
        and "Observed and drawn" in page
        and "given &lt;b&gt;x" in page
        and "<b>x" not in page
    )
