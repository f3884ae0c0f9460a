"""Random slopes and nested groups are kept in the draws, or their loss is warned of."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from hyperimpute_weighted import WeightedICE
from tests.studies import averaged

FORMULA = "y ~ x + (1 + x | school)"


def schools(slope_sd=0.5, incomplete="y", n_schools=100, size=25, scale=lambda y: y):
    rng = np.random.default_rng(0)
    school, (x, e) = np.arange(n_schools).repeat(size), rng.normal(size=(2, n_schools * size))
    y = rng.normal(0, 0.5, n_schools)[school] + rng.normal(0.5, slope_sd, n_schools)[school] * x + e
    complete = pd.DataFrame({"school": school, "x": x, "y": scale(y).astype(float)})
    return complete, complete.assign(**{incomplete: complete[incomplete].mask(rng.random(len(x)) < 0.4)})


def slope_variance(table):
    """The variance of the schools' own slopes, less their sampling variance."""
    centred = table[["x", "y"]] - table.groupby("school")[["x", "y"]].transform("mean")
    xx, xy, yy = ((centred[a] * centred[b]).groupby(table["school"]).sum() for a, b in ("xx", "xy", "yy"))
    return (xy / xx).var() - ((yy - xy**2 / xx) / (table.groupby("school").size() - 2) / xx).mean()


@pytest.mark.parametrize("incomplete", ["x", "y"])
@pytest.mark.parametrize("groups", ["school", None])
def test_a_random_slope_keeps_its_variance(incomplete, groups):
    complete, holed = schools(incomplete=incomplete)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The slope between")
        tables = WeightedICE(groups=groups).fit(holed).impute_multiple(holed, 5, formula=FORMULA)
    assert averaged(slope_variance, tables) == pytest.approx(slope_variance(complete), rel=0.2)


@pytest.mark.parametrize("incomplete", ["x", "y"])
def test_a_binary_outcomes_random_slope_does_too(incomplete):
    complete, holed = schools(1.0, incomplete, n_schools=40, size=50, scale=lambda y: y > 0)
    tables = WeightedICE(groups="school").fit(holed).impute_multiple(holed, 4, formula=FORMULA, family="binomial")
    assert averaged(slope_variance, tables) == pytest.approx(slope_variance(complete), rel=0.25)


@pytest.mark.parametrize("incomplete", ["x", "y"])
@pytest.mark.parametrize("formula", [None, "y ~ x + (1 | school)"])
def test_slopes_that_clearly_vary_are_warned_of(incomplete, formula):
    _, holed = schools(incomplete=incomplete)
    with pytest.warns(UserWarning, match=r"'[xy]' and '[xy]' clearly varies.*\| school\)"):
        WeightedICE(groups="school").fit(holed).impute_multiple(holed, 1, formula=formula)


@pytest.mark.parametrize("scale", [lambda y: y, np.exp, lambda y: y > 0])
def test_equal_slopes_are_not(scale):
    _, holed = schools(slope_sd=0.0, scale=scale)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        WeightedICE(groups="school").fit(holed).impute_multiple(holed, 1)
    assert not [warning for warning in caught if "slope" in str(warning.message)]


def test_trees_that_would_ignore_the_groups_are_warned_of():
    _, holed = schools(n_schools=12, size=10)
    with pytest.warns(UserWarning, match="Trees have no random effects.*'y'"):
        WeightedICE().fit(holed).impute_multiple(holed, 1, formula=FORMULA, models={"y": "trees"})


def classes():
    """A third of the classes miss the test as a whole. Each school numbers its classes from 0."""
    rng = np.random.default_rng(0)
    school, room = np.arange(3000) // 30, np.arange(3000) // 5
    size = rng.normal(size=100)[school]
    y = 0.5 * size + rng.normal(size=100)[school] + rng.normal(0, 0.5, 600)[room] + rng.normal(size=3000)
    complete = pd.DataFrame({"school": school, "room": room % 6, "size": size, "y": y})
    return complete, complete.assign(y=complete["y"].mask((rng.random(600) < 1 / 3)[room]))


def variance_components(table):
    """Between schools, between the classes of a school, and within classes, by the analysis of variance."""
    means = table.groupby(["school", "room"])["y"].mean()
    within = table.groupby(["school", "room"])["y"].var().mean()
    between_rooms = means.groupby("school").var().mean()
    return means.groupby("school").mean().var() - between_rooms / 6, between_rooms - within / 5, within


@pytest.mark.parametrize(
    ("groups", "formula"),
    [
        (["school", "room"], None),
        (["room", "school"], None),
        ("school", "y ~ size + (1 | school) + (1 | school:room)"),
        (None, "y ~ size + (1 | school/room)"),
    ],
)
def test_nested_groups_keep_each_level(groups, formula):
    complete, holed = classes()
    tables = WeightedICE(groups=groups).fit(holed).impute_multiple(holed, 5, formula=formula)
    assert averaged(variance_components, tables) == pytest.approx(variance_components(complete), abs=0.08)


@pytest.mark.parametrize("method", ["auto", "pmm"])
def test_a_schools_own_column_has_one_value_in_all_its_classes(method):
    complete, holed = classes()
    is_unknown = holed["school"] % 5 == 0
    holed["size"] = holed["size"].mask(is_unknown | (holed["room"] == 1))
    tables = WeightedICE(groups=["school", "room"]).fit(holed).impute_multiple(holed, 2, method=method)
    assert (tables[0].groupby("school")["size"].nunique() == 1).all()
    assert tables[0]["size"][~is_unknown].equals(complete["size"][~is_unknown])
    assert (tables[0]["size"] != tables[1]["size"])[is_unknown].mean() > 0.8


@pytest.mark.parametrize("effects", ["(x | school)", "(1 + x || school)", "(1 | school) + (0 + x | C(school))"])
def test_other_spellings_of_a_random_slope_give_the_same_draws(effects):
    _, holed = schools(n_schools=12, size=10)
    imputer = WeightedICE().fit(holed)
    assert imputer.impute_multiple(holed, 1, formula=f"y ~ x + {effects}")[0].equals(
        imputer.impute_multiple(holed, 1, formula=FORMULA)[0]
    )


@pytest.mark.parametrize(
    "right_side",
    [
        "x + (1 | school) + (1 | rater)",
        "x | school",
        "x + (1 | np.floor(x))",
        "s(x)",
        "x + cluster(school)",
        "x + strata(school)",
        "(1 | gappy)",
    ],
)
def test_what_is_not_supported_is_refused_in_those_words(right_side):
    _, holed = schools(n_schools=12, size=10)
    holed["rater"] = np.arange(120) % 7
    holed["gappy"] = holed["school"].mask(expit(holed["x"]) > 0.8)
    with pytest.raises(ValueError, match="not supported"):
        WeightedICE().fit(holed).impute_multiple(holed, 1, formula=f"y ~ {right_side}")
