"""Made-up trials in long form, and the means over imputed tables."""

import numpy as np
import pandas as pd
from scipy.special import expit

from hyperimpute_weighted import WeightedICE


def long_form(outcomes, is_missing, **by_subject):
    """Return subjects x visits as a long table: complete, and with its holes. Odd subjects are on the drug."""
    n_subjects, n_visits = outcomes.shape
    subjects = np.arange(n_subjects).repeat(n_visits)
    columns = {
        "id": subjects,
        "t": np.tile(np.arange(n_visits), n_subjects),
        "arm": np.where(subjects % 2, "drug", "placebo"),
    }
    complete = pd.DataFrame(
        {**columns, **{name: cells[subjects] for name, cells in by_subject.items()}, "y": outcomes.ravel()}
    )
    return complete, complete.assign(y=complete["y"].mask(is_missing.ravel()))


def with_dropout(n_subjects, seed=0, scale=lambda y: y, n_visits=5):
    """Subjects have trends of their own, and from the third visit they leave by their last value of `scale(y)`."""
    rng = np.random.default_rng(seed)
    trends = rng.normal(0, 1.5, n_subjects) - 0.5 - np.arange(n_subjects) % 2
    y = (
        rng.normal(20, 3, (n_subjects, 1))
        + np.outer(trends, np.linspace(0, 4, n_visits))
        + rng.normal(0, 2, (n_subjects, n_visits))
    )
    y = scale(y).astype(float)
    ranks = pd.Series(y.ravel()).rank(pct=True).to_numpy().reshape(y.shape)
    leaves = rng.random(y.shape) < expit(5 * np.roll(ranks, 1, axis=1) - 4.3) * (np.arange(n_visits) >= 2)
    return long_form(y, np.maximum.accumulate(leaves, axis=1))


def draws(holed, m=5, imputer=None, **arguments):
    return (
        WeightedICE(**{"time": "t", "groups": "id"} | (imputer or {})).fit(holed).impute_multiple(holed, m, **arguments)
    )


def averaged(statistic, tables):
    return np.mean([statistic(table) for table in tables], axis=0)


def last_means(table):
    """The mean at the last visit on the drug, and on placebo."""
    return table[table["t"] == table["t"].max()].groupby("arm")["y"].mean().to_numpy()
