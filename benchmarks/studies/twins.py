"""Each weighted model over the same model with `gamma=0`."""

import pandas as pd
from matplotlib.figure import Figure

from ..drawing import ratio_dots
from ..methods import MODELS, twin
from ..setting import PAPER, PAPER_RUNS, SMALLER, WHOLE, Job, Setting
from ..summaries import intervals, ratios, twins
from ..trials import SCORES, run_original, table_jobs

MEASURES = (*SCORES, "q95")
run = run_original


def jobs(setting: Setting) -> list[Job]:
    found = []
    for model, name in MODELS.items():
        for table in setting.tables(PAPER):
            standard = (4000, 7 if table == "mnist" else 21)
            if model == "linear":
                standard = (WHOLE, PAPER_RUNS) if table in SMALLER else (10_000, 21)
            rows, runs = setting.pick((200, 2), standard, (WHOLE, PAPER_RUNS))
            found += table_jobs([table], rows, runs, [name, twin(name)], mcar=True)
    return found


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    runs = ratios(results, twins(MODELS))
    smaller = runs[runs["table"].isin(SMALLER)]
    overall = [smaller.assign(holes="alpha -3 to 3"), smaller[smaller["alpha"] == 0].assign(holes="alpha 0 (MCAR)")]
    means = runs.groupby(["method", "table"])[list(SCORES)].mean()
    claims = {
        "mean ratio": means.mean().map("{:.3f}".format),
        "settings improved": (means < 1).sum().map(lambda count: f"{count} of {len(means)}"),
    }
    return {
        "overall": intervals(pd.concat(overall), ["holes", "method"]),
        "tables": intervals(runs, ["method", "table"]),
        "claims": pd.DataFrame(claims).rename_axis("measure"),
    }


def figure(results: pd.DataFrame) -> Figure:
    return ratio_dots(ratios(results, twins(MODELS)), "table", "gamma=0")
