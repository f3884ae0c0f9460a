"""The chain's numbers, against scikit-learn and closed forms."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from sklearn.linear_model import Ridge

from hyperimpute_weighted import WeightedBlend, WeightedMissForest
from hyperimpute_weighted.models import linear
from tests.tables import numbers, rmse, shifted


@pytest.fixture
def paper(ice):
    return partial(ice, as_published=True)


def standardised(frame):
    return (frame - frame.mean()) / frame.std(ddof=0)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(("order", "theirs"), [("ascending", "roman"), (1, "arabic")])
@pytest.mark.parametrize("strategy", ["mean", "median"])
def test_gamma_zero_equals_iterative_imputer_with_ridge(paper, order, theirs, strategy):
    holed = standardised(numbers(300))
    shared = {"max_iter": 4, "tol": 0, "initial_strategy": strategy}
    limits = {"min_value": holed.min(), "max_value": holed.max()}
    expected = IterativeImputer(Ridge(), imputation_order=theirs, **shared, **limits).fit_transform(holed)
    np.testing.assert_allclose(
        paper(gamma=0, imputation_order=order, **shared).fit_transform(holed), expected, atol=1e-9
    )


@pytest.mark.parametrize("row_weighted", [False, True])
def test_a_fixed_gamma_equals_weighted_ridge(paper, row_weighted):
    holed = standardised(shifted()[1])
    rows = np.random.default_rng(0).uniform(0.2, 5, len(holed)) if row_weighted else None
    imputer, seen, X = paper(gamma=0.7, bounds=None), holed["y"].notna(), holed[["x", "z"]]
    filled = imputer.fit_transform(holed, sample_weight=rows)
    weights = (imputer.weights(holed)["y"] * (rows if row_weighted else 1))[seen]
    assert weights.std() > 0.5
    ridge = Ridge().fit(X[seen], holed["y"][seen], sample_weight=weights / weights.mean())
    np.testing.assert_allclose(filled["y"][~seen], ridge.predict(X[~seen]), atol=1e-9)


def test_weights_match_the_gaussian_density_ratio(ice):
    rng = np.random.default_rng(0)
    x = np.concatenate([rng.normal(0, 1, 30_000), rng.normal(0.8, 1, 10_000)])
    holed = pd.DataFrame({"x": x, "y": np.where(np.arange(40_000) < 30_000, x + rng.normal(size=40_000), np.nan)})
    weights = ice(gamma=1, clip=None).fit(holed).weights(holed)["y"]
    central = (np.abs(x) < 2) & weights.notna()
    np.testing.assert_allclose(weights[central], np.exp(0.8 * x[central] - 0.32), rtol=0.12)  # 3 standard errors


def test_weights_are_clipped_then_tempered(ice):
    holed = shifted()[1]
    raw = ice(gamma=1, clip=None).fit(holed).weights(holed)["y"].dropna()
    expected = raw.clip(*raw.quantile([0.05, 0.95])) ** 0.5
    weights = ice(gamma=0.5).fit(holed).weights(holed)["y"].dropna()
    np.testing.assert_allclose(weights, expected / expected.mean(), rtol=0.06)
    assert (weights == weights.max()).mean() == pytest.approx(0.05, abs=0.002)


def test_cross_validation_weights_a_wrong_model_and_lowers_its_error(ice):
    truth, holed = shifted()
    imputer = ice()
    assert rmse(truth, holed, imputer.fit_transform(holed)) < 0.8 * rmse(
        truth, holed, ice(gamma=0).fit_transform(holed)
    )
    assert imputer.gamma_["y"] >= 0.8


def test_weighting_corrects_a_wrong_classifier(ice):
    truth, holed = shifted(4000, slope=2)
    labels = pd.Series(np.where(truth["z"] > truth["x"] ** 2 - 0.5, "above", "below"))
    holed = holed.assign(y=labels.mask(holed["y"].isna()))
    plain, weighted = ((ice(gamma=gamma).fit_transform(holed)["y"] != labels).sum() for gamma in (0, "auto"))
    assert weighted < 0.7 * plain


def test_gamma_comes_from_the_given_grid(ice):
    assert ice(gamma=[0.15, 0.35]).fit(shifted()[1]).gamma_ == {"y": 0.35}


def test_the_warm_start_moves_gamma_by_one_step_a_sweep(paper, monkeypatch):
    monkeypatch.setattr(linear.Ridge, "tuning", replace(linear.Ridge.tuning, gammas=(0.0, 0.3)))
    gammas = [paper(max_iter=sweeps, tol=0).fit(shifted()[1]).gamma_["y"] for sweeps in (1, 2, 3)]
    assert gammas == pytest.approx([0.3, 0.35, 0.4])


def test_the_chain_stops_at_tol_or_max_iter(paper):
    loose, tight = paper(gamma=0, tol=0.1).fit(numbers()), paper(gamma=0, tol=1e-6).fit(numbers())
    assert loose.converged_ and tight.converged_ and loose.n_iter_ < tight.n_iter_
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        cut = paper(max_iter=9, n_inner_iter=2, tol=1e-12).fit(numbers())
    assert (cut.n_iter_, cut.converged_) == (2, False)


def test_without_bounds_a_line_is_extrapolated(ice):
    holed = pd.DataFrame({"x": np.arange(200.0), "y": [*np.arange(199.0), np.nan]})
    holed.loc[199, "x"] = 400
    assert ice().fit_transform(holed)["y"][199] == 198
    assert ice(bounds=None).fit_transform(holed)["y"][199] == pytest.approx(400, rel=0.02)


def test_the_paper_weighs_a_column_without_evidence_of_a_shift(ice, paper):
    holed = shifted(300, slope=0)[1]
    assert ice().fit(holed).diagnostics()["gain"].isna().all()
    assert paper().fit(holed).diagnostics()["gain"].notna().all()


def test_the_paper_has_no_blend_and_no_intervals(paper):
    with pytest.raises(ValueError, match="as_published"):
        WeightedBlend(as_published=True).fit(numbers())
    with pytest.raises(ValueError, match="as_published"):
        paper().fit(numbers()).intervals(numbers())


def test_the_papers_forest_keeps_its_weights_once_tuning_ends():
    holed = numbers(200)
    third, fifth = (WeightedMissForest(5, n, tol=0, gamma=1, as_published=True).fit(holed) for n in (3, 5))
    pd.testing.assert_frame_equal(third.weights(holed), fifth.weights(holed))
    pd.testing.assert_series_equal(third.diagnostics()["ess"], fifth.diagnostics()["ess"])
    assert not third.transform(holed).equals(fifth.transform(holed))


@pytest.mark.parametrize("published", [False, True])
def test_a_given_gamma_holds_with_few_holes(ice, published):
    holed = shifted(200)[0]
    holed.loc[holed["x"].nlargest(12).index[::2], "y"] = np.nan
    imputer = ice(gamma=1, as_published=published).fit(holed)
    assert imputer.gamma_ == {"y": 1} and imputer.weights(holed)["y"].corr(holed["x"], method="spearman") > 0.8


def test_a_shift_is_found_in_most_small_tables(ice):
    notes = [ice().fit(shifted(100, seed, slope=1)[1]).diagnostics()["note"]["y"] for seed in range(40)]
    assert sum("no shift" not in note for note in notes) >= 32
