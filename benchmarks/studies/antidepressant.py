"""The antidepressant trial of the DIA's working group on missing data: our estimates beside rbmi's, and our time.

The data are in `outside/trials` under `--data`, and have no fetcher. Without them the study has no jobs.
"""

import time
from pathlib import Path

import pandas as pd
import statsmodels.formula.api as smf

from hyperimpute_weighted import pool

from ..setting import Job, Setting, grid
from ..trials import build

SERIAL = True
MEASURES = ("estimate", "std_error", "seconds", "analysis_seconds")
# rbmi's estimate and standard error under each assumption, from the CAMIS project's comparison.
RBMI = {
    "no reference": "-2.830 (1.123)",
    "missing_at_random": "-2.830 (1.123)",
    "copy_increments": "-2.479 (1.112)",
    "copy_reference": "-2.394 (1.112)",
    "jump_to_reference": "-2.148 (1.135)",
}
_FORMULA = "CHANGE ~ THERAPY * C(VISIT) + BASVAL * C(VISIT) + GENDER"
_ANALYSIS = "CHANGE ~ C(THERAPY, Treatment('PLACEBO')) + BASVAL + GENDER"
_DRAWS = 2000


def _file(setting: Setting) -> Path | None:
    path = setting.data and setting.data / "outside" / "trials" / "antidepressant.csv"
    return path if path and path.exists() else None


def jobs(setting: Setting) -> list[Job]:
    return (
        list(grid(assumption=list(RBMI), method=["weighted_ice"]))
        if _file(setting) and setting.profile != "smoke"
        else []
    )


def run(job: Job, setting: Setting) -> dict[str, float]:
    raw = pd.read_csv(str(_file(setting)), usecols=["PATIENT", "VISIT", "THERAPY", "GENDER", "BASVAL", "CHANGE"])
    trial = (
        raw[["PATIENT"]].drop_duplicates().merge(raw[["VISIT"]].drop_duplicates(), how="cross").merge(raw, how="left")
    )
    options = {"reference": {"THERAPY": "PLACEBO"}, "assumption": job["assumption"]}
    imputer = build(job["method"], 0).set_params(time="VISIT", groups="PATIENT")

    start = time.perf_counter()
    draws = imputer.fit(trial).impute_multiple(
        trial, _DRAWS, formula=_FORMULA, **{} if job["assumption"] == "no reference" else options
    )
    seconds = time.perf_counter() - start

    last_visits = [table[table["VISIT"] == 7] for table in draws]
    start = time.perf_counter()
    fits = [smf.ols(_ANALYSIS, table).fit() for table in last_visits]
    analysis_seconds = time.perf_counter() - start
    return {**pool(fits).iloc[1][["estimate", "std_error"]], "seconds": seconds, "analysis_seconds": analysis_seconds}


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    rows = results.set_index("assumption").loc[list(RBMI)]
    ours = rows["estimate"].map("{:.3f}".format) + rows["std_error"].map(" ({:.3f})".format)
    ratios = (rows["seconds"] / rows["analysis_seconds"]).round(2)
    table = pd.DataFrame({"ours": ours, "rbmi": pd.Series(RBMI), "the draws' time over the analyses'": ratios})
    return {"effects": table.rename_axis("assumption")}
