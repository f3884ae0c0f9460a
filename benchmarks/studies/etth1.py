"""The part of the series study that is TSI-Bench's (Du and others, 2024): ETTh1 (Zhou and others, 2021) with its masks.

The data are in `outside/series` under `--data`, and have no fetcher. Without them the study has no jobs.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from ..setting import Job, Setting, grid
from ..trials import build

MEASURES = ("mae",)
METHODS = ["weighted_ice", "interpolation"]
# By file: its name here, and the least MAE that TSI-Bench reports of a deep model.
PATTERNS = {
    "point01": ("10% of points", "0.144 (SAITS)"),
    "point05": ("50% of points", "0.223 (SAITS)"),
    "point09": ("90% of points", "0.507 (SAITS)"),
    "subseq05": ("subsequences, 50%", "0.558 (CSDI)"),
}
_FIRST_HOUR = pd.Timestamp("2016-07-01")


def _file(pattern: str, setting: Setting) -> Path | None:
    path = setting.data and setting.data / "outside" / "series" / f"ett_{pattern}.npz"
    return path if path and path.exists() else None


def jobs(setting: Setting) -> list[Job]:
    patterns = [pattern for pattern in PATTERNS if _file(pattern, setting) and setting.profile != "smoke"]
    return list(grid(pattern=patterns, method=METHODS))


def _frame(values: np.ndarray, first_hour: pd.Timestamp) -> pd.DataFrame:
    return pd.DataFrame(values).assign(when=pd.date_range(first_hour, periods=len(values), freq="h"))


def run(job: Job, setting: Setting) -> dict[str, float]:
    """Fit on the training split with its holes, and fill each test window of 48 hours by itself."""
    data = np.load(str(_file(job["pattern"], setting)))
    train, test = (np.where(data[f"{split}_mask"], np.nan, data[split]) for split in ("train", "test"))
    if job["method"] == "interpolation":  # a series without a value gets 0, the training mean
        fills = [pd.DataFrame(window).interpolate(limit_direction="both").fillna(0) for window in test]
    else:
        n_earlier = len(train) + len(data["val"])
        starts = _FIRST_HOUR + pd.to_timedelta(2 * (n_earlier + np.arange(len(test))), unit="D")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            imputer = (
                build(job["method"], 0)
                .set_params(time="when")
                .fit(_frame(train.reshape(-1, train.shape[2]), _FIRST_HOUR))
            )
            fills = [
                imputer.transform(_frame(*window)).drop(columns="when") for window in zip(test, starts, strict=True)
            ]
    return {"mae": float(np.abs(np.array(fills) - data["test"])[data["test_mask"]].mean())}


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    table = results.pivot(index="pattern", columns="method", values="mae")[METHODS].map("{:.3f}".format)
    table["the best deep model"] = [PATTERNS[pattern][1] for pattern in table.index]
    return {"mae": table.rename(index=lambda pattern: PATTERNS[pattern][0])}
