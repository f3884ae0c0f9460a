import gzip
import pickle
from pathlib import Path

import pytest

from hyperimpute_weighted import WeightedICE, state
from tests.fixtures.make import outputs, table


@pytest.mark.parametrize("version", range(1, state.FORMAT + 1))
def test_imputers_saved_in_every_format_open_whole(version):
    with gzip.open(Path(__file__).with_name("fixtures") / f"format{version}.pkl.gz") as file:
        saved = pickle.load(file)
    assert len(saved) >= 6
    for imputer, expected in saved:
        for found, then in zip(outputs(imputer, table(1)), expected, strict=True):
            for column, values in then.items():
                close = [pytest.approx(value, rel=1e-5) if isinstance(value, float) else value for value in values]
                assert found[column] == close, (imputer.name(), column)
        assert len(imputer.plot("a").axes) == 5
    assert saved[0][0].impute_multiple(table(1), 1)[0].notna().all(axis=None)


def test_a_later_format_asks_for_an_upgrade():
    with pytest.raises(ValueError, match="Upgrade"):
        WeightedICE().__setstate__({"format": state.FORMAT + 1, "attributes": {}})
