"""What a user of statsmodels would fill a series or a panel with. Each takes a table and its holed frame.

The state-space models take the steps as evenly spaced, as they are in the benchmark's tables.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.mixed_linear_model import MixedLM
from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ
from statsmodels.tsa.statespace.mlemodel import MLEModel
from statsmodels.tsa.statespace.structural import UnobservedComponents

from .series_tables import SeriesTable

Model = Callable[[SeriesTable, pd.DataFrame, pd.DataFrame], pd.DataFrame]  # from sorted rows and their z-scores


def fill(model: Model, table: SeriesTable, holed: pd.DataFrame) -> pd.DataFrame:
    rows = holed.sort_values([table.groups, table.time] if table.groups else table.time)
    values = rows[table.measured]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fitted = model(table, rows, (values - values.mean()) / values.std())
    return holed.fillna(fitted * values.std() + values.mean())


def kalman(table: SeriesTable, rows: pd.DataFrame, scores: pd.DataFrame) -> pd.DataFrame:
    """A Kalman smoother for each column."""
    if table.groups:
        starts = ~rows[table.groups].duplicated().to_numpy()
        return scores.apply(lambda column: _signal(_PanelTrend(column.to_numpy(), starts).fit(maxiter=200, disp=0)))
    usual = _weekly_means(table, scores)
    return usual + (scores - usual).apply(lambda column: _structural(column.to_numpy(), table.period))


def dynamic_factors(table: SeriesTable, rows: pd.DataFrame, scores: pd.DataFrame) -> pd.DataFrame:
    """One Kalman smoother for all the columns of a series: factors in a VAR(2), and an AR(1) for each column."""
    usual = _weekly_means(table, scores)
    model = DynamicFactorMQ(
        (scores - usual).to_numpy(), factors=1, factor_multiplicities=4, factor_orders=2, standardize=False
    )
    states = model.fit(maxiter=100, disp=False).smoothed_state
    return usual + (model["design"] @ states).T


def mixed_model(table: SeriesTable, rows: pd.DataFrame, scores: pd.DataFrame) -> pd.DataFrame:
    """For each column, a random intercept and slope, around a parabola in time and a line for each kind of subject."""
    time, subjects = rows[table.time].to_numpy(dtype=float), rows[table.groups].to_numpy()
    time = (time - time.mean()) / time.std()
    random = np.column_stack([np.ones(len(time)), time])
    traits = rows.drop(columns=[table.time, table.groups, *table.measured])
    kinds = pd.get_dummies(traits, drop_first=True).to_numpy(dtype=float) if traits.shape[1] else random[:, :0]
    fixed = np.column_stack([random, time**2, kinds, kinds * time[:, None]])

    def predicted(column: pd.Series) -> np.ndarray:
        seen = column.notna().to_numpy()
        fit = MixedLM(column.to_numpy()[seen], fixed[seen], subjects[seen], random[seen]).fit()
        effects = pd.DataFrame(fit.random_effects).T.reindex(subjects, fill_value=0.0).to_numpy()
        return fixed @ fit.fe_params + (random * effects).sum(axis=1)

    return scores.apply(predicted)


def _weekly_means(table: SeriesTable, scores: pd.DataFrame) -> pd.DataFrame:
    """For hourly data, the mean of each hour of the week. One that is never observed lies between its neighbours."""
    hours = np.arange(len(scores)) % (7 * table.period if table.period else 1)
    return scores.groupby(hours).transform("mean").interpolate(limit_direction="both")


def _structural(values: np.ndarray, period: int | None) -> np.ndarray:
    """A level and an AR(1), with a daily cycle that may drift, or else with whichever trend has the best AIC."""
    if period:
        daily = {"level": "llevel", "autoregressive": 1, "freq_seasonal": [{"period": period, "harmonics": 2}]}
        sample = values[np.arange(len(values)) // (7 * period) % 4 == 0]  # every fourth week is ample for 5 parameters
        found = UnobservedComponents(sample, **daily).fit(maxiter=100, disp=0, return_params=True)
        return _signal(UnobservedComponents(values, **daily).smooth(found, cov_type="none"))
    trends = ("dconstant", "llevel", "lltrend", "strend")
    models = [UnobservedComponents(values, trend, autoregressive=1) for trend in trends]
    for model in models:  # so that the likelihoods are of the same observations
        model.loglikelihood_burn = int(np.flatnonzero(~np.isnan(values))[5])
    fits = [model.fit(maxiter=100, disp=0, cov_type="none") for model in models]
    return _signal(min(fits, key=lambda fit: fit.aic))


def _signal(fit: Any) -> np.ndarray:
    return fit.smoother_results.smoothed_forecasts[0]


class _PanelTrend(MLEModel):
    """A local linear trend whose variances all subjects share, since one alone has too few visits to estimate them.

    The subjects follow each other in one series. At each start, the level and the slope are drawn anew from a normal
    distribution, which is estimated too.
    """

    # The deviations of the noise, level and slope; the start's mean; and the Cholesky factor of its covariance.
    start_params = np.array([0.2, 0.1, 0.02, 0.0, 0.0, 1.0, 0.0, 0.1])

    def __init__(self, values: np.ndarray, starts: np.ndarray) -> None:
        super().__init__(values, k_states=2)
        self._ends = np.roll(starts, -1)
        self["design"], self["selection"] = np.array([[1.0, 0.0]]), np.eye(2)
        self["transition"] = np.array([[1.0, 1.0], [0.0, 1.0]])[:, :, None] * ~self._ends

    def update(self, params: np.ndarray, **options: Any) -> None:
        params = super().update(params, **options)
        mean, root = params[3:5], np.array([[params[5], 0], params[6:]])
        self["obs_cov"] = params[:1, None] ** 2
        self["state_intercept"] = mean[:, None] * self._ends
        self["state_cov"] = np.where(self._ends, (root @ root.T)[:, :, None], np.diag(params[1:3] ** 2)[:, :, None])
        self.ssm.initialize_known(mean, root @ root.T)
