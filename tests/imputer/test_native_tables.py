import pytest

from tests import native
from tests.tables import assert_only_holes_changed


@pytest.mark.skipif(not native.FOLDER.is_dir(), reason="the real tables are not here")
@pytest.mark.filterwarnings("ignore:Holes were left", "ignore:Poor overlap")
@pytest.mark.parametrize("name", native.TABLES)
def test_a_real_table_is_imputed_with_defaults(ice, name):
    holed, imputer = native.read(name), ice()
    filled = imputer.fit_transform(holed)
    assert_only_holes_changed(holed, filled)
    assert imputer.converged_
    notes = imputer.diagnostics()["note"]
    assert list(filled.columns[filled.isna().any()]) == list(notes.index[notes.str.startswith("left")])
