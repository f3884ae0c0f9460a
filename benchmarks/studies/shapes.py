"""Time, memory and error on tables of awkward shapes, beside the fastest peer for each. All get one thread."""

import multiprocessing
import resource
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from hyperimpute_weighted.evaluation.interpolation import interpolate

from .. import methods, r_peers
from .. import shaped_tables as made_up
from ..drawers import DRAWERS
from ..setting import Job, Setting
from ..tables import with_own_holes

SERIAL = True
MEASURES = ("seconds", "megabytes", "rmse", "error_rate")
_OURS = "weighted_ice"


class Shape(NamedTuple):
    table: str | Callable[[], pd.DataFrame]  # a file's name under `--data`, or how to make it up
    peer: str | None = None
    share_missing: float = 0.1


FILLS = {
    "tissue, 189 x 500": Shape("tissue", "knn"),
    "genes, 100 x 20,000": Shape(partial(made_up.numbers, 100, 20_000, rank=20), "knn"),
    "ratings, 604 x 100": Shape(partial(made_up.ratings, 604, 100), "row and column means", 0.9),
    "200 countries, 1,000 x 5": Shape(partial(made_up.countries, 1000, 200)),
    "numbers, 1,000 x 5": Shape(partial(made_up.numbers, 1000, 5), "iterative"),
    "100 series of 5,000": Shape(partial(made_up.series, 5000, 100), "interpolation"),
}
DRAWS = {
    "help_items, 456 x 56": Shape("help_items", "mice_pmm", 0.15),
    "bfi, 2,800 x 28": Shape("bfi", "mice_pmm", 0.15),
    "german, 1,000 x 21": Shape("german", "mice_pmm", 0.15),
    "30 categories, 500 rows": Shape(partial(made_up.categories, 500, 30, 4), "mice_pmm", 0.15),
}
# By what is multiplied: the smaller size, and the table of a given size.
TENFOLD: dict[str, tuple[int, Callable[[int], pd.DataFrame]]] = {
    "numeric columns": (10, partial(made_up.numbers, 2000)),
    "categories": (3, lambda size: made_up.categories(500, size, 4)),
    "levels": (4, partial(made_up.categories, 2000, 3)),
    "series": (3, partial(made_up.series, 1000)),
}
_GROWN = {f"{size} {what}": (what, size) for what, (least, _) in TENFOLD.items() for size in (least, 10 * least)}
_SMOKE = {"smoke": Shape(partial(made_up.numbers, 20, 200), "knn")}
_THIRD_METHODS = dict.fromkeys(list(FILLS)[:2], "weighted_blend") | dict.fromkeys(list(DRAWS)[:2], "iterative")
METHODS = [_OURS, "weighted_blend", *FILLS, *DRAWS, *_GROWN]


def jobs(setting: Setting) -> list[Job]:
    if setting.profile == "smoke":
        return [{"task": "fill", "table": "smoke", "method": method} for method in (_OURS, "knn")]
    found = []
    for task, shapes in (("fill", FILLS), ("draw", DRAWS)):
        for name, shape in shapes.items():
            lacks_peer = shape.peer in r_peers.METHODS and not r_peers.installed(shape.peer)
            if not lacks_peer and (setting.data or not isinstance(shape.table, str)):
                compared = [_OURS, shape.peer, _THIRD_METHODS.get(name)]
                found += [{"task": task, "table": name, "method": method} for method in compared if method]
        found += [{"task": task, "table": name, "method": _OURS} for name in _GROWN]
    return found


def run(job: Job, setting: Setting) -> dict[str, Any]:
    """Each run is a process of its own, so that its peak of memory is its own too."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        return pool.submit(_measure, job, setting).result()


def _measure(job: Job, setting: Setting) -> dict[str, Any]:
    truth, holed = _problem(job["table"], setting)
    if job["method"] in r_peers.METHODS:
        (tables,), seconds = r_peers.draw(job["method"], [holed], 20, 0)
        return {"seconds": seconds, **_errors(truth, holed, tables)}
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        tiny = made_up.series(60, 2).mask(np.eye(60, 3, dtype=bool) & [True, True, False])
        _impute(job, tiny if "when" in holed else tiny.drop(columns="when"))  # imports are not timed
        kilobytes, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
        tables = _impute(job, holed)
        seconds = time.perf_counter() - start
    megabytes = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - kilobytes) / 1000
    return {"seconds": seconds, "megabytes": megabytes, **_errors(truth, holed, tables)}


def _problem(name: str, setting: Setting) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table, and the same with cells hidden completely at random."""
    if name in _GROWN:
        what, size = _GROWN[name]
        shape = Shape(partial(TENFOLD[what][1], size))
    else:
        shape = (FILLS | DRAWS | _SMOKE)[name]
    truth = _read(shape.table, setting) if isinstance(shape.table, str) else shape.table()
    is_hidden = np.random.default_rng(0).random(truth.shape) < shape.share_missing
    return truth, truth.mask(is_hidden & (truth.columns != "when"))


def _read(name: str, setting: Setting) -> pd.DataFrame:
    assert setting.data is not None
    if name == "german":  # its categories are coded as numbers
        folder = setting.data / "outside" / "tables"
        frame, coded = pd.read_csv(folder / "german.csv.gz"), pd.read_json(folder / "categories.json", typ="series")
        return frame.assign(**{column: "level " + frame[column].astype(str) for column in coded[name]})
    return with_own_holes(name, setting).select_dtypes("number")


def _impute(job: Job, holed: pd.DataFrame) -> list[pd.DataFrame]:
    method, keys = job["method"], {"time": "when"} if "when" in holed else {}
    if method == "interpolation":
        return [interpolate(holed, **keys)]
    if method == "row and column means":
        return [_row_and_column_means(holed)]
    if method == "iterative" and job["task"] == "draw":
        return DRAWERS[method](holed, 20, 0, 5)
    if not method.startswith("weighted_"):
        return [pd.DataFrame(methods.build(method, 0, 1).fit_transform(holed), columns=holed.columns)]
    imputer = methods.build(method, 0, 1).set_params(**keys)
    return imputer.fit(holed).impute_multiple(holed, 20) if job["task"] == "draw" else [imputer.fit_transform(holed)]


def _row_and_column_means(holed: pd.DataFrame) -> pd.DataFrame:
    """The column's mean, plus the row's mean deviation from those, which is shrunk as if by three more cells."""
    deviations = holed - holed.mean()
    of_rows = deviations.sum(axis=1) / (deviations.count(axis=1) + 3)
    return holed.fillna(pd.DataFrame(np.add.outer(of_rows.to_numpy(), holed.mean().to_numpy()), columns=holed.columns))


def _errors(truth: pd.DataFrame, holed: pd.DataFrame, tables: list[pd.DataFrame]) -> dict[str, float]:
    """The numbers' RMSE in SDs, and the categories' error rate. Both are over the hidden cells of all the tables."""
    is_hidden = (holed.isna() & truth.notna()).to_numpy()
    is_number = np.array([dtype.kind in "fi" for dtype in truth.dtypes])
    errors = {}
    if is_hidden[:, is_number].any():
        true_numbers = truth.iloc[:, is_number].to_numpy(float)
        sds = np.nanstd(true_numbers, axis=0)
        scaled = [(table.iloc[:, is_number].to_numpy(float) - true_numbers) / sds for table in tables]
        errors["rmse"] = float(np.sqrt(np.mean([one[is_hidden[:, is_number]] ** 2 for one in scaled])))
    if is_hidden[:, ~is_number].any():
        wrong = [table.iloc[:, ~is_number].to_numpy() != truth.iloc[:, ~is_number].to_numpy() for table in tables]
        errors["error_rate"] = float(np.mean([one[is_hidden[:, ~is_number]] for one in wrong]))
    return errors


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    shown = {}
    is_grown = results["table"].isin(_GROWN)
    for task, runs in results[~is_grown].groupby("task"):
        ours = runs[runs["method"] == _OURS].set_index("table")["seconds"]
        figures = runs.assign(**{f"{_OURS}'s time over it": runs["table"].map(ours) / runs["seconds"]})
        figures = figures.set_index(["table", "method"]).drop(columns=["task", "status"])
        shown[f"{task}s"] = figures.rename(columns={"rmse": "RMSE", "error_rate": "error rate"}).map(_rounded)
    if is_grown.any():
        seconds = results[is_grown].pivot(index="table", columns="task", values="seconds").reindex(list(_GROWN))
        ratios = seconds[1::2].set_axis([f"{least} to {10 * least} {what}" for what, (least, _) in TENFOLD.items()])
        shown["tenfold"] = (ratios / seconds[::2].to_numpy()).rename_axis("from").map(_rounded)
    return shown


def _rounded(value: float) -> str:
    return "" if pd.isna(value) else f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
