"""Each weighted model over the paper's baseline for it."""

import pandas as pd
from matplotlib.figure import Figure

from ..drawing import ratio_dots
from ..methods import MODELS
from ..setting import PAPER, PAPER_RUNS, WHOLE, Job, Setting
from ..summaries import improved, intervals, ratios
from ..trials import SCORES, run_original, table_jobs

MEASURES = SCORES
PAIRS = dict(zip(MODELS, zip(MODELS.values(), ["ice", "iterative_forest", "iterative_mlp"], strict=True), strict=True))
run = run_original


def jobs(setting: Setting) -> list[Job]:
    found = []
    for model, pair in PAIRS.items():
        for table in setting.tables(PAPER):
            standard = (2000, 7) if model == "linear" else (200, 1) if table == "mnist" else (750, 2)
            found += table_jobs([table], *setting.pick((40, 1), standard, (WHOLE, PAPER_RUNS)), list(pair), mcar=True)
    return found


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    runs = ratios(results, PAIRS)
    return {"tables": intervals(runs, ["method", "table"]), "claims": improved(runs)}


def figure(results: pd.DataFrame) -> Figure:
    return ratio_dots(ratios(results, PAIRS), "table", "the paper's baseline")
