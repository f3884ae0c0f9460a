"""`missing_values` and `add_indicator`."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from hyperimpute_weighted import WeightedICE
from tests.tables import mixed, numbers

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize("container", [pd.DataFrame, np.asarray])
@pytest.mark.parametrize("marker", [np.nan, -999, 0])
def test_indicators_and_names_are_scikit_learns(marker, container):
    old, new = (container(frame.fillna(marker)) for frame in (numbers(), numbers(seed=1).shift(1, axis=0)))
    ours, theirs = (kind(missing_values=marker, add_indicator=True).fit(old) for kind in (WeightedICE, SimpleImputer))
    found = np.asarray(ours.transform(new))
    assert found.dtype == float
    np.testing.assert_array_equal(found[:, 3:], theirs.transform(new)[:, 3:])
    np.testing.assert_array_equal(found[:, :3], WeightedICE().fit(numbers()).transform(numbers(seed=1).shift(1)))
    np.testing.assert_array_equal(ours.get_feature_names_out(), theirs.get_feature_names_out())
    assert list(ours.set_output(transform="pandas").fit_transform(old)) == list(theirs.get_feature_names_out())
    assert make_pipeline(ours.set_output(transform="default"), LinearRegression()).fit(old, np.arange(150))


def test_indicators_follow_their_columns_in_any_order():
    holed = numbers().set_axis([7] * 150)
    imputer = WeightedICE(add_indicator=True).fit(holed)
    expected = imputer.transform(holed)
    assert list(expected) == ["a", "b", "c", "missingindicator_a", "missingindicator_b"]
    with pytest.warns(UserWarning, match="another order"):
        assert_frame_equal(imputer.transform(holed[["c", "b", "a"]])[list(expected)], expected)
    assert_frame_equal(imputer.set_output(transform="pandas").transform(holed[["c", "b", "a"]]), expected)
    with pytest.raises(ValueError, match="a column already"):
        imputer.fit(holed.assign(missingindicator_a=1))


def test_markers_are_holes_to_every_method():
    holed = mixed()
    coded = holed.fillna({"a": -999, "side": "?", "count": -99})
    coded.loc[coded.index[holed["a"].isna()][::2], "a"] = -99
    before, plain = coded.copy(), WeightedICE(gamma=0.5).fit(holed)
    for markers in ([-999, -99, "?"], {"a": (-999, -99), "side": "?", "count": "-99"}):
        imputer = WeightedICE(missing_values=markers, gamma=0.5)
        assert_frame_equal(imputer.fit_transform(coded), plain.transform(holed))
    assert_frame_equal(imputer.intervals(coded)[0], plain.intervals(holed)[0])
    assert_frame_equal(imputer.weights(coded), plain.weights(holed))
    assert_frame_equal(imputer.impute_multiple(coded, 1)[0], plain.impute_multiple(holed, 1)[0])
    assert_frame_equal(coded, before)


@pytest.mark.parametrize(
    ("dtype", "marker"),
    [("int64", -1), ("uint8", 255), ("float32", -99.9), ("Int16", -1), ("int32[pyarrow]", -1), (object, "n/a")],
)
def test_a_marked_column_keeps_its_type(dtype, marker):
    truth = pd.DataFrame({"x": np.arange(40.0), "y": pd.Series(range(0, 120, 3)).astype(dtype), "off": False})
    coded = truth.assign(y=pd.Series([marker if row == 20 else 3 * row for row in range(40)], dtype=dtype))
    assert_frame_equal(WeightedICE(missing_values={"y": marker, "off": 0}).fit_transform(coded), truth, atol=0.1)


def test_an_excluded_column_keeps_its_markers():
    coded = numbers().fillna(-1)
    assert WeightedICE(missing_values=-1, exclude=["a"]).fit_transform(coded)["a"].equals(coded["a"])


@pytest.mark.parametrize("spell", ["{:.2f}".format, "{:.0f}".format])
def test_numbers_as_strings_are_warned_of_and_then_filled_as_numbers(spell):
    x = np.random.default_rng(0).normal(size=200)
    coded = pd.DataFrame({"x": x, "y": ["?" if row % 20 == 0 else spell(50 + 5 * x[row]) for row in range(200)]})
    with pytest.warns(UserWarning, match=r"'y' holds numbers beside '\?'.*missing_values"):
        WeightedICE().fit(coded)
    imputer = WeightedICE(missing_values="?")
    filled = imputer.fit_transform(coded)
    assert filled["y"].dtype == coded["y"].dtype and (filled["y"] == coded["y"]).sum() == 190
    np.testing.assert_allclose(filled["y"].astype(float), 50 + 5 * x, atol=0.6)
    assert float(imputer.transform(coded[:1])["y"][0]) == pytest.approx(float(filled["y"][0]))


def test_codes_with_leading_zeros_stay_levels():
    codes = [f"0{row % 6}0" for row in range(120)]
    coded = pd.DataFrame({"twin": [f"t{code}" for code in codes], "zip": ["?", *codes[1:]]})
    assert WeightedICE(missing_values="?").fit_transform(coded)["zip"].tolist() == codes


@pytest.mark.parametrize("arguments", [{"missing_values": {"d": 0}}, {"missing_values": [[0]]}, {"add_indicator": "y"}])
def test_bad_arguments_are_named(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        WeightedICE(**arguments).fit(numbers())
