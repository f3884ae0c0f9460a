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


@pytest.mark.parametrize("mechanism", ["MCAR", "MAR", "MNAR"])
def test_holes_everywhere_take_their_share_of_every_column(mechanism):
    holes = ampute(TABLE, pattern="everywhere", mechanism=mechanism, rate=0.25).isna()
    np.testing.assert_allclose(holes.mean(), 0.25, atol=0.012)
    assert (np.abs(SCORES[holes].mean()) > 0.3).tolist() == [mechanism == "MNAR"] * 10
    if mechanism == "MAR":  # one kept value drives a row's holes, so they are alike within a row
        assert holes.sum(axis=1).var() > 1.5 * 10 * 0.25 * 0.75 and not holes.all(axis=1).any()


def test_blocks_are_the_most_correlated_columns_and_follow_a_complete_one():
    table = pd.concat([TABLE[[0, 1, 2, 3]], TABLE[0] + 0.1 * TABLE[4], TABLE[5] * 0.3 - TABLE[2]], axis=1)
    holes = ampute(table.set_axis(list("abcdAC"), axis=1), pattern="blocks").isna()
    np.testing.assert_allclose(holes.mean(), [0.3, 0, 0.3, 0, 0.3, 0.3], atol=0.012)
    assert holes["A"][holes["a"]].mean() > 0.9 and holes["C"][holes["c"]].mean() > 0.9
    found = LogisticRegression().fit(SCORES[[0, 1, 2, 3]], holes["a"] & holes["A"]).coef_[0]
    np.testing.assert_allclose([*found[[0, 2]], *sorted(np.abs(found[[1, 3]]))], [0, 0, 0, 1], atol=0.08)


@pytest.mark.parametrize("mechanism", ["MCAR", "MAR", "MNAR"])
def test_own_holes_are_copies_of_the_tables_patterns(mechanism):
    table = TABLE.copy()
    table.iloc[:600, [0, 1]] = table.iloc[600:800, [5, 6, 7]] = np.nan
    holes = ampute(table, pattern="own", mechanism=mechanism).isna()
    assert (holes >= table.isna()).all(axis=None)
    found = holes[800:].apply(lambda row: tuple(np.flatnonzero(row)), axis=1).value_counts(normalize=True)
    assert found.to_dict() == pytest.approx({(): 0.7, (0, 1): 0.225, (5, 6, 7): 0.075}, abs=0.012)


@pytest.mark.parametrize(
    ("pattern", "width", "message"),
    [
        ("rows", 10, "pattern='rows'"),
        ("own", 10, "has none"),
        ("blocks", 2, "three numeric"),
        ("everywhere", 1, "MCAR"),
    ],
)
def test_a_pattern_that_the_table_cannot_take_is_refused(pattern, width, message):
    with pytest.raises(ValueError, match=message):
        ampute(TABLE.iloc[:, :width], pattern=pattern)
