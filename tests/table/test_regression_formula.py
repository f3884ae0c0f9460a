"""A formula's terms, on a few rows at a time, against patsy's design of the whole table."""

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

from hyperimpute_weighted import WeightedICE, pool
from hyperimpute_weighted.table.codec import TableCodec
from hyperimpute_weighted.table.regression_formula import RegressionFormula

N = 240


def table():
    rng = np.random.default_rng(0)
    x, z, y = rng.normal(size=(3, N))
    columns = {
        "y": y,
        "x": x,
        "x 1": rng.normal(size=N),
        "z": z,
        "flag": pd.array(rng.random(N) < 0.4, dtype="boolean"),
        "sure": rng.random(N) < 0.4,
        "g": pd.Series(rng.choice(list("abc"), N, p=[0.2, 0.3, 0.5]), dtype=object),
        "k": pd.array(rng.integers(1, 4, N), dtype="Int64"),
        "size": pd.Categorical.from_codes(rng.integers(0, 3, N), ["small", "medium", "large"], ordered=True),
        "dose": (rng.integers(1, 9, N) / 10).astype("float32"),
        "at": pd.date_range("2024-03-01", periods=N, freq="7h", tz="Asia/Tokyo"),
        "site": np.arange(N) % 12,
    }
    return pd.DataFrame(columns).set_axis(np.arange(N)[::-1] * 2)


def bound(right_side, full):
    """The formula, bound to a table whose point fills are the true values, and those values."""
    holed = full.copy()
    holed.loc[full.index[5:60:3], ["x", "x 1", "flag", "g", "k", "size", "dose"]] = np.nan
    codec = TableCodec.learn(holed, WeightedICE().get_params())
    matrix = codec.matrix()
    matrix.values[:] = codec.schema.encode(full, codec.places)
    formula = RegressionFormula(f"y ~ {right_side}", "gaussian", codec)
    formula.bind(matrix)
    return formula, matrix.values


SUMMARIES = [
    *["0 + I(x - x.mean())", "I((x - x.mean()) ** 2)", "I(((x - np.mean(x)) / np.std(x)) ** 3)", "0 + I(x / len(x))"],
    *["I(x > x.median()):z", "0 + I(x / max(x))", "I(x > np.quantile(x, 0.8))", "x.clip(upper=x.quantile(0.9))"],
    *["I((x - x[z > 0].mean()) ** 2)", "I((x - x.iloc[0]) ** 2)", "np.log(x - x.min() + 1)", "0 + I(x / x.size)"],
    *["I((Q('x 1') - Q('x 1').mean()) ** 2)", "I(g == g.mode()[0]):x", "I(center(x - x.max()) ** 2)"],
    *["pd.qcut(x, 4)", "C(pd.qcut(x, q=3, labels=False)):z", "pd.cut(x, 3)", "pd.cut(x, bins=4, right=False)"],
    *["pd.qcut(x, 5, labels=False)", "C(np.digitize(x, np.quantile(x, [0.3, 0.6])))"],
    *["bs(x, knots=np.quantile(x, [0.3, 0.6]))", "cr(x, df=4)", "standardize(x):z"],
]
OF_COMPLETE_COLUMNS = ["x:z.rank()", "x + z.shift()", "I(x * z.cumsum())", "x:z.groupby(site).transform('mean')"]
SPELLINGS = [
    *["I(~flag):x", "flag:x", "sure:x", "I(flag & ~sure) * x", "I((x > 0) | flag)", "np.where(flag, x, 0)"],
    *["pd.cut(x, [-9, 0, 1, 9]) * z", "pd.cut(x, [-1, 0, 1])", "C(pd.cut(x, [-9, 0, 9], labels=['lo', 'hi']))"],
    *["C(g, Treatment(1)) * x", "C(g, Treatment(reference='b'))", "C(k, Treatment(1))", "C(k, Treatment(0)):x"],
    *["C(g, Sum(omit=0))", "C(flag, Treatment(1))", "C(size, Poly)", "C(g, levels=['c', 'a', 'b'])", "g / x"],
    *["C(g, [[1], [2], [4]])", "I(size > 'small')", "size.cat.codes", "I(g.map({'a': 1, 'b': 2, 'c': 7}) * x)"],
    *["np.where(x > 0, 'up', 'down'):z", "I(k.astype(str) == '1')", "g.isin(['a', 'b']):x", "C(g + k.astype(str))"],
    *["I(dose > 0.1)", "x:at.dt.hour", "x.abs().clip(0.5)", "(x + z + g) ** 2", "abs(x)"],
]


@pytest.mark.parametrize("right_side", SUMMARIES + OF_COMPLETE_COLUMNS + SPELLINGS)
def test_rows_taken_apart_span_patsys_design_of_the_whole_table(right_side):
    full = table()
    formula, values = bound(right_side, full)
    pieces = np.array_split(np.argsort(full["x"].to_numpy()), 4)
    terms = np.concatenate([formula.terms(values[rows], rows) for rows in pieces])
    terms = pd.DataFrame(terms, index=full.index[np.concatenate(pieces)])

    expected = patsy.dmatrix(right_side, full.astype({"flag": bool, "k": int}), return_type="dataframe")
    terms = terms.loc[expected.index].to_numpy()
    for design, other in [(terms, expected.to_numpy()), (expected.to_numpy(), terms)]:
        np.testing.assert_allclose(design @ np.linalg.lstsq(design, other, rcond=None)[0], other, atol=1e-6)


@pytest.mark.parametrize(
    "term",
    [
        *["x.rank()", "x.shift()", "lag(x)", "x.diff()", "np.cumsum(x)", "x.cummax()", "x.rolling(3).mean()"],
        *["I(x - x.groupby(site).transform('mean'))", "x.pipe(lambda v: v - v.mean())", "np.sort(x)"],
        *["x.pipe(lambda v: v.clip(upper=v.quantile(0.999)))", "I(x + np.arange(len(x)))", "C(x.rank() > 100)"],
        *["I(g == g.shift())", "pd.factorize(g)[0]"],
    ],
)
def test_any_other_term_that_reads_the_other_rows_is_refused(term):
    with pytest.raises(ValueError, match="depends on the other rows"):
        bound(f"z + {term}", table())


def test_the_refusal_names_the_term():
    with pytest.raises(ValueError, match=r"value of x\.rank\(\) depends"):
        bound("z + x.rank() + g", table())


@pytest.mark.parametrize(("term", "is_defined"), [("pd.cut(x, [-9, 0, 9])", False), ("pd.qcut(x, 3)", True)])
def test_a_proposal_beyond_all_bins_is_not_taken_for_the_reference_level(term, is_defined):
    formula, values = bound(term, table())
    top = values[:, 1].argmax(keepdims=True)
    proposal = values[top]
    proposal[:, 1] = 50
    np.testing.assert_array_equal(
        formula.terms(proposal, top), formula.terms(values[top], top) if is_defined else np.nan
    )


def test_truth_values_stored_as_objects_add_up():
    full = table().astype({"flag": object, "sure": object})
    formula, values = bound("0 + I(flag + sure) + I(flag - sure)", full)
    expected = np.column_stack([full["flag"] + full["sure"], full["flag"] - full["sure"]]).astype(float)
    np.testing.assert_array_equal(formula.terms(values, np.arange(N)), expected)


def test_a_mean_in_the_formula_gives_the_draws_of_center():
    rng = np.random.default_rng(0)
    z, d, e = rng.normal(size=(3, 1000))
    x = 0.7 * z + d
    holed = pd.DataFrame({"y": 0.1 * x + 0.5 * x**2 + z + e, "x": x, "z": z})
    holed.loc[rng.random(1000) < expit(2 * z - 0.5), "x"] = np.nan
    imputer = WeightedICE().fit(holed)
    estimates = []
    for formula in ["y ~ I(x - x.mean()) + I((x - x.mean()) ** 2) + z", "y ~ center(x) + I(center(x) ** 2) + z"]:
        tables = imputer.impute_multiple(holed, 3, formula=formula)
        estimates.append(pool([smf.ols(formula, drawn).fit() for drawn in tables])["estimate"].to_numpy())
    np.testing.assert_allclose(*estimates, rtol=1e-4)


def test_draws_keep_an_interaction_with_bins_and_a_negated_flag():
    rng = np.random.default_rng(0)
    x, e = rng.normal(size=(2, 1500))
    flag = rng.random(1500) < 0.5
    full = pd.DataFrame({"y": np.where(flag, 2 * x, -x) + 2 * (x > 0.5) + e, "x": x, "flag": flag})
    holed = full.assign(x=full["x"].mask(rng.random(1500) < 0.4))
    formula = "y ~ I(~flag):x + pd.cut(x, [-np.inf, 0.5, np.inf])"
    tables = WeightedICE().fit(holed).impute_multiple(holed, 4, formula=formula)
    pooled, expected = pool([smf.ols(formula, drawn).fit() for drawn in tables]), smf.ols(formula, full).fit()
    assert (np.abs(pooled["estimate"] - expected.params) < 3 * expected.bse).all()
