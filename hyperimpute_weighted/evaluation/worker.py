"""A process that runs other people's imputers: it can be repaired, timed out and killed without harm to the caller."""

import threading
from concurrent.futures import TimeoutError as OutOfTime
from typing import Any, NamedTuple

import pandas as pd
from joblib.externals.loky import ProcessPoolExecutor
from threadpoolctl import threadpool_limits

from ..isolation import quietly
from .attempt import OK, failure, judge, timed_fill
from .downstream import Downstream, Unimputed

with quietly():  # a worker imports this module directly
    from ..host.registry import build_imputer
    from ..host.repairs import repair_host
    from .structure import Structure


class Contest(NamedTuple):
    """What all the attempts of one comparison share."""

    truth: pd.DataFrame
    structure: Structure | None
    metrics: list[str]  # the further ones
    downstream: Downstream | None


class Worker:
    """One process, started on first use and again after a crash or a timeout. Any thread may close it."""

    def __init__(self, threads: int, contest: Contest) -> None:
        self._threads = threads
        self._contest = contest
        self._process: Any = None
        self._closed = False
        self._lock = threading.Lock()

    def attempt(self, method: Any, seed: int, holed: pd.DataFrame, budget: float | None) -> dict[str, Any]:
        """Fill and score `holed` in the process. A failure, a crash or a timeout becomes the result's status."""
        with self._lock:
            if self._closed:
                raise RuntimeError("The comparison was stopped.")
            process = self._process = self._process or ProcessPoolExecutor(1)
        process.submit(_prepare, self._threads).result()  # so that imports do not count against the budget
        try:
            scores, predictors = process.submit(_attempt, method, seed, holed, self._contest).result(budget)
            if self._contest.downstream and predictors is not None:  # which does not count against the budget either
                scores["downstream"] = process.submit(
                    _downstream_score, self._contest.downstream, predictors, seed
                ).result()
            return scores
        except OutOfTime:
            status = f"out of time: over {budget:g} seconds"
        except Exception as error:  # noqa: BLE001 - the process died, or the method could not be sent to it
            status = failure(error)
        self._stop()
        return {"status": status}

    def close(self) -> None:
        self._closed = True
        self._stop()

    def _stop(self) -> None:
        with self._lock:
            process, self._process = self._process, None
        if process:
            process.shutdown(kill_workers=True)


def _prepare(threads: int) -> None:
    repair_host()
    threadpool_limits(threads)


def _downstream_score(downstream: Downstream, predictors: pd.DataFrame, seed: int) -> float:
    with threadpool_limits(1):  # on a busy machine, the trees' threads spin for minutes
        return downstream.score(predictors, seed)


def _attempt(
    method: Any, seed: int, holed: pd.DataFrame, contest: Contest
) -> tuple[dict[str, Any], pd.DataFrame | None]:
    """Return the scores, and the table for a downstream model if there is one to fit."""
    if isinstance(method, Unimputed):
        return {"status": OK}, method.predictors(holed)
    try:
        imputer = build_imputer(method, seed) if isinstance(method, str) else method
        imputer, beside = contest.structure.inform(imputer) if contest.structure else (imputer, None)
        filled, seconds = timed_fill(imputer, holed if beside is None else holed.join(beside))
        filled = filled[holed.columns].astype(holed.dtypes)
        scores = {**judge(contest.truth, holed, filled, None, contest.metrics), "seconds": seconds}
    except Exception as error:  # noqa: BLE001 - a method's failure is its result
        return {"status": failure(error)}, None
    return scores, filled if contest.downstream else None
