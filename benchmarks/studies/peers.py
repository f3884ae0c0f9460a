"""The time of our flexible imputers over that of the peer that each one replaces."""

import pandas as pd

from ..setting import EXTRA, PAPER, SMALLER, WHOLE, Job, Setting
from ..summaries import LABELS, ratios
from ..trials import SCORES, run_timed, table_jobs

SERIAL = True
MEASURES = (*SCORES, "seconds")
_PAIRS = [
    ("weighted_blend", "hyperimpute"),
    ("weighted_hyperimpute", "hyperimpute"),
    ("weighted_missforest", "iterative_forest"),
]
run = run_timed


def jobs(setting: Setting) -> list[Job]:
    found = []
    for table in setting.tables([*PAPER, *EXTRA]):
        rows = setting.pick(40, 1000 if table == "mnist" else 4000, WHOLE)
        found += table_jobs([table], rows, setting.pick(1, 1, 7), ["weighted_blend", *_PAIRS[1]])
        if table in (*SMALLER, "diabetes") or setting.profile == "paper":
            found += table_jobs([table], rows, setting.pick(1, 4, 7), list(_PAIRS[2]))
    return found


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    rows, seconds = {}, results.pivot_table("seconds", ["table", "seed"], "method")
    for pair in _PAIRS:
        runs, totals = ratios(results, {"": pair}), seconds[list(pair)].dropna().sum()
        rows[pair] = {
            "total time": f"{totals.iloc[0] / totals.iloc[1]:.2f}",
            **{LABELS[measure]: f"{runs[measure].mean():.3f}" for measure in SCORES},
            "runs": len(runs),
        }
    return {"ratios": pd.DataFrame(rows).T.rename_axis(["ours", "over"])}
