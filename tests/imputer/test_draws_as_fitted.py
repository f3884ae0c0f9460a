"""`impute_multiple(refit=False)`."""

import gzip
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

from hyperimpute_weighted import WeightedMissForest
from tests.panels import drifting, scattered, visits, walks
from tests.processes import ROOT
from tests.tables import assert_filled, mixed, numbers

COVARIANCE = np.array([[1, 0.5, 0.5, 0.3], [0.5, 1, 0.925, 0.4], [0.5, 0.925, 1, 0.5], [0.3, 0.4, 0.5, 1]])


def gaussian(n, rng):
    return pd.DataFrame(rng.multivariate_normal(np.zeros(4), COVARIANCE, n), columns=list("xabc"))


def holed(frame, columns, how, rng):
    """The columns go missing together, each by itself, or never."""
    hidden = rng.random((len(frame), 1 if how == "together" else len(columns))) < (0 if how == "never" else 0.25)
    return frame.assign(**frame[columns].mask(np.broadcast_to(hidden, (len(frame), len(columns)))))


def draws(imputer, rows, m=10, copies=1, **arguments):
    rows = pd.concat([rows] * copies, ignore_index=True)
    return pd.concat(imputer.impute_multiple(rows, m, refit=False, **arguments), ignore_index=True)


def blank(frame, columns):
    return frame.assign(**{column: frame[column].where(np.zeros(len(frame), dtype=bool)) for column in columns})


def test_every_plugin_draws_for_one_row_and_does_so_again_after_saving(make):
    frame = mixed(80)[["a", "c", "side"]]
    imputer, row = make().fit(frame), blank(frame.head(1), ["a", "side"])
    tables = imputer.impute_multiple(row, 4, refit=False)
    reopened = pickle.loads(pickle.dumps(imputer))
    for table, again in zip(tables, reopened.impute_multiple(row, 4, refit=False), strict=True):
        assert_filled(row, table)
        pd.testing.assert_frame_equal(table, again)
    assert pd.concat(tables)["a"].nunique() == 4


@pytest.mark.parametrize("how", ["together", "alone", "never"])
def test_the_draws_have_the_conditional_moments_of_a_gaussian(ice, how):
    rng = np.random.default_rng(0)
    imputer = ice().fit(holed(gaussian(4000, rng), list("abc"), how, rng))
    drawn = draws(imputer, blank(gaussian(1, rng).assign(x=1.0), list("abc")), copies=500)[list("abc")]
    covariance = COVARIANCE[1:, 1:] - np.outer(COVARIANCE[0, 1:], COVARIANCE[0, 1:])
    sds = np.sqrt(covariance.diagonal())
    assert drawn.mean().to_numpy() == pytest.approx(COVARIANCE[0, 1:], abs=0.08)
    assert drawn.std().to_numpy() == pytest.approx(sds, rel=0.07)
    assert drawn.corr().to_numpy() == pytest.approx(covariance / np.outer(sds, sds), abs=0.05)


def test_columns_whose_models_never_saw_each_other_still_agree():
    rng = np.random.default_rng(0)
    frame = gaussian(600, rng).assign(c=lambda table: table["a"] + table["b"])
    imputer = WeightedMissForest(10, n_jobs=1).fit(holed(frame, list("abc"), "together", rng))
    drawn = draws(imputer, blank(frame.head(1), list("abc")), copies=100)
    assert drawn["a"].corr(drawn["b"]) == pytest.approx(0.9, abs=0.04)
    assert (drawn["c"] - drawn["a"] - drawn["b"]).abs().quantile(0.95) < 0.005


def test_new_rows_are_calibrated_under_a_shift(ice):
    """The true value's rank among 9 draws is uniform, though the noise grows where the holes are."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=8000)
    truth = pd.DataFrame({"x": x, "y": x + 0.2 * x**2 + np.exp(0.3 * x) * rng.normal(size=8000)})
    frame = truth.assign(y=truth["y"].mask(rng.random(8000) < expit(1.2 * x - 0.5)))
    new = frame[4000:][lambda table: table["y"].isna()]
    tables = ice().fit(frame[:4000]).impute_multiple(new, 9, refit=False)
    ranks = sum(table["y"] < truth["y"][new.index] for table in tables)
    assert [(ranks <= rank).mean() for rank in (0, 4, 8)] == pytest.approx([0.1, 0.5, 0.9], abs=0.04)


def test_the_draws_are_independent_between_rows_and_between_calls(ice):
    frame = numbers(400)
    imputer, rows = ice(strategy="sample").fit(frame), blank(frame.iloc[[0] * 25], ["a"])
    drawn = np.array([table["a"] for table in imputer.impute_multiple(rows, 150, refit=False)])
    assert drawn.mean(axis=1).std() == pytest.approx(drawn.std() / 5, rel=0.2)  # balance would make it less
    nearly_alike = [rows.head(1).assign(c=rows["c"].iloc[0] + 1e-5 * step) for step in range(8)]
    assert pd.concat([draws(imputer, row, 1) for row in nearly_alike])["a"].std() > 0.3 * drawn.std()


@pytest.mark.parametrize("how", ["together", "alone"])
def test_categories_agree_with_each_other_and_with_numbers(ice, how):
    rng = np.random.default_rng(0)
    level = rng.choice(3, 1500, p=[0.5, 0.3, 0.2])
    frame = pd.get_dummies(level, prefix="is").astype(float).assign(x=rng.normal(size=1500))
    frame["y"] = 6 * (level == 0) + rng.normal(size=1500)
    frame["echo"] = np.where((level == 1) ^ (rng.random(1500) < 0.1), "yes", "no")
    columns = ["is_0", "is_1", "is_2", "y", "echo"]
    drawn = draws(ice().fit(holed(frame, columns, how, rng)), blank(frame.head(300), columns))
    assert (drawn[columns[:3]].sum(axis=1) == 1).all()
    assert drawn[columns[:3]].mean().tolist() == pytest.approx([0.5, 0.3, 0.2], abs=0.06)
    assert ((drawn["y"] > 3) == drawn["is_0"]).mean() > 0.9
    assert ((drawn["echo"] == "yes") == drawn["is_1"]).mean() == pytest.approx(0.9, abs=0.05)


def test_a_name_goes_with_its_code(ice):
    rng = np.random.default_rng(0)
    number = pd.Series(rng.integers(150, size=900)).astype(str)
    frame = pd.DataFrame({"name": "n" + number, "code": "c" + number, "x": rng.normal(size=900)})
    imputer = ice().fit(holed(frame, ["name", "code"], "together", rng))
    drawn = draws(imputer, blank(frame.head(20), ["name", "code"]))
    assert drawn["name"].nunique() > 50 and (drawn["name"].str[1:] == drawn["code"].str[1:]).mean() > 0.95


def test_one_row_keeps_to_the_steps_bounds_and_tails_seen_at_fit(ice):
    rng = np.random.default_rng(0)
    x = rng.normal(size=600)
    frame = pd.DataFrame({"x": x, "count": rng.poisson(np.exp(1 + x / 2)) * 1.0, "size": rng.lognormal(x, 1)})
    frame["held"], frame["age"] = x + rng.normal(size=600), rng.permutation(np.linspace(18, 65, 600))
    frame["tail"], frame["grade"] = rng.standard_t(2, 600), pd.cut(x + rng.normal(size=600), 7)
    columns = list(frame.columns[1:])
    at_fit = holed(frame, columns, "alone", rng)
    imputer = ice(bounds={"held": (-1, 0.5)}, outliers="keep").fit(at_fit)
    drawn = draws(imputer, blank(frame.head(1), columns), copies=1000)
    assert (drawn["count"] % 1 == 0).all() and drawn["count"].min() == 0 and drawn["size"].min() > 0
    assert drawn["held"].between(-1, 0.5).all() and drawn["held"].isin([-1, 0.5]).mean() < 0.05
    assert drawn["age"].between(18, 65).all() and drawn["grade"].nunique() > 3
    low, high = at_fit["tail"].agg(["min", "max"])
    assert drawn["tail"].between(low - (high - low) / 2, high + (high - low) / 2).all()
    beyond = draws(imputer, blank(frame.nlargest(1, "x"), ["count"]), copies=100)
    assert beyond["count"].max() > at_fit["count"].max()


@pytest.mark.parametrize("how", ["together", "alone"])
def test_the_rules_hold(ice, how):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(100 * rng.dirichlet([2, 3, 4], 600), columns=list("abc"))
    frame["packs"] = pd.Series(rng.lognormal(size=600)).where(rng.random(600) < 0.4)
    frame["smoker"], frame["twice"] = np.where(frame["packs"].notna(), "yes", "no"), 2 * frame["a"]
    frame["start"], frame["end"] = np.sort(rng.normal(size=(2, 600)), axis=0)
    frame["wind"], frame["x"] = rng.normal(0, 20, 600) % 360, rng.normal(size=600)
    columns = list(frame.columns[:-1])
    imputer = ice(
        where={"packs": "smoker == 'yes'"},
        derived={"twice": "2 * a"},
        constraints=["a + b + c == 100", "start <= end"],
        periodic={"wind": 360},
    ).fit(holed(frame, columns, how, rng))
    drawn = draws(imputer, blank(frame.head(400), columns), 4)
    assert (drawn["packs"].notna() == (drawn["smoker"] == "yes")).all() and drawn["packs"].nunique() > 100
    # Where the two go missing apart, a blank speaks for a non-smoker: 0.4 / 4 smoke and leave it blank, and 0.6 do not.
    assert drawn["packs"].notna().mean() == pytest.approx(0.4 if how == "together" else 0.1 / 0.7, abs=0.06)
    assert np.allclose(drawn["twice"], 2 * drawn["a"]) and np.allclose(drawn[list("abc")].sum(axis=1), 100)
    assert (drawn[list("abc")] >= 0).all(axis=None) and (drawn["start"] < drawn["end"]).all()
    assert drawn[["a", "c", "start"]].std().tolist() == pytest.approx(frame[["a", "c", "start"]].std(), rel=0.15)
    assert drawn["wind"].between(0, 360).all() and ((drawn["wind"] + 180) % 360).std() == pytest.approx(20, rel=0.2)
    answered = blank(frame[frame["packs"].notna()].head(50), ["smoker"])
    assert (draws(imputer, answered, 2)["smoker"] == "yes").all()


@pytest.mark.parametrize("lookahead", [True, False])
def test_a_gap_in_a_series_is_drawn_as_a_path(ice, lookahead):
    """In an AR(1) with a memory of 0.9, a step has the variance 2 / 1.9. Independent draws would make it 5 to 10."""
    frame = pd.DataFrame({"t": np.arange(1500), "y": drifting(1500, np.random.default_rng(0))})
    imputer = ice(time="t", lookahead=lookahead).fit(scattered(frame, ["y"]))
    new = frame[:40].assign(y=frame["y"].mask(frame["t"].between(15, 29))).sample(frac=1, random_state=0)
    paths = np.array([table.sort_index()["y"][15:30] for table in imputer.impute_multiple(new, 100, refit=False)])
    assert np.diff(paths).var() == pytest.approx(2 / 1.9, rel=0.2)
    before, after = 0.81**8, 0.81**8 * lookahead  # the squared correlations of the middle with the gap's two ends
    assert paths[:, 7].var() == pytest.approx((1 - before) * (1 - after) / (1 - before * after) / 0.19, rel=0.35)


def test_a_new_subject_has_one_level_and_one_of_each_constant(ice):
    imputer = ice(time="visit", groups="id").fit(scattered(visits(200), ["y"]))
    new = pd.DataFrame({"id": "new", "visit": range(5), "y": np.nan})
    paths = np.array([table["y"] for table in imputer.impute_multiple(new, 200, refit=False)])
    assert paths.std(axis=0).mean() == pytest.approx(3.04, rel=0.15)
    assert np.diff(paths).std() == pytest.approx(0.5 * np.sqrt(2), rel=0.15)

    frame = walks(40, 4).assign(height=lambda table: table["height"].round())
    imputer = ice(time="t", groups="id").fit(scattered(frame, ["y"]))
    new = blank(frame.head(8), ["height", "sex"]).replace({"id": {"s1": "new"}})
    tables = imputer.impute_multiple(new, 20, refit=False)
    assert all((table["height"][:4] == frame["height"][0]).all() for table in tables)  # as at fit
    assert pd.concat(tables)["sex"][7].nunique() == 2 and pd.concat(tables)["height"][7].std() > 1
    for table in tables + imputer.impute_multiple(new, 5, refit=False, delta={"height": 0.5}):
        assert (table.groupby("id")[["height", "sex"]].nunique() == 1).all(axis=None)


def test_delta_shifts_a_number_and_tilts_two_levels(ice):
    frame = numbers(400).assign(up=lambda table: np.random.default_rng(1).random(400) < 0.4)
    imputer = ice().fit(frame)
    row = blank(frame.head(1).astype({"up": "boolean"}), ["a", "up"])
    plain, shifted = (draws(imputer, row, copies=300, delta=delta) for delta in (None, {"a": 10, "up": 1}))
    assert np.allclose(shifted["a"] - plain["a"], 10)
    assert logit(shifted["up"].mean()) - logit(plain["up"].mean()) == pytest.approx(1, abs=0.15)


def test_what_needs_a_refit_is_refused(ice):
    frame = numbers()
    imputer = ice().fit(frame, sample_weight=np.ones(150))
    assert_filled(frame, imputer.impute_multiple(frame, 1, refit=False)[0])
    assert imputer.impute_multiple(frame.head(0), 2, refit=False)[1].empty
    for name, value in {"method": "pmm", "formula": "a ~ b", "family": "cox", "sample_weight": np.ones(150)}.items():
        with pytest.raises(ValueError, match=f"{name} says how the models are refitted"):
            imputer.impute_multiple(frame, refit=False, **{name: value})
    with pytest.raises(ValueError, match="refit"):
        imputer.impute_multiple(frame, refit="no")
    with gzip.open(ROOT / "tests/fixtures/format4.pkl.gz") as file:
        saved_earlier = pickle.load(file)[0][0]
    for unusable in (saved_earlier, ice(as_published=True).fit(frame)):
        with pytest.raises(ValueError, match="Refit it"):
            unusable.impute_multiple(frame, refit=False)
