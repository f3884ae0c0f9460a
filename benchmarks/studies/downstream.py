"""Prediction from an imputed table: house values in California, and letters in Letter."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import wilcoxon
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import accuracy_score, root_mean_squared_error
from sklearn.model_selection import GridSearchCV, ShuffleSplit
from xgboost import XGBClassifier, XGBRegressor

from .. import tables as sources
from ..drawing import dots, panels
from ..methods import MODELS, twin
from ..setting import PAPER_RUNS, WHOLE, Job, Setting
from ..summaries import interval
from ..trials import problem, table_jobs, threads

MEASURES = ("linear", "xgboost")
METHODS = ["unimputed", *(method for name in MODELS.values() for method in (twin(name), name))]
_CLASSIFIED = ("letter", "wine")


def jobs(setting: Setting) -> list[Job]:
    names = setting.pick(["diabetes", "wine"], ["california", "letter"], ["california", "letter"])
    sizes = setting.pick((150, 2), (1500, 6), (WHOLE, PAPER_RUNS))
    return table_jobs(names, *sizes, METHODS[: setting.pick(3, None, None)])


def run(job: Job, setting: Setting) -> dict[str, Any]:
    """The target takes no part in the imputation. A predictor is tuned on 70% of the rows and scored on the rest."""
    posed, classify = problem(job, setting), job["table"] in _CLASSIFIED
    y = sources.with_target(job["table"], setting)[1]
    y = y[sources.sample(job["table"], job["rows"], job["seed"], setting).index].to_numpy()
    y = pd.factorize(y)[0] if classify else y
    if job["method"] == "unimputed":
        inputs = [SimpleImputer(add_indicator=True).fit_transform(posed.holed), posed.holed.to_numpy()]
    else:
        inputs = 2 * [posed.fill(job["method"], job["seed"]).to_numpy()]
    trees = {"n_estimators": 40 if classify else 150, "max_bin": 64, "n_jobs": threads()}
    searches = [
        (Ridge(), {"alpha": [0.1, 10, 1000]}),
        (XGBRegressor(learning_rate=0.08, **trees), {"max_depth": [3, 6]}),
    ]
    if classify:
        searches = [
            (LogisticRegression(max_iter=500), {"C": [0.1, 1, 10]}),
            (XGBClassifier(**trees), {"max_depth": [3, 6]}),
        ]
    train, found = np.random.default_rng(job["seed"]).random(len(y)) < 0.7, {}
    for name, X, search in zip(MEASURES, inputs, searches, strict=True):
        model = GridSearchCV(*search, cv=ShuffleSplit(1, test_size=0.25, random_state=0)).fit(X[train], y[train])
        found[name] = (accuracy_score if classify else root_mean_squared_error)(y[~train], model.predict(X[~train]))
    return found


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    rows = {}
    for table, runs in results.groupby("table", sort=False):
        for predictor in MEASURES:
            wide = runs.pivot_table(predictor, ["seed", "alpha"], "method")
            for model, name in MODELS.items():
                if name in wide:
                    gaps = wide[name] - wide[twin(name)]
                    rows[f"{table}, {'accuracy' if table in _CLASSIFIED else 'RMSE'}", predictor, model] = {
                        "unimputed": f"{wide['unimputed'].mean():.3f}",
                        "gamma=0": f"{wide[twin(name)].mean():.3f}",
                        "weighted": f"{wide[name].mean():.3f}",
                        "difference": interval(gaps),
                        "Wilcoxon p": f"{wilcoxon(gaps).pvalue if gaps.any() else 1:.2f}",
                    }
    return {"scores": pd.DataFrame(rows).T.rename_axis(["task", "predictor", "imputer"])}


def figure(results: pd.DataFrame) -> Figure:
    drawn, axes = panels(2, 2, 2.5, sharey=True)
    for row, (table, runs) in zip(axes, results.groupby("table", sort=False), strict=True):
        for axis, predictor in zip(row, MEASURES, strict=True):
            unimputed = runs[predictor].where(runs["method"] == "unimputed").groupby([runs["seed"], runs["alpha"]])
            labels = runs["method"].str.replace(":as_published=True", "")
            change = runs.assign(method=labels, change=runs[predictor] - unimputed.transform("max"))
            dots(axis, change[change["method"] != "unimputed"], "method", "change", None, line=0)
            axis.set_xlabel(f"{table}, {predictor}: {'accuracy' if table in _CLASSIFIED else 'RMSE'} less unimputed")
    return drawn
