"""False alarms on the tables of `wild`: rules for holes that were made at random, and drift in held-out rows."""

import warnings
from itertools import islice

import pandas as pd

from hyperimpute_weighted import inspect_missing

from ..setting import Job, Setting
from ..trials import build
from . import wild

_ALARMS = {
    "sure_rule": '`where="auto"` would leave a hidden cell',
    "any_rule": "any finding says that a blank is no missing value",
    "drift": "a warning of drift on held-out rows",
}
MEASURES = tuple(_ALARMS)
_SEED = 8117
_BLANKS = ("does not apply", "ticked box", "recorded once per id")
_BATCH_SIZES = (1, 3, 10, 30, 100, 500)


def jobs(setting: Setting) -> list[Job]:
    return [{"table": name, "seed": _SEED} for name in islice(wild.table_names(_SEED), setting.pick(2, 200, 1000))]


def run(job: Job, setting: Setting) -> dict[str, int]:
    _, holed = wild.load(job["table"], job["seed"])
    findings = inspect_missing(holed).findings
    of_blanks = findings[findings["finding"].isin(_BLANKS)]

    shuffled = holed.sample(frac=1, random_state=job["seed"])
    training, held_out = shuffled[::2], shuffled[1::2]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        imputer = build("weighted_ice", job["seed"]).set_params(gamma=0).fit(training)
        for size in _BATCH_SIZES:
            imputer.transform(held_out.sample(min(size, len(held_out)), random_state=size))
    has_drift = any(str(warning.message).startswith("Drift") for warning in caught)
    return {"sure_rule": int(of_blanks["sure"].any()), "any_rule": int(len(of_blanks) > 0), "drift": int(has_drift)}


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    counts = results[list(_ALARMS)].sum().astype(int).rename(_ALARMS).rename_axis("false alarm")
    return {"counts": pd.DataFrame({"tables": counts, "of": results["drift"].count()})}
