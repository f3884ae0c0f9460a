import numpy as np
import pandas as pd
import pytest

from benchmarks import series_peers, series_tables, studies
from benchmarks.series_tables import SeriesTable
from benchmarks.tables import TableError
from tests.processes import ROOT

pytestmark = pytest.mark.current
DATA = ROOT.parent / "shared" / "data"


@pytest.mark.parametrize(
    ("name", "rows", "measured", "series"),
    [
        ("AirQualityUCI", 9357, 12, 1),
        ("macrodata", 203, 11, 1),
        ("gapminder", 1704, 3, 142),
        ("sleepstudy", 180, 1, 18),
        ("grunfeld", 220, 3, 11),
    ],
)
def test_a_table_has_its_published_size_and_one_row_at_each_time(name, rows, measured, series):
    if name not in series_tables.BUNDLED and not DATA.is_dir():
        pytest.skip("needs the shared tables")
    table = series_tables.load(name, DATA)
    assert table.frame[table.measured].shape == (rows, measured)
    assert set(table.frame[table.time].value_counts()) == {series}
    assert table.frame[table.measured].min(axis=None) > -200


def test_a_table_with_no_file_gets_a_clear_error():
    with pytest.raises(TableError, match=r"'gapminder'.*--data"):
        series_tables.load("gapminder", None)


@pytest.mark.parametrize("model", [series_peers.kalman, series_peers.mixed_model])
def test_a_panel_peer_follows_each_subjects_own_line_after_dropout(model):
    rng, (subject, day) = np.random.default_rng(0), np.divmod(np.arange(120), 10)
    lines = 50 + rng.normal(size=12)[subject] + rng.normal(size=12)[subject] * day
    frame = pd.DataFrame({"subject": subject, "day": day, "y": lines + 0.05 * rng.normal(size=120)})
    holed = frame.assign(y=frame["y"].mask((subject < 4) & (day > 5))).sample(frac=1, random_state=0)
    filled = series_peers.fill(model, SeriesTable(frame, "day", "subject", ["y"]), holed)
    np.testing.assert_allclose(filled["y"].sort_index(), lines, atol=0.3)


def test_the_summary_divides_by_interpolation_and_waits_for_every_seed():
    errors = {"interpolation": [4, 6], "weighted_ice": [1, 2], "weighted_blend": [1]}
    rows = [(method, seed, rmse) for method, found in errors.items() for seed, rmse in enumerate(found)]
    results = pd.DataFrame(rows, columns=["method", "seed", "rmse"])
    results = results.assign(table="grunfeld", pattern="dropout", coverage=np.nan, error=np.nan)
    ratios = studies.load("series").tables(results)["ratios"]
    assert ratios.loc[("grunfeld", "dropout")].tolist() == ["0.300", ""]
