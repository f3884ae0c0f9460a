"""Reference-based imputation, against closed forms and against rbmi's published results."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit, ndtr

from hyperimpute_weighted import WeightedICE, pool
from tests import native
from tests.studies import averaged, draws, long_form, with_dropout

PLACEBO = {"arm": "placebo"}
MEANS = np.array([[0.0, 0.2, 0.4, 0.6], [0.5, 1.2, 1.9, 2.6]])  # on placebo, and on the drug
SDS = np.array([1.0, 1.2, 1.5, 2.0])
COVARIANCE = np.outer(SDS, SDS) * (0.3 + 0.7 * 0.6 ** np.abs(np.subtract.outer(range(4), range(4))))
SLOPES = np.linalg.solve(COVARIANCE[:2, :2], COVARIANCE[:2, 3])  # of the last visit on the first two
# The mean at the last visit of those who leave the drug after the second, whatever their values.
LAST_MEANS = {
    "missing_at_random": MEANS[1, 3],
    "jump_to_reference": MEANS[0, 3],
    "copy_reference": MEANS[0, 3] + SLOPES @ (MEANS[1, :2] - MEANS[0, :2]),
    "copy_increments": MEANS[1, 1] + MEANS[0, 3] - MEANS[0, 1],
}
ANTIDEPRESSANT = native.FOLDER.parent / "outside" / "trials" / "antidepressant.csv"


def trial(n_subjects=6000, scale=lambda y: y):
    """Half of each arm leave after the second visit, completely at random."""
    rng = np.random.default_rng(0)
    y = MEANS[np.arange(n_subjects) % 2] + rng.multivariate_normal(np.zeros(4), COVARIANCE, n_subjects)
    is_missing = (np.arange(n_subjects) % 4 < 2)[:, None] & (np.arange(4) >= 2)
    return long_form(scale(y).astype(float), is_missing, age=rng.normal(50, 10, n_subjects))[1]


def last_draws(table, arm="drug"):
    return table.loc[(table["t"] == 3) & (table["id"] % 4 < 2) & (table["arm"] == arm), "y"]


@pytest.mark.parametrize("assumption", LAST_MEANS)
def test_each_assumption_gives_its_closed_form(assumption):
    tables = draws(trial(), 10, reference=PLACEBO, assumption=assumption)
    assert averaged(lambda table: last_draws(table).mean(), tables) == pytest.approx(LAST_MEANS[assumption], abs=0.12)
    assert averaged(lambda table: last_draws(table).std(), tables) == pytest.approx(SDS[3], rel=0.04)
    assert averaged(lambda table: last_draws(table, "placebo").mean(), tables) == pytest.approx(MEANS[0, 3], abs=0.12)


@pytest.mark.parametrize(("cuts", "assumption"), [([1.0], "jump_to_reference"), ([0.0, 1.0, 3.0], "copy_reference")])
def test_few_values_follow_the_latent_closed_form(cuts, assumption):
    holed = trial(2400, lambda y: np.digitize(y, cuts))
    tables = draws(holed, 6, reference=PLACEBO, assumption=assumption, sweeps=30)
    shares = averaged(lambda table: [(last_draws(table) > level).mean() for level in range(len(cuts))], tables)
    assert shares == pytest.approx(ndtr((LAST_MEANS[assumption] - np.array(cuts)) / SDS[3]), abs=0.05)
    assert tables.summary().loc["y", "model"] == "multivariate probit"


def test_an_ordered_category_is_drawn_as_its_codes_are():
    holed, options = (
        trial(200, lambda y: np.digitize(y, [0, 1])),
        {"reference": PLACEBO, "assumption": "copy_increments", "sweeps": 3},
    )
    named = holed.assign(
        y=pd.Categorical.from_codes(holed["y"].fillna(-1).astype(int), ["none", "some", "full"], ordered=True)
    )
    assert (draws(named, 1, **options)[0]["y"].cat.codes == draws(holed, 1, **options)[0]["y"]).all()


@pytest.mark.parametrize("excluded", [None, "why"])
def test_a_column_names_each_subjects_assumption_and_keeps_its_blanks(excluded):
    holed = trial()
    jumps = holed["id"] % 8 == 1
    holed["why"] = pd.Series("jump_to_reference", holed.index).where(jumps & holed["y"].isna())
    tables = draws(holed, imputer={"exclude": excluded}, reference=PLACEBO, assumption="why")
    means = averaged(lambda table: last_draws(table).groupby(jumps).mean(), tables)
    assert means == pytest.approx([LAST_MEANS["missing_at_random"], LAST_MEANS["jump_to_reference"]], abs=0.2)
    assert tables[0]["why"].equals(holed["why"])


def test_a_gap_before_the_last_visit_stays_missing_at_random():
    holed = trial()
    is_gap = (holed["t"] == 2) & (holed["id"] % 8 == 3)
    holed["y"] = holed["y"].mask(is_gap)
    tables = draws(holed, reference=PLACEBO, assumption="jump_to_reference")
    assert averaged(lambda table: table.loc[is_gap, "y"].mean(), tables) == pytest.approx(MEANS[1, 2], abs=0.15)


@pytest.mark.parametrize(
    "formula", ["y ~ I(arm == 'drug') * C(t) + age", "y ~ age", "y ~ dose * C(t)", "y ~ I(dose > 0) * age"]
)
def test_the_arm_is_switched_however_the_formula_spells_it(formula):
    holed = trial().assign(dose=lambda table: 10.0 * (table["arm"] == "drug"))
    holed["age"] = holed["age"].mask(holed["id"] % 10 == 0)
    tables = draws(holed, 3, formula=formula, reference=PLACEBO, assumption="jump_to_reference", sweeps=4)
    assert averaged(lambda table: last_draws(table).mean(), tables) == pytest.approx(MEANS[0, 3], abs=0.15)
    assert (tables[0].groupby("id")["age"].nunique() == 1).all()


@pytest.mark.parametrize("is_change", [False, True])
@pytest.mark.parametrize("formula", [None, "y ~ arm * C(t) + age"])
def test_a_determined_first_visit_changes_nothing(is_change, formula):
    later = trial(2000)
    first = later[later["t"] == 0].assign(t=-1, y=lambda rows: rows["age"] * (not is_change))
    holed = pd.concat([first.assign(y=first["y"].mask(first["id"] < 5)), later], ignore_index=True)
    options = {
        "formula": formula,
        "reference": PLACEBO,
        "assumption": "jump_to_reference",
        "imputer": {"outliers": "keep"},
    }
    tables = draws(holed, **options)
    assert averaged(lambda table: last_draws(table).mean(), tables) == pytest.approx(MEANS[0, 3], abs=0.2)
    assert averaged(lambda table: last_draws(table).std(), tables) == pytest.approx(SDS[3], rel=0.07)
    np.testing.assert_allclose(tables[0]["y"].head(5), first["y"].head(5), atol=1e-6)


def test_a_site_of_many_levels_informs_the_draws():
    holed = trial(1200)
    site = holed["id"] // 30
    effects = np.random.default_rng(0).normal(0, 10, 40)[site]
    holed = holed.assign(site="s" + site.astype(str), y=(holed["y"] + effects).mask(holed["id"] % 10 == 0))
    table = draws(holed, 1, reference=PLACEBO, assumption="copy_reference")[0]
    assert (table["y"] - effects)[holed["id"] % 10 == 0].std() < 2.5


@pytest.mark.parametrize(
    ("change", "imputer", "message"),
    [
        (lambda X: X.assign(z=X["y"] ** 2), {}, "'y' is drawn apart from 'z'"),
        (lambda X: X, {"time": None, "groups": None}, "share a value of 'id'"),
    ],
)
def test_a_table_that_reference_would_misread_is_warned_of(change, imputer, message):
    with pytest.warns(UserWarning, match=message):
        draws(change(trial(100)), 1, imputer, reference=PLACEBO, assumption="copy_reference")


def test_delta_comes_on_top_of_the_assumption():
    holed, options = trial(400), {"reference": PLACEBO, "assumption": "copy_reference"}
    shifted, plain = draws(holed, 1, delta={"y": "2 * (arm == 'drug')"}, **options)[0], draws(holed, 1, **options)[0]
    np.testing.assert_allclose(shifted["y"] - plain["y"], 2 * (holed["y"].isna() & (holed["arm"] == "drug")), atol=1e-9)


def test_a_table_with_one_row_for_each_subject_is_one_visit():
    holed = trial(scale=lambda y: y > 1).query("t == 3")[["arm", "y"]]
    options = {"reference": PLACEBO, "assumption": "jump_to_reference", "delta": {"y": 1.0}}
    tables = WeightedICE().fit(holed).impute_multiple(holed, 5, **options)
    share = averaged(lambda table: table.loc[holed["y"].isna() & (holed["arm"] == "drug"), "y"].mean(), tables)
    assert share == pytest.approx(expit(logit(holed.loc[holed["arm"] == "placebo", "y"].mean()) + 1), abs=0.03)


def test_reference_without_an_assumption_says_that_it_does_nothing():
    with pytest.warns(UserWarning, match="has no assumption"):
        draws(trial(100), 1, reference=PLACEBO)


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (None, {"reference": None}, "needs the reference arm"),
        (None, {"reference": {"arm": "sham"}}, "'arm' the level 'sham'"),
        (None, {"reference": {"group": 0}}, "'group', which is not a column"),
        (None, {"reference": {"id": 0}}, "'id', which is in groups"),
        (None, {"reference": {"arm": "placebo", "t": 0}}, "one column"),
        (None, {"reference": {"t": 0}}, "'t' changes within a subject"),
        (None, {"assumption": "J2R"}, "jump_to_reference"),
        (None, {"assumption": "arm"}, "'arm', which holds 'placebo'"),
        (None, {"by": "arm"}, "Leave by out"),
        (None, {"method": "pmm"}, "Leave method out"),
        (None, {"refit": False}, "refit=False"),
        (None, {"formula": "np.exp(y) ~ arm"}, "not supported"),
        (None, {"models": {"y": "trees"}}, "only 'linear'"),
        (None, {"imputer": {"time": None}}, "Give the imputer time"),
        (lambda X: pd.concat([X, X.head(1)]), {}, "1 row.s. repeat"),
        (lambda X: X.assign(t=X["t"] * (1 + X["id"] / 7)), {}, "share a few visits"),
        (
            lambda X: X.assign(site=(X["id"] > 30) & (X["arm"] == "drug")),
            {"by": "site"},
            "no subject with 'arm' at 'placebo'",
        ),
        (lambda X: X.assign(site=X["id"] // 10), {"imputer": {"groups": ["site", "id"]}}, "not supported"),
        (
            lambda X: X.assign(y=X["y"].mask((X["t"] == 4) & (X["arm"] == "placebo"))),
            {},
            "no observed 'y' at the visit of row 299",
        ),
        (
            lambda X: X.assign(why=np.where(X["t"] > 2, "copy_reference", "copy_increments")),
            {"assumption": "why"},
            "'why', which changes within a subject",
        ),
        (
            lambda X: X.pivot(index=["id", "arm"], columns="t", values="y").add_prefix("y").reset_index("arm"),
            {"imputer": {"time": None, "groups": None}},
            "long form",
        ),
    ],
)
def test_what_cannot_be_a_trial_is_refused(change, arguments, message):
    _, holed = with_dropout(60)
    with pytest.raises(ValueError, match=message):
        draws(
            change(holed) if change else holed, 1, **{"reference": PLACEBO, "assumption": "copy_reference"} | arguments
        )


@pytest.mark.current
@pytest.mark.skipif(not ANTIDEPRESSANT.exists(), reason="the trial's data are not there")
@pytest.mark.parametrize(
    ("assumption", "estimate", "std_error"),
    [
        (None, -2.830, 1.123),
        ("copy_reference", -2.394, 1.112),
        ("jump_to_reference", -2.148, 1.135),
        ("copy_increments", -2.479, 1.112),
    ],
)
def test_the_antidepressant_trial_gives_what_rbmi_does(assumption, estimate, std_error):
    """rbmi's figures are those of the CAMIS project's comparison."""
    X = pd.read_csv(ANTIDEPRESSANT, usecols=["PATIENT", "VISIT", "THERAPY", "GENDER", "BASVAL", "CHANGE"])
    subjects = X[["PATIENT", "THERAPY", "GENDER", "BASVAL"]].drop_duplicates()
    X = subjects.merge(X[["VISIT"]].drop_duplicates(), how="cross").merge(X, how="left")
    options = {"reference": {"THERAPY": "PLACEBO"}, "assumption": assumption} if assumption else {}
    formula = "CHANGE ~ THERAPY * C(VISIT) + BASVAL * C(VISIT) + GENDER"
    tables = WeightedICE(time="VISIT", groups="PATIENT").fit(X).impute_multiple(X, 2000, formula=formula, **options)

    is_last = (X["VISIT"] == 7).to_numpy()
    design = np.c_[X["THERAPY"] == "DRUG", X["BASVAL"], X["GENDER"] == "F", np.ones(len(X))][is_last]
    outcomes = np.array([table["CHANGE"].to_numpy()[is_last] for table in tables]).T
    coef, rss, *_ = np.linalg.lstsq(design, outcomes, rcond=None)
    pooled = pool(coef[0], rss / 168 * np.linalg.inv(design.T @ design)[0, 0], df_complete=168).iloc[0]
    assert pooled["estimate"] == pytest.approx(estimate, abs=0.04)
    assert pooled["std_error"] == pytest.approx(std_error, abs=0.02)
