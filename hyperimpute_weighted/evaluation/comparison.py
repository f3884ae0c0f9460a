"""Compare imputers by amputation: simulate holes in the user's own table, fill them, and score the fills."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue
from typing import Any, Protocol

import numpy as np
import pandas as pd
from joblib import cpu_count, effective_n_jobs
from scipy import stats

from ..host.registry import imputer_names
from ..imputer.arguments import as_seed, check_arguments
from ..imputer.hints import Columns, Mechanism, Metrics, Pattern, Table
from ..table.frames import Labels, as_frame
from .attempt import MEAN_ONLY, OK, standardise
from .downstream import UNIMPUTED, Downstream
from .holes import ampute
from .interpolation import Interpolation
from .scores import further_metrics
from .structure import Structure
from .worker import Contest, Worker

DEFAULT_METHODS = ("weighted_blend", "weighted_ice", "hyperimpute", "ice", "mean")
_FEWEST_ROWS = 20  # a guard, not tuned


class Transformer(Protocol):
    """An imputer in scikit-learn's manner."""

    def fit_transform(self, X: Any, /) -> Any: ...


def compare(
    X: Table,
    methods: str | Transformer | Iterable[str | Transformer] | Mapping[Any, str | Transformer] | None = None,
    *,
    time: Hashable | None = None,
    groups: Columns | None = None,
    pattern: Pattern = "few",
    mechanism: Mechanism = "MAR",
    rate: float = 0.3,
    strength: float = 1.0,
    repeats: int = 5,
    time_budget: float | None = None,
    n_jobs: int | None = None,
    random_state: int | None = 0,
    metrics: Metrics | None = None,
    target: Hashable | None = None,
) -> pd.DataFrame:
    """Compare imputers on your table: simulate holes in it, have each method fill them, and score the fills.

    All methods get the same standardised table with the same holes, in a worker process whose host is repaired. Those
    that need numbers get categories as indicators.

    Parameters
    ----------
    X : DataFrame or array-like
        The table. Its complete rows are used, or all its rows with `time` or `pattern="own"`.
    methods : list or dict, optional
        Plugin names and scikit-learn imputers, or a dict from labels to them. The default is `weighted_blend`,
        `weighted_ice`, and the host's `hyperimpute`, `ice` and `mean`.
    time : label, optional
        The column or index level that orders the rows of a series. See the notes.
    groups : label or list of labels, optional
        The columns or index levels that name a row's group. See the notes.
    pattern : {"few", "everywhere", "blocks", "own"}, default="few"
        Which cells go missing together, as in `ampute`.
    mechanism : {"MAR", "MCAR", "MNAR"}, default="MAR"
        What the holes depend on, as in `ampute`.
    rate : float, default=0.3
        The share of holes, as in `ampute`.
    strength : float, default=1.0
        How strongly the holes depend on the values, as in `ampute`.
    repeats : int, default=5
        The number of sets of holes.
    time_budget : float, optional
        The seconds allowed for one fill.
    n_jobs : int, optional
        The number of methods that run at once. They share the cores, so leave it out when the times matter.
    random_state : int or None, default=0
        The seed of the first set of holes.
    metrics : {"mae", "energy"} or list of them, optional
        Further scores to give, as in `score`.
    target : label, optional
        A column to predict from each filled table. It gets no holes, and no imputer sees it. See the notes.

    Returns
    -------
    pandas.DataFrame
        A row for each method, best first. It has the mean `rmse`, `wasserstein` and `seconds`, the 95% interval of
        each as `_low` and `_high`, and a `status`: "ok", "only returns the mean", "out of time" or "failed", with the
        reason. With a `target` it also has `downstream`, and is sorted by that.

    Notes
    -----
    `downstream` is the cross-validated R² of gradient-boosted trees on the filled table, or their AUC if the target has
    classes: higher is better. Whole groups, or else stretches of time, are held out together. Two rows are added that
    have no other score: the `trees' own handling` of the holes, and the `mean with indicators`. If no imputer beats
    those, [imputing will not help](pipelines.md#when-imputing-does-not-help) such a model.

    With `time`, the holes are gaps of 5 to 50 steps, or shorter in a short series. In a panel, half of `rate` is
    dropout. `pattern` picks among the columns that vary within a series: up to four, all of them, or blocks that
    share their gaps. These holes do not depend on the values, so `"own"`, `"MNAR"` and a `strength` other than 0 or 1
    are refused. With `groups` alone, the holes are `ampute`'s.

    Our imputers get both arguments. The others get the time as a number, and up to 200 groups as a category. A row
    `interpolation` is added, which without `time` is the group's mean.

    Examples
    --------
    >>> import numpy as np
    >>> from hyperimpute_weighted import compare
    >>> X = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], size=100)
    >>> compare(X, ["mean", "weighted_ice"], repeats=2).index.tolist()
    ['weighted_ice', 'mean']
    """
    check_arguments({"repeats": repeats, "time_budget": time_budget, "n_jobs": n_jobs, "random_state": random_state})
    labelled = _labelled(DEFAULT_METHODS if methods is None else methods)
    further = further_metrics(metrics)
    measures = ["rmse", "wasserstein", *further, "seconds"]
    frame, structure = Structure.split(as_frame(X), time, groups)
    if target is not None:
        place = Labels(frame.columns.tolist()).one(target, "target")
        frame, outcomes = frame.iloc[:, np.arange(frame.shape[1]) != place], frame.iloc[:, place]
        if not frame.shape[1]:
            raise ValueError(f"X has no column but the target {target!r}. Pass its predictors too.")
    usable = _usable(standardise(frame)[0], pattern, timed=time is not None)
    truth = standardise(usable)[0]
    first_seed = as_seed(random_state)
    seeds = range(first_seed, first_seed + repeats)
    design: dict[str, Any] = {"pattern": pattern, "mechanism": mechanism, "rate": rate, "strength": strength}
    simulate: Callable[..., pd.DataFrame] = ampute
    if structure:
        structure = structure.within(usable.index)
        simulate = ampute if time is None else structure.ampute
        labelled[_unused_label("interpolation", labelled)] = Interpolation(structure.time, structure.groups)
    amputed = {seed: simulate(truth, random_state=seed, **design) for seed in seeds}

    downstream = None
    if target is not None:
        names = structure.keys[structure.groups] if structure and structure.groups else None
        times = structure.keys[structure.time] if structure and structure.time else None
        downstream = Downstream.of(outcomes.iloc[usable.index], target, names, times)
        labelled |= {_unused_label(label, labelled): method for label, method in UNIMPUTED.items()}
        measures.insert(0, "downstream")

    contest = Contest(truth, structure, further, downstream)
    rows = [
        _summary(runs, measures) for runs in _run_all(list(labelled.values()), amputed, contest, time_budget, n_jobs)
    ]
    columns = [f"{measure}{end}" for measure in measures for end in ("", "_low", "_high")]
    table = pd.DataFrame(rows, index=pd.Index(list(labelled), name="method"), columns=[*columns, "status"])
    return table.sort_values(measures[0], ascending=target is None, kind="stable")


def _run_all(
    methods: list[Any],
    amputed: dict[int, pd.DataFrame],
    contest: Contest,
    time_budget: float | None,
    n_jobs: int | None,
) -> list[pd.DataFrame]:
    """Run each method in a worker process on every seed's amputed table, up to any failure, and return its runs."""
    count = min(effective_n_jobs(n_jobs or 1), len(methods))
    workers = [Worker(max(1, cpu_count() // count), contest) for _ in range(count)]
    idle: SimpleQueue[Worker] = SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def runs_of(method: Any) -> pd.DataFrame:
        worker = idle.get()
        runs = []
        try:
            for seed, holed in amputed.items():
                runs.append(worker.attempt(method, seed, holed, time_budget))
                if runs[-1]["status"] not in (OK, MEAN_ONLY):
                    break
        finally:
            idle.put(worker)
        return pd.DataFrame(runs)

    with ThreadPoolExecutor(count) as pool:
        try:
            return list(pool.map(runs_of, methods))
        finally:
            for worker in workers:
                worker.close()


def _usable(table: pd.DataFrame, pattern: str, *, timed: bool) -> pd.DataFrame:
    """Return the rows to compare on. A series keeps them all: without its incomplete rows, it would be another."""
    usable = table if timed else table.dropna(how="all" if pattern == "own" else "any")
    if len(usable) < _FEWEST_ROWS:
        counted, remedy = "complete rows", "Drop its emptiest columns, or set pattern='own'."
        if timed or pattern == "own":
            counted, remedy = "rows", "Pass more rows."
        raise ValueError(f"X has {len(usable)} {counted}, and a comparison needs {_FEWEST_ROWS}. {remedy}")
    return usable


def _unused_label(label: str, labelled: dict[Any, Any]) -> str:
    return f"{label} ({len(labelled) + 1})" if label in labelled else label


def _labelled(methods: Any) -> dict[Any, Any]:
    """Check the `methods` argument, and return it as a mapping from distinct labels to names or imputers."""
    labelled = dict(methods) if isinstance(methods, Mapping) else {}
    if not isinstance(methods, Mapping):
        for method in methods if pd.api.types.is_list_like(methods) else [methods]:
            label = method if isinstance(method, str) else type(method).__name__
            labelled[_unused_label(label, labelled)] = method
    if not labelled:
        raise ValueError("methods is empty. Name at least one imputer.")
    known = imputer_names()
    for method in labelled.values():
        usable = method in known if isinstance(method, str) else hasattr(method, "fit_transform")
        if not usable or isinstance(method, type):
            raise ValueError(f"methods holds {method!r}. Give an imputer with fit_transform, or a name from {known}.")
    return labelled


def _summary(runs: pd.DataFrame, measures: list[str]) -> dict[str, Any]:
    """Summarise one method's n runs by the mean of each measure and its 95% t interval.

    The interval is mean +- t(0.975, n - 1) * sd / sqrt(n), cut off where the measure ends.
    """
    if runs["status"].iloc[-1] not in (OK, MEAN_ONLY):
        return {"status": runs["status"].iloc[-1]}  # a mean over fewer sets of holes would not compare
    row: dict[str, Any] = {"status": MEAN_ONLY if (runs["status"] == MEAN_ONLY).all() else OK}
    for measure in runs.columns.intersection(measures):
        mean = runs[measure].mean()
        margin = stats.t.ppf(0.975, len(runs) - 1) * runs[measure].sem()
        possible = (-np.inf, 1) if measure == "downstream" else (0, np.inf)
        low, high = np.clip([mean - margin, mean + margin], *possible)
        row |= {measure: mean, f"{measure}_low": low, f"{measure}_high": high}
    return row
