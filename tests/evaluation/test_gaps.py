from itertools import groupby

import numpy as np
import pandas as pd
import pytest

from hyperimpute_weighted.evaluation.gaps import dropout, gaps, scattered

KEYS = {"time": "visit", "groups": "subject"}


def panel(subjects, visits):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(subjects * visits, 2)), columns=["a", "b"])
    subject, visit = np.divmod(np.arange(len(frame)), visits)
    return frame.assign(subject=[f"s{number}" for number in subject], visit=visit**2, sex=subject % 2)


def run_lengths(column):
    return [len(list(run)) for hole, run in groupby(column.isna()) if hole]


def test_gaps_are_5_to_50_steps_long_and_each_column_has_its_own():
    holed = gaps(panel(1, 20_000), time="visit")
    lengths = run_lengths(holed["a"]) + run_lengths(holed["b"])
    assert (min(lengths), max(lengths)) == (5, 50)
    assert holed["a"].isna().mean() == pytest.approx(0.2, abs=0.001)
    assert (holed["a"].isna() & holed["b"].isna()).mean() == pytest.approx(0.04, abs=0.02)


def test_a_short_series_gets_one_short_gap():
    holed = gaps(panel(30, 10), **KEYS)
    assert [run_lengths(rows["a"]) for _, rows in holed.groupby("subject")] == [[2]] * 30


def test_gaps_leave_every_series_a_value():
    holed = gaps(panel(50, 3).iloc[:-2], **KEYS, rate=0.99)
    assert (holed.groupby("subject")["a"].count() == 1).all()


def test_dropout_takes_every_column_from_a_visit_on_and_leaves_the_first():
    holed = dropout(panel(1000, 6), **KEYS)
    gone = holed["a"].isna().to_numpy().reshape(1000, 6)
    assert holed["b"].isna().equals(holed["a"].isna())
    assert (gone[:, 1:] >= gone[:, :-1]).all() and set(gone.sum(axis=1)) == {0, 1, 2, 3, 4, 5}
    assert gone[:, -1].sum() == 400


@pytest.mark.parametrize("simulate", [scattered, gaps, dropout])
class TestEverySimulation:
    def test_only_measured_cells_go_and_at_the_rate(self, simulate):
        frame = panel(400, 8)
        frame.loc[::7, "b"] = np.nan
        holed = simulate(frame, **KEYS, rate=0.3)
        assert holed[["a", "b"]].isna().mean().tolist() == pytest.approx([0.3, 0.4], abs=0.03)
        assert holed[["subject", "visit", "sex"]].notna().all(axis=None) and frame["a"].notna().all()
        pd.testing.assert_frame_equal(holed.fillna(frame), frame)

    def test_the_seed_fixes_the_holes_whatever_the_order_of_the_rows(self, simulate):
        frame = panel(20, 10)
        holed = simulate(frame, **KEYS, seed=3)
        pd.testing.assert_frame_equal(
            simulate(frame.sample(frac=1, random_state=0), **KEYS, seed=3).sort_index(), holed
        )
        assert not simulate(frame, **KEYS, seed=4).equals(holed)

    def test_index_levels_and_dates_work_as_columns_of_numbers_do(self, simulate):
        frame = panel(20, 10)
        dated = frame.assign(visit=pd.to_datetime(frame["visit"], unit="D", utc=True)).set_index(["subject", "visit"])
        np.testing.assert_array_equal(simulate(dated, **KEYS)[["a", "b"]], simulate(frame, **KEYS)[["a", "b"]])


@pytest.mark.parametrize("simulate", [gaps, dropout])
def test_tied_rows_go_together_and_a_row_with_no_time_stays(simulate):
    frame = panel(20, 10)
    holed = simulate(pd.concat([frame, frame, frame.assign(visit=np.nan)]), **KEYS)
    first, second, untimed = holed["a"].isna().to_numpy().reshape(3, -1)
    assert first.any() and (first == second).all() and not untimed.any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"time": "day"}, "time names 'day', which is not a column"),
        ({"groups": ["subject", "site"]}, "groups names 'site'"),
        ({"time": "subject", "groups": "sex"}, "no numbers or dates"),
        ({"groups": "visit"}, "both name 'visit'"),
        ({"time": "sex"}, "two different times"),
        ({"groups": "a"}, "varies within a series"),
        ({"columns": ["visit"]}, "get no holes"),
        ({"rate": 0}, "rate=0"),
        ({"rate": 0.6}, "0.5 or less"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        dropout(panel(5, 4), **KEYS | arguments)
