import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

from hyperimpute_weighted import ampute

TABLE = pd.DataFrame(np.random.default_rng(0).normal(size=(20_000, 10)) * 7 + 3)
SCORES = (TABLE - TABLE.mean()) / TABLE.std()


def slopes(holed, column):
    return LogisticRegression(C=1e6).fit(SCORES, holed[column].notna()).coef_[0]


@pytest.mark.parametrize("strength", [-2, 1])
def test_mar_holes_follow_a_logistic_model_in_complete_columns(strength):
    holed = ampute(TABLE, strength=strength, rate=0.2)
    incomplete = holed.columns[holed.isna().any()]
    assert len(incomplete) == 4
    np.testing.assert_allclose(holed[incomplete].isna().mean(), 0.2, atol=0.01)
    for column in incomplete:
        found = slopes(holed, column)
        drivers = np.abs(found) > 0.5
        assert 1 <= drivers.sum() <= 4 and not drivers[incomplete].any()
        np.testing.assert_allclose(found, strength * drivers, atol=0.15)


def test_mcar_has_no_driver_and_mnar_is_its_own():
    np.testing.assert_allclose(slopes(ampute(TABLE, mechanism="MCAR", columns=[2]), 2), 0, atol=0.06)
    np.testing.assert_allclose(slopes(ampute(TABLE, mechanism="MNAR", columns=[2]), 2), np.eye(10)[2], atol=0.06)


def test_a_seed_fixes_the_columns_for_every_strength():
    assert len({tuple(ampute(TABLE, strength=strength, random_state=4).isna().any()) for strength in (-3, 0, 2)}) == 1


@pytest.mark.parametrize(
    "arguments", [{"mechanism": "mar"}, {"rate": 1}, {"strength": np.nan}, {"columns": ["x"]}, {"columns": range(10)}]
)
def test_a_bad_argument_is_named(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        ampute(TABLE, **arguments)
