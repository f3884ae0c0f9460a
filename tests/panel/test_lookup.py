"""A category with many levels that a key determines."""

import pickle

import numpy as np
import pandas as pd
import pytest

from hyperimpute_weighted import WeightedICE
from hyperimpute_weighted.numerics.matrix import Matrix
from hyperimpute_weighted.panel.lookup import Lookup


@pytest.fixture(scope="module")
def countries():
    """140 codes, each with one of 70 names. The name goes missing, in a quarter of its holes with the code."""
    rng = np.random.default_rng(0)
    country = rng.integers(140, size=700)
    truth = pd.DataFrame({"code": [f"c{k}" for k in country], "name": [f"n{k // 2}" for k in country]})
    holed = truth.mask(np.arange(700)[:, None] < [25, 100]).assign(x=rng.normal(size=700))
    by_code = holed.dropna().groupby("code")["name"].first()
    looked_up = holed["code"][:100].map(by_code).dropna()
    return truth, holed, looked_up, WeightedICE(n_jobs=1).fit(holed)


def test_a_name_is_filled_as_by_a_lookup_and_the_error_counts_the_rest(countries):
    truth, holed, looked_up, imputer = countries
    filled = pickle.loads(pickle.dumps(imputer)).transform(holed)
    assert filled["name"][looked_up.index].tolist() == looked_up.tolist()
    wrong = (filled["name"] != truth["name"])[:100].mean()
    assert imputer.diagnostics()["error"]["name"] == pytest.approx(wrong, abs=0.03)


def test_probabilities_agree_with_the_lookup(countries):
    _, holed, looked_up, imputer = countries
    probabilities = imputer.probabilities(holed, "name")
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)
    assert all(probabilities.loc[row, name] == pytest.approx(1) for row, name in looked_up.items())
    assert probabilities[:25].max(axis=None) < 0.2


@pytest.mark.parametrize("method", ["auto", "pmm"])
def test_draws_agree_with_the_lookup(countries, method):
    truth, holed, looked_up, imputer = countries
    (drawn,) = imputer.impute_multiple(holed.assign(code=truth["code"]), 1, method=method)
    assert drawn["name"][looked_up.index].tolist() == looked_up.tolist()


def test_a_level_too_rare_for_any_model_is_looked_up():
    names = np.arange(600) // 2
    table = Matrix.of(np.column_stack([299 - names, names]).astype(float), np.array([300, 300]))
    assert Lookup.fit(table, 0, 1, True).levels_of(table, np.arange(600)).tolist() == names.tolist()


@pytest.mark.parametrize(("typos", "is_lookup"), [(0.02, True), (0.2, False)])
def test_a_lookup_allows_for_a_few_typos_and_knows_their_share(typos, is_lookup):
    rng = np.random.default_rng(0)
    keys = np.arange(4000) % 200
    is_typo = rng.random(4000) < typos
    names = np.where(is_typo, (keys + rng.integers(1, 200, 4000)) % 200, keys)
    lookup = Lookup.fit(Matrix.of(np.column_stack([keys, names]).astype(float), np.array([200, 200])), 0, 1, True)
    assert (lookup is not None) == is_lookup
    assert not lookup or lookup.accuracy == pytest.approx(1 - is_typo.mean())
