"""`save(path)` and `load(path)`, one row at a time, and models for complete columns."""

import copy
import datetime
import gzip
import io
import json
import pickle
import uuid
import zipfile
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline

from hyperimpute_weighted import WeightedBlend, WeightedHyperImpute, WeightedICE, WeightedMissForest, load, state
from hyperimpute_weighted.imputer.portable import archive
from tests.fixtures.make import outputs, table_for
from tests.processes import ROOT, run
from tests.tables import mixed, numbers, rmse


@pytest.fixture
def path(tmp_path):
    return tmp_path / "imputer.zip"


@pytest.fixture(scope="module")
def fitted():
    return WeightedICE().fit(mixed())


def fixture(name):
    with gzip.open(ROOT / "tests" / "fixtures" / f"{name}.pkl.gz") as file:
        return [imputer for imputer, _ in pickle.load(file)]


def members_of(path):
    with zipfile.ZipFile(path) as file:
        return {name: file.read(name) for name in file.namelist()}


def write_zip(path, members, compression=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", compression) as file:
        for name, content in members.items():
            file.writestr(name, content)


@pytest.mark.filterwarnings("ignore:Outliers", "ignore:Drift")
@pytest.mark.parametrize("version", [1, 4, state.FORMAT])
def test_every_kind_of_imputer_gives_the_same_outputs_from_its_zip(version, path):
    for imputer in fixture(f"format{version}"):
        imputer.save(path)
        new = table_for(imputer, 1)
        assert outputs(load(path), new) == outputs(imputer, new), imputer


def test_the_zip_holds_only_json_and_arrays_that_numpy_opens_without_pickle(fitted, path):
    fitted.save_to_file(str(path))
    members = members_of(path)
    assert json.loads(members.pop("imputer.json"))["format"] == state.FORMAT
    assert len(members.pop("sha256.txt")) == 64
    assert all(np.load(io.BytesIO(content), allow_pickle=False).ndim == 1 for content in members.values())


def test_labels_levels_and_arguments_of_every_plain_type_come_back(path):
    few, holes = np.arange(60) % 3, np.arange(60) % 7 == 0
    levels = {
        datetime.date(2020, 1, 2): [datetime.time(hour) for hour in (1, 2, 3)],
        ("a", 1): [b"a", b"b", b"\xff"],
        2.5: [uuid.UUID(int=number) for number in range(3)],
        "\ud800": [Decimal("1.10"), Decimal("2"), Decimal("3")],
        "zoned": list(pd.date_range("2020", periods=3, tz=datetime.timezone(datetime.timedelta(hours=2)))),
        "__saved__": list(pd.interval_range(0, 3)),
    }
    holed = pd.DataFrame([[values[code] for values in levels.values()] for code in few], dtype=object)
    holed = holed.set_axis(pd.Index(list(levels), dtype=object, tupleize_cols=False), axis=1)
    holed.iloc[holes, :4] = None
    for random_state in (np.random.default_rng(0), np.random.RandomState(0)):
        imputer = WeightedICE(random_state=random_state, gamma=range(2), categorical=frozenset({"zoned"})).fit(holed)
        imputer.save(path)
        opened = load(path)
        pd.testing.assert_frame_equal(opened.transform(holed), imputer.transform(holed))
        assert opened.gamma == range(2) and opened.random_state.random() == random_state.random()


class Mine(WeightedICE):
    pass


@pytest.mark.parametrize(
    ("imputer", "reason"),
    [
        (WeightedICE(propensity=GaussianNB()), "its propensity holds a classifier of yours"),
        (WeightedHyperImpute(inner_loop_hook=lambda *_: None), "its inner_loop_hook holds an object of type function"),
        (Mine(), "Mine is a class of yours"),
    ],
)
def test_a_foreign_object_is_refused_with_the_reason_and_an_older_file_stays(imputer, reason, path):
    path.write_text("older")
    with pytest.raises(ValueError, match=reason):
        imputer.save(path)
    assert [file.read_text() for file in path.parent.iterdir()] == ["older"]


def test_a_model_of_the_hosts_is_refused(path):
    imputer = WeightedHyperImpute(regression_seed=["kneighbors_regressor"], max_iter=1, gamma=0).fit(numbers(60))
    with pytest.raises(ValueError, match="HyperImpute's own models"):
        imputer.save(path)


class Payload:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return open, (self.path, "w")


def test_no_pickle_is_opened_wherever_it_is_put(fitted, path, tmp_path):
    payload = pickle.dumps(Payload(tmp_path / "ran"))
    path.write_bytes(payload)
    with pytest.raises(ValueError, match="is a pickle"):
        load(path)

    fitted.save(path)
    document, vectors = archive.unpacked(path)
    sealed = {"dict": ["__saved__", "sealed", "name", "x", "pickled", {"bytes": ["|u1", [len(payload)], "C"]}]}
    forged = {**document, "attributes": {"propensity": sealed}}
    path.write_bytes(archive.packed(forged, [np.frombuffer(payload, np.uint8)]))
    with pytest.raises(ValueError, match="'sealed', which this format does not allow"):
        load(path)
    assert len(vectors) and not (tmp_path / "ran").exists()


def test_a_file_that_is_cut_short_or_has_a_changed_byte_never_gives_other_fills(fitted, path):
    fitted.save(path)
    whole, n_refused = path.read_bytes(), 0
    for position in [*range(0, len(whole), 199), *range(len(whole) - 400, len(whole), 7)]:
        path.write_bytes(whole[:position])
        with pytest.raises(ValueError, match="cannot be loaded"):
            load(path)
        path.write_bytes(whole[:position] + bytes([whole[position] ^ 0x41]) + whole[position + 1 :])
        try:
            assert load(path)._as_zip() == whole  # the byte was a date, or the like
        except ValueError as error:
            n_refused += "cannot be loaded" in str(error)
    assert n_refused > len(whole) // 199


def test_an_edited_member_is_noticed(fitted, path):
    fitted.save(path)
    members = members_of(path)
    write_zip(path, members | {"imputer.json": members["imputer.json"].replace(b'"high"', b'"tall"')})
    with pytest.raises(ValueError, match="altered"):
        load(path)


def test_a_later_format_asks_for_an_upgrade(fitted, path):
    fitted.save(path)
    document, vectors = archive.unpacked(path)
    path.write_bytes(archive.packed(document | {"format": state.FORMAT + 1}, vectors))
    with pytest.raises(ValueError, match="Upgrade"):
        load(path)


def test_a_file_that_unpacks_to_a_huge_size_is_refused_unread(fitted, path, monkeypatch):
    fitted.save(path)
    write_zip(path, members_of(path) | {"arrays/0.npy": bytes(50_000_000)})
    monkeypatch.delattr(zipfile.ZipFile, "open")
    with pytest.raises(ValueError, match="would unpack to 50,"):
        load(path)


def test_our_own_file_opens_however_well_it_compresses(path):
    path.write_bytes(archive.packed({}, [np.zeros(3_000_000)]))
    assert len(archive.unpacked(path)[1][0]) == 3_000_000


SERVE = """
import json, sys
absent = "hyperimpute torch tensorflow optuna sklearn matplotlib formulaic jinja2 narwhals psutil tqdm typer"
sys.modules.update(dict.fromkeys(absent.split()))
import pandas as pd
from hyperimpute_weighted import load
new = pd.read_json("new.json")
print(json.dumps([load(f"{index}.zip").transform(new).to_dict("list") for index in range(3)]))
"""


def test_ice_the_forest_and_the_blend_fill_alike_with_only_the_libraries_that_the_docs_name(tmp_path):
    mixed(40, seed=1).to_json(tmp_path / "new.json")
    imputers = [WeightedICE(), WeightedMissForest(5), WeightedBlend()]
    for index, imputer in enumerate(imputers):
        imputer.fit(mixed(80)).save(tmp_path / f"{index}.zip")
    new = pd.read_json(tmp_path / "new.json")
    assert run(SERVE, tmp_path) == [imputer.transform(new).to_dict("list") for imputer in imputers]


def test_a_loaded_imputer_is_a_step_of_a_pipeline_and_can_be_saved_again(path):
    holed = numbers()
    original = WeightedICE(gamma=0.5).set_output(transform="pandas").fit(holed.to_numpy())
    original.save(path)
    opened, expected = load(path), original.transform(holed.to_numpy())
    for twin in (opened, copy.deepcopy(opened), WeightedICE.load(opened.save()), clone(opened).fit(holed.to_numpy())):
        pd.testing.assert_frame_equal(twin.transform(holed.to_numpy()), expected)
    assert list(expected) == ["x0", "x1", "x2"] and b"imputer.methods" not in opened.save()
    assert make_pipeline(opened, LinearRegression()).fit(holed, holed["c"]).score(holed, holed["c"]) > 0.999


def test_a_loaded_search_says_that_a_new_fit_needs_the_host(path):
    WeightedHyperImpute().save(path)
    with pytest.raises(ValueError, match="needs HyperImpute"):
        load(path).fit(numbers())


def test_each_load_names_the_other(fitted, path):
    with pytest.raises(TypeError, match="the class's load"):
        load(fitted.save())
    with pytest.raises(TypeError, match=r"hyperimpute_weighted\.load"):
        WeightedICE.load(path)


@pytest.mark.parametrize("hole", [None, np.nan, pd.NA])
@pytest.mark.parametrize("table", [mixed, numbers])
def test_a_dict_of_scalars_is_one_row_and_gets_the_fills_of_its_batch(table, hole):
    holed = table()
    imputer = WeightedICE().fit(holed)
    expected = imputer.transform(holed)
    for row in holed.index[holed.isna().any(axis=1)][:12]:
        record = {label: hole if pd.isna(value) else value for label, value in holed.loc[row].items()}
        assert imputer.transform(record).to_dict("records") == [pytest.approx(expected.loc[row].to_dict())]


def test_a_few_rows_of_floats_get_the_fills_that_they_get_among_many():
    holed = numbers(1200)[["c", "a", "b"]].set_axis(np.arange(1200) // 2)
    holed.iloc[3, 0] = 1e6
    with pytest.warns(UserWarning):
        imputer = WeightedICE(precision="observed").fit(numbers().round(1))
        pd.testing.assert_frame_equal(imputer.transform(holed.iloc[:50]), imputer.transform(holed).iloc[:50])


def test_rows_without_the_outcome_are_told_to_pass_it_as_nan(fitted):
    with pytest.raises(ValueError, match=r"missing: 'c'.*as NaN.*outcome.*leak"):
        fitted.transform(mixed().drop(columns="c"))


def curved(seed):
    x, z, noise = np.random.default_rng(seed).normal(size=(3, 400))
    return pd.DataFrame({"x": x, "z": z, "y": x**2 + 0.3 * noise})


@pytest.mark.parametrize(
    ("skip_complete", "has_a_hole", "learns_the_curve"),
    [("auto", False, True), ("auto", True, False), (False, True, True), (True, False, False)],
)
def test_skip_complete_decides_which_model_fills_a_column_that_was_complete(
    skip_complete, has_a_hole, learns_the_curve
):
    training, truth = curved(0), curved(1)
    if has_a_hole:
        training.loc[0, "z"] = np.nan
    imputer = WeightedMissForest(10, skip_complete=skip_complete).fit(training)
    holed = truth.assign(y=truth["y"].mask(truth.index % 2 == 0))
    assert (rmse(truth, holed, imputer.transform(holed)) < 0.7) == learns_the_curve  # a line's is 1.4
    assert list(imputer.gamma_) == list(imputer.diagnostics().index) == ["z"] * has_a_hole
