"""Draws of a covariate for a stratified Cox model, one with late entry, and an ordinal outcome."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit
from statsmodels.miscmodels.ordinal_model import OrderedModel

from hyperimpute_weighted import WeightedICE
from tests.studies import averaged

N = 4000


def holed_in_x(complete):
    return complete.assign(x=complete["x"].mask(np.random.default_rng(1).random(len(complete)) < expit(complete["z"])))


def cohort(n_sites=4, has_late_entry=False):
    rng = np.random.default_rng(0)
    site, (z, d) = rng.integers(n_sites, size=N), rng.normal(size=(2, N))
    x = (site % 2) + 0.5 * z + d
    rates, shapes = np.array([1.0, 0.05, 5.0, 0.5])[site % 4], np.array([1.0, 4.0, 0.5, 1.5])[site % 4]
    due, entry = (
        (rng.exponential(size=N) * np.exp(-x - 0.5 * z) / rates) ** (1 / shapes),
        rng.exponential(0.5, N) * has_late_entry,
    )
    lost = entry + rng.exponential(3, N)
    table = pd.DataFrame(
        {"site": site, "x": x, "z": z, "entry": entry, "time": np.minimum(due, lost), "event": 1 * (due < lost)}
    )
    return table[due > entry].reset_index(drop=True)


def log_hazard_ratios(table):
    times, events, sites, entries = table[["time", "event", "site", "entry"]].to_numpy().T
    return sm.PHReg(times, table[["x", "z"]].to_numpy(), events, entry=entries, strata=sites).fit().params


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("Surv(time, event) ~ x + z + strata(site)", {}),
        ("Surv(time, event) ~ strata(site) + x + z", {"n_sites": 20}),
        ("Surv(entry, time, event) ~ x + z", {"n_sites": 1, "has_late_entry": True}),
        ("Surv(entry, time, event) ~ x + z + strata(site)", {"has_late_entry": True}),
    ],
)
def test_a_cox_model_finds_what_it_finds_without_holes(formula, options):
    complete = cohort(**options)
    holed = holed_in_x(complete)
    tables = WeightedICE(outliers="keep").fit(holed).impute_multiple(holed, 4, formula=formula, family="cox")
    assert averaged(log_hazard_ratios, tables) == pytest.approx(log_hazard_ratios(complete), abs=0.07)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Surv(time, event) ~ z + strata(x > 0)", "'x' for the strata, where missing values are not supported"),
        ("Surv(x, time, event) ~ z", "'x' for the start of Surv, where missing values are not supported"),
        ("Surv(time, site) ~ x", "competing risks are not supported"),
        ("Surv(time, entry, event) ~ x", "each start before its stop"),
        ("Surv(entry, time, type='interval2') ~ x", "type is not supported"),
        ("Surv(time, event) ~ x * strata(site)", r"strata\(\), which is not supported there"),
    ],
)
def test_other_survival_models_are_refused(formula, message):
    holed = holed_in_x(cohort(has_late_entry=True).head(100))
    with pytest.raises(ValueError, match=message):
        WeightedICE().fit(holed).impute_multiple(holed, 1, formula=formula, family="cox")


def ratings(as_levels):
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, N))
    return pd.DataFrame(
        {"x": x, "z": z, "y": as_levels(np.digitize(x + z + x * z + rng.logistic(size=N), [-1.5, 0, 2]))}
    )


NAMES = ["none", "mild", "bad", "awful"]


@pytest.mark.parametrize(
    "as_levels", [lambda codes: codes**2, lambda codes: pd.Categorical.from_codes(codes, NAMES, ordered=True)]
)
def test_an_ordinal_outcome_keeps_an_interaction(as_levels):
    def slopes(table):
        design = np.c_[table["x"], table["z"], table["x"] * table["z"]]
        return (
            OrderedModel(pd.factorize(table["y"], sort=True)[0], design, distr="logit")
            .fit(method="newton", disp=0)
            .params[:3]
        )

    complete = ratings(as_levels)
    holed = holed_in_x(complete)
    tables = WeightedICE().fit(holed).impute_multiple(holed, 4, formula="y ~ x * z", family="ordinal")
    assert averaged(slopes, tables) == pytest.approx(slopes(complete), abs=0.12)


def test_an_ordinal_outcome_needs_its_order():
    holed = holed_in_x(ratings(lambda codes: np.array(NAMES)[codes]).head(100))
    with pytest.raises(ValueError, match="order of the levels of 'y'"):
        WeightedICE().fit(holed).impute_multiple(holed, 1, formula="y ~ x", family="ordinal")
