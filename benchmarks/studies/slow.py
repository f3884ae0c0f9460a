"""The host's slow imputers, with ours and the host's best on the same rows of the paper's tables."""

import pandas as pd
from matplotlib.figure import Figure

from ..drawing import ratio_dots
from ..setting import PAPER, PAPER_RUNS, WHOLE, Job, Setting
from ..summaries import across, against, intervals
from ..trials import SCORES, run_scaled, table_jobs

MEASURES = SCORES
METHODS = ["weighted_blend", "weighted_ice", "hyperimpute", "gain", "softimpute", "sinkhorn"]
_NAMES = {"hyperimpute": "HyperImpute", "gain": "GAIN", "softimpute": "SoftImpute", "sinkhorn": "Sinkhorn"}
run = run_scaled


def jobs(setting: Setting) -> list[Job]:
    sizes = setting.pick((40, 1), (2000, 1), (WHOLE, PAPER_RUNS))
    return table_jobs(setting.tables(PAPER), *sizes, METHODS[: setting.pick(-2, None, None)])


def _ranked(results: pd.DataFrame) -> pd.DataFrame:
    runs = against(results, "hyperimpute")
    return runs.loc[runs.groupby("method")["rmse"].transform("mean").sort_values(kind="stable").index]


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    runs = _ranked(results)
    means = runs.groupby("method", sort=False)["rmse"].mean().map("{:.2f}".format).rename(_NAMES)
    return {
        "headline": means.to_frame("RMSE").T.rename_axis(index="", columns=None),
        "overall": intervals(runs, ["method"]),
        "rmse": across(results, "method", "table", "rmse"),
    }


def figure(results: pd.DataFrame) -> Figure:
    return ratio_dots(_ranked(results), "method", "the host's hyperimpute", None)
