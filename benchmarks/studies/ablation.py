"""What the weights, each member, the propensity and `spread` add to `weighted_blend`."""

from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import pandas as pd
from matplotlib.figure import Figure

from hyperimpute_weighted.models.blend.members import MEMBERS

from ..drawing import panels
from ..setting import EXTRA, PAPER_RUNS, SMALLER, WHOLE, Job, Setting
from ..summaries import against, intervals
from ..trials import SCORES, problem, table_jobs

MEASURES = SCORES
_SPREADS = [0, 0.2, 0.4, 0.7, 1]
_ARGUMENTS = {f"spread={share}": f"spread={share}" for share in _SPREADS}
_ARGUMENTS |= {"no weights": "spread=0,gamma=0", "propensity=auto": "spread=0,propensity='auto'"}
_LEFT_OUT = {"no linear": ["ridge", "logistic"]}
_LEFT_OUT |= {f"no {name}": [name] for name in MEMBERS if name not in _LEFT_OUT["no linear"]}
METHODS = [*_ARGUMENTS, *_LEFT_OUT]


def jobs(setting: Setting) -> list[Job]:
    sizes = setting.pick((100, 1), (1500, 2), (WHOLE, PAPER_RUNS))
    return table_jobs(setting.tables([*SMALLER, *EXTRA]), *sizes, METHODS)


def run(job: Job, setting: Setting) -> dict[str, Any]:
    with ExitStack() as patches:
        for name in _LEFT_OUT.get(job["method"], []):
            patches.enter_context(patch.object(MEMBERS[name], "supports", return_value=False))
        return problem(job, setting).score(f"weighted_blend:{_ARGUMENTS.get(job['method'], 'spread=0')}", job["seed"])


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    runs = against(results, "spread=0")
    return {"ratios": intervals(runs[runs["method"] != "spread=0"], ["method"])}


def figure(results: pd.DataFrame) -> Figure:
    means = against(results, "spread=0").groupby("method")[list(SCORES)].mean().loc[METHODS[: len(_SPREADS)]]
    drawn, axes = panels(1, 1)
    axes[0, 0].plot(means["wasserstein"], means["rmse"], marker="o")
    for label, point in means.iterrows():
        axes[0, 0].annotate(label, (point["wasserstein"], point["rmse"]), xytext=(5, 6), textcoords="offset points")
    axes[0, 0].set(xlabel="Wasserstein distance, over spread=0", ylabel="RMSE, over spread=0")
    axes[0, 0].margins(0.12)
    return drawn
