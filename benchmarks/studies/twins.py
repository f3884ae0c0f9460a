"""Each weighted model over the same model with `gamma=0`."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hyperimpute_weighted.evaluation.attempt import judge

from ..drawing import ratio_dots
from ..methods import MODELS, twin
from ..setting import PAPER, PAPER_RUNS, SMALLER, WHOLE, Job, Setting
from ..summaries import improved, intervals, ratios, twins
from ..trials import SCORES, problem, table_jobs

MEASURES = (*SCORES, "frobenius", "q95")


def jobs(setting: Setting) -> list[Job]:
    found = []
    for model, name in MODELS.items():
        for table in setting.tables(PAPER):
            standard = (1000, 7) if table == "mnist" else (4000, 21)
            if model == "linear":
                standard = (WHOLE, PAPER_RUNS) if table in SMALLER else (10_000, 21)
            rows, runs = setting.pick((200, 2), standard, (WHOLE, PAPER_RUNS))
            found += table_jobs([table], rows, runs, [name, twin(name)], mcar=True)
    return found


def run(job: Job, setting: Setting) -> dict[str, Any]:
    posed = problem(job, setting)
    filled = posed.fill(job["method"], job["seed"])
    numeric = list(posed.scales.index)
    gaps = np.corrcoef(filled[numeric], rowvar=False) - np.corrcoef(posed.truth[numeric], rowvar=False)
    return {
        **judge(posed.truth, posed.holed, filled, posed.scales),
        "frobenius": np.linalg.norm(gaps),
        "q95": posed.q95,
    }


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    runs = ratios(results, twins(MODELS))
    smaller = runs[runs["table"].isin(SMALLER)]
    overall = [smaller.assign(holes="alpha -3 to 3"), smaller[smaller["alpha"] == 0].assign(holes="alpha 0 (MCAR)")]
    return {
        "overall": intervals(pd.concat(overall), ["holes", "method"]),
        "tables": intervals(runs, ["method", "table"]),
        "claims": improved(runs),
    }


def figure(results: pd.DataFrame) -> Figure:
    return ratio_dots(ratios(results, twins(MODELS)), "table", "gamma=0")
