"""What `time` and `groups` cost the linear imputer in time and memory, on a panel with 20 rows a group."""

import tracemalloc

import numpy as np
import pandas as pd
from sklearn.base import clone

from hyperimpute_weighted.evaluation.attempt import timed_fill
from hyperimpute_weighted.evaluation.gaps import scattered

from ..setting import Job, Setting, grid
from ..trials import build

SERIAL = True
MEASURES = ("seconds", "megabytes")
# Without `groups`, the subject is a key with many levels, which has a cost of its own.
METHODS: dict[str, dict] = {
    "no subject": {"exclude": ["subject"]},
    "without": {},
    "with": {"time": "visit", "groups": "subject"},
}
_VISITS, _COLUMNS, _INCOMPLETE = 20, 10, 4


def jobs(setting: Setting) -> list[Job]:
    rows = setting.pick([400, 4000], [100_000, 1_000_000], [100_000, 1_000_000, 10_000_000])
    return list(grid(rows=rows, method=list(METHODS)))


def panel(rows: int) -> pd.DataFrame:
    """Random walks around each subject's level, in shuffled rows."""
    rng, shape = np.random.default_rng(0), (rows // _VISITS, _VISITS, 4)
    walks = rng.normal(size=(shape[0], 1, 4)) + 0.3 * rng.normal(size=shape).cumsum(axis=1)
    values = walks.reshape(rows, 4) @ rng.normal(size=(4, _COLUMNS)) + 0.5 * rng.normal(size=(rows, _COLUMNS))
    subjects, visits = np.divmod(np.arange(rows), _VISITS)
    frame = pd.DataFrame(values).add_prefix("x").assign(subject=subjects, visit=visits)
    holed = scattered(frame, time="visit", groups="subject", columns=frame.columns[:_INCOMPLETE])
    return holed.sample(frac=1, random_state=rng, ignore_index=True)


def run(job: Job, setting: Setting) -> dict[str, float]:
    """The better of two times, after a small call has paid for imports. Then the peak of what a fill allocates."""
    imputer = build("weighted_ice", 0).set_params(**METHODS[job["method"]])
    timed_fill(clone(imputer), panel(400))
    holed = panel(job["rows"])
    seconds = min(timed_fill(clone(imputer), holed)[1] for _ in range(2))
    tracemalloc.start()
    imputer.fit_transform(holed)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {"seconds": seconds, "megabytes": peak / 1e6}


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    shown: dict[str, pd.Series] = {}
    for measure in MEASURES:
        both = results.pivot(index="rows", columns="method", values=measure).reindex(columns=list(METHODS))
        shown[measure] = both["with"]
        shown |= {f"{measure}, over {other}": both["with"] / both[other] for other in ("without", "no subject")}
    shown["seconds, over a tenth of the rows"] = shown["seconds"] / shown["seconds"].shift()
    return {"cost": pd.DataFrame(shown).map(lambda value: "" if pd.isna(value) else f"{value:.2f}")}
