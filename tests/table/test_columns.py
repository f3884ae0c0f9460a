import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from hyperimpute_weighted.table.columns import NominalColumn, NumericColumn, UnusedColumn, learn_column
from tests.tables import assert_filled


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        ([1, 2, 3, 4, 1, None], NominalColumn),
        ([1, 2, 3, 4, 5, 1], NumericColumn),
        ([1, 2, 3, 4], NumericColumn),
        ([0.5, 1.5, 0.5, 1.5], NumericColumn),
        ([f"id{row}" for row in range(49)], NominalColumn),
        ([f"id{row}" for row in range(50)], UnusedColumn),
        ([None, None], UnusedColumn),
    ],
)
def test_what_a_column_is_taken_for(values, kind):
    assert type(learn_column(pd.Series(values), "x", nominal=False, class_threshold=5)) is kind


def test_categorical_makes_numbers_into_levels(ice):
    holed = pd.DataFrame({"x": np.tile(np.arange(6.0), 20), "zip": np.tile([10.0, 90, 20, 70, 30, 50], 20)})
    holed.loc[1, "zip"] = np.nan
    assert ice(categorical=["x", "zip"]).fit_transform(holed)["zip"][1] == 90


@pytest.mark.parametrize(
    "series",
    [
        pd.Series([Decimal(row) / 4 for row in range(21)]),
        pd.Series([datetime.date(2020, 1, 1 + row) for row in range(21)]),
        pd.Series(pd.period_range("2020-01-01", periods=21, freq="D")),
        pd.Series(pd.date_range("2020-01-01", periods=21).as_unit("s")),
        pd.Series(np.arange(21.0), dtype=pd.SparseDtype(float)),
    ],
    ids=["decimal", "date", "period", "seconds", "sparse"],
)
def test_the_middle_of_an_even_series_is_recovered_in_its_own_type(ice, series):
    holed = pd.DataFrame({"x": np.arange(21.0), "y": series.mask(np.arange(21) == 10)})
    filled = ice().fit_transform(holed)
    assert_filled(holed, filled)
    assert filled["y"][10] == series[10] and type(filled["y"][10]) is type(series[10])


def test_a_numeric_column_that_turns_into_words_is_refused(ice):
    imputer = ice().fit(pd.DataFrame({"x": [1.5, 2.5, 3.5]}))
    with pytest.raises(ValueError, match="'x' held numbers"):
        imputer.transform(pd.DataFrame({"x": ["high"]}))
