"""Inputs that break other imputers, for every plugin."""

import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn import config_context

from tests.tables import assert_filled, mixed, numbers, shifted

_ = np.nan


def test_an_empty_column_keeps_its_place(make):
    holed = pd.DataFrame({"a": [1, 2, _, 4, 5, 6], "b": [2, 4, 6, 8, 10, 12], "c": _})
    with pytest.warns(UserWarning, match="'c'"):
        filled = make().fit_transform(holed)
    assert filled.shape == holed.shape and filled["c"].isna().all()
    assert abs(filled["a"][2] - 3) < 0.5  # the mean is 3.6
    assert (make(empty_value=0).fit_transform(holed)["c"] == 0).all()


def test_a_complete_frame_comes_back_and_its_fit_serves_later_holes(make):
    x = np.linspace(0, 1, 100)
    whole = pd.DataFrame({"x": x, "y": 10 * x, "side": np.where(x > 0.5, "right", "left")})
    imputer = make()
    assert_frame_equal(imputer.fit_transform(whole), whole)
    later = imputer.transform(pd.DataFrame({"x": [0.9, 0.1], "y": [_, 1.0], "side": ["right", None]}))
    assert later["y"][0] == pytest.approx(9, abs=0.3)
    assert later["side"][1] == "left"


def test_one_hole_falls_back_to_equal_weights(make):
    holed = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 3)))
    holed.iloc[4, 1] = _
    imputer = make()
    assert_filled(holed, imputer.fit_transform(holed))
    assert (imputer.weights(holed)[1].dropna() == 1).all()
    assert "fell back" in imputer.diagnostics()["note"][1]


@pytest.mark.parametrize(
    "holed",
    [
        pd.DataFrame({"a": [1.5, 2, _, _, 5, _, 7, _], "b": np.arange(8.0)}),
        pd.DataFrame({"a": [1.5, _, 2.5], "b": ["u", "v", None]}),
        pd.DataFrame({"a": [1.0], "b": [2.0]}),
        pd.DataFrame({"a": [1.5, _, 2.5, 7.0]}),
        pd.DataFrame({"a": ["u", None, "v", "u"]}),
        pd.DataFrame({"a": [1.5, _, _], "b": [1.0, 2.0, 3.0]}),
        pd.DataFrame(np.random.default_rng(0).normal(size=(5, 10))).mask(np.eye(5, 10, dtype=bool)),
        numbers(40).reindex(range(41)),
        numbers(40).assign(constant=3.3, twin=lambda frame: frame["c"]),
    ],
    ids=["tiny", "tiny mixed", "1 row", "1 column", "1 category", "1 value", "wide", "empty row", "degenerate"],
)
def test_awkward_shapes_get_finite_fills(make, holed):
    assert_filled(holed, make().fit_transform(holed))


def test_no_rows_is_an_error_at_fit_only(make):
    with pytest.raises(ValueError, match="0 rows"):
        make().fit(numbers().iloc[:0])
    assert make().fit(numbers(30)).transform(numbers().iloc[:0]).shape == (0, 3)


def test_no_overlap_warns_of_extrapolation(make):
    truth, _holed = shifted(300)
    holed, imputer = truth.assign(y=truth["y"].mask(truth["x"] > 0)), make()
    with pytest.warns(UserWarning, match="'y'.*extrapolated"):
        assert_filled(holed, imputer.fit_transform(holed))
    assert np.isfinite(imputer.weights(holed)["y"][truth["x"] <= 0]).all()
    assert "poor overlap" in imputer.diagnostics()["note"]["y"]


def test_infinity_is_named_by_column_and_row(make):
    holed = numbers(30).set_axis(range(100, 130))
    holed.loc[117, "c"] = -np.inf
    with pytest.raises(ValueError, match=r"'c'.*row 117"):
        make().fit(holed)


def test_any_index_and_any_labels_come_back(make):
    holed = numbers(40)
    expected = make().fit_transform(holed).to_numpy()
    for index, labels in [
        (np.random.default_rng(0).permutation(40), ["a-b;c", "x[1]<2", ""]),
        ([7] * 40, [2, 0, 1]),
        (
            pd.MultiIndex.from_product([range(20), ["u", "v"]]),
            pd.MultiIndex.from_tuples([(1, "a"), (1, "b"), (2, "a")]),
        ),
        (range(40), ["same", "same", None]),
    ]:
        relabelled = pd.DataFrame(holed.to_numpy(), index=index, columns=labels)
        filled = make().fit_transform(relabelled)
        assert_filled(relabelled, filled)
        np.testing.assert_array_equal(filled, expected)


def test_a_repeated_label_cannot_be_named(make):
    with pytest.raises(ValueError, match="labels 2 columns"):
        make(exclude=["x"]).fit(numbers(20).set_axis(["x", "x", "y"], axis=1))


def test_new_data_is_matched_to_the_fit(make):
    holed = mixed(80)
    imputer = make().fit(holed)
    backwards = holed.columns[::-1]
    assert_frame_equal(imputer.transform(holed[backwards]), imputer.transform(holed)[backwards])
    with pytest.raises(ValueError, match="missing: 'a'; extra: 'new'"):
        imputer.transform(holed.rename(columns={"a": "new"}))

    row = {"a": _, "b": 2.0, "c": 2.0, "side": None, "count": 20, "site": "n"}
    assert imputer.transform(pd.DataFrame([row]))["side"][0] == "high"
    unseen = imputer.transform(pd.DataFrame([row | {"side": "sideways"}]))
    assert unseen["side"][0] == "sideways" and np.isfinite(unseen["a"][0])


def test_rare_levels_are_filled_with_known_ones(make):
    rng = np.random.default_rng(0)
    codes = rng.permutation(np.concatenate([np.arange(300), rng.integers(0, 5, 400)]))
    holed = pd.DataFrame({"level": pd.Series(codes).map("L{}".format), "x": rng.normal(size=700) + (codes % 5)})
    holed.loc[:39, "level"], holed.loc[40:80, "x"] = None, _
    filled = make(n_inner_iter=2, tol=0).fit_transform(holed)
    assert_filled(holed, filled)
    assert set(filled["level"]) == set(holed["level"].dropna())


def test_nullable_and_arrow_types_come_back(make):
    x = np.arange(30)
    columns = {"Int64": x, "boolean": x > 14, "string": np.where(x > 9, "u", "v"), "Float32": x / 7, "UInt8": x}
    columns |= {"int32[pyarrow]": x, "double[pyarrow]": x / 3, "string[pyarrow]": columns["string"], "float32": x / 9}
    holed = pd.DataFrame({dtype: pd.Series(values).astype(dtype) for dtype, values in columns.items()})
    holed = holed.mask(np.eye(30, len(columns), -5, dtype=bool))
    assert_filled(holed, make(n_inner_iter=1, tol=0).fit_transform(holed))


def test_numbers_held_as_objects_are_imputed_as_numbers(make):
    holed = pd.DataFrame({"x": np.arange(40.0), "y": pd.Series(np.arange(40) + 0.5, dtype=object)})
    holed.loc[30, "y"] = None
    filled = make().fit_transform(holed)
    assert filled["y"].dtype == object and filled["y"][30] == pytest.approx(30.5, abs=2)


def test_large_integers_keep_their_last_digit(make):
    holed = pd.DataFrame({"x": np.arange(40.0), "id": pd.array([2**62 + 1 + 2 * i for i in range(40)], dtype="Int64")})
    holed.loc[30, "id"] = pd.NA
    filled = make().fit_transform(holed)
    assert_filled(holed, filled)
    assert abs(int(filled["id"][30]) - (2**62 + 61)) <= 4


def test_fills_stay_within_bounds(make):
    x = np.linspace(-3, 3, 80)
    holed = pd.DataFrame({"x": x, "rain": np.maximum(x, 0)})
    holed.loc[[0, 1, 78, 79], "rain"] = _
    assert make().fit_transform(holed)["rain"].min() == 0
    assert make(bounds={"rain": (0.5, 1)}).fit_transform(holed)["rain"][[0, 79]].tolist() == pytest.approx([0.5, 1])


def test_an_excluded_column_has_no_influence(make):
    holed = numbers(60).assign(id=[_, *range(59)])
    filled = make(exclude=["id"]).fit_transform(holed)
    scrambled = make(exclude=["id"]).fit_transform(holed.assign(id=holed["a"].isna() * 5.5))
    assert_frame_equal(filled.drop(columns="id"), scrambled.drop(columns="id"), check_exact=True)
    assert np.isnan(filled["id"][0])


def test_weights_move_the_fills(make):
    _truth, holed = shifted(400)
    assert (make(gamma=1).fit_transform(holed) - make(gamma=0).fit_transform(holed))["y"].abs().max() > 0.01


@pytest.mark.current
def test_memory_and_saved_size_are_bounded(make):
    _truth, holed = shifted(50_000)
    tracemalloc.start()
    imputer = make(gamma=1, n_inner_iter=1, tol=0, n_jobs=2).fit(holed)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400e6  # one 50,000 x 50,000 array would be 20 GB
    assert len(pickle.dumps(imputer)) < 10e6


def test_a_binary_column_with_one_positive_is_filled(make):
    holed = numbers(90).assign(rare=pd.array([True, *[False] * 77, *[None] * 12], dtype="boolean"))
    assert make().fit_transform(holed)["rare"].tolist() == [True] + [False] * 89


def test_many_levels_in_few_rows_leak_no_warning(make):
    codes = np.arange(60) % 25
    holed = pd.DataFrame({"x": codes * 1.5, "level": pd.Categorical(np.where(np.arange(60) < 55, codes, np.nan))})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert_filled(holed, make().fit_transform(holed))
    assert [str(found.message) for found in caught if "sklearn" in found.filename] == []


@pytest.mark.parametrize("how", ["not at all", "set_output", "config"])
def test_reordered_columns_keep_their_own_values_under_any_output_setting(ice, how):
    holed = numbers(60)
    imputer = ice().set_output(transform="pandas" if how == "set_output" else None).fit(holed)
    with config_context(transform_output="pandas" if how == "config" else "default"):
        filled = imputer.transform(holed[["c", "a", "b"]])
    assert list(filled) == (["c", "a", "b"] if how == "not at all" else ["a", "b", "c"])
    pd.testing.assert_frame_equal(filled[["a", "b", "c"]], imputer.transform(holed))
