"""A comparison's time and groups: kept apart from the scored columns, they shape the holes and inform each imputer."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from ..imputer.estimator import Imputer
from .attempt import standardise
from .gaps import LONGEST, dropout_rows, gap_rows, measured
from .holes import MOST_COLUMNS, Design, correlated, punch
from .interpolation import Interpolation
from .timeline import SeriesSteps, key_columns

_PATTERNS = ("few", "everywhere", "blocks")
_MANY_SERIES = 10  # from which a table counts as a panel: a heuristic
_MOST_INDICATORS = 200  # levels of a group that other imputers are shown: a guard, not tuned


@dataclass(frozen=True)
class Structure:
    """The columns that give a table's time and groups. `time` and `groups` are labels in `keys`."""

    keys: pd.DataFrame  # the values as they came, under labels that no scored column has
    time: str | None
    groups: list[str] | None

    @classmethod
    def split(cls, frame: pd.DataFrame, time: Any, groups: Any) -> tuple[pd.DataFrame, "Structure | None"]:
        """Return the frame's other columns, and its structure if `time` or `groups` gives it one."""
        times, names, places = key_columns(frame, time, groups)
        if times is None and not names:
            return frame, None
        if len(places) == frame.shape[1]:
            raise ValueError("X has no column but its time and groups. Pass the measured columns too.")
        SeriesSteps.of(frame, time, groups)  # here its errors have the user's labels
        # Longer than any of the frame's labels, so none is taken.
        mark = "_" * max(len(str(label)) for label in frame.columns)
        timed = {} if times is None else {f"time{mark}": times}
        grouped = {f"group{mark}{number}": values for number, values in enumerate(names)}
        others = frame.iloc[:, [place for place in range(frame.shape[1]) if place not in places]]
        return others, cls(pd.DataFrame(timed | grouped), next(iter(timed), None), list(grouped) or None)

    def within(self, rows: pd.Index) -> "Structure":
        """Return the structure of the rows at these positions."""
        return replace(self, keys=self.keys.iloc[rows].reset_index(drop=True))

    def ampute(
        self, truth: pd.DataFrame, *, pattern: str, mechanism: str, rate: float, strength: float, random_state: int
    ) -> pd.DataFrame:
        """Return a copy of `truth` with gaps in the columns that `pattern` picks.

        In a panel, half of `rate` is dropout, of every measured column. Gaps fall independently of it, so their rate
        solves (1 - gap_rate) (1 - dropout_rate) = 1 - rate.
        """
        _check(pattern, mechanism, strength)
        timeline = replace(SeriesSteps.of(self.keys, self.time, self.groups), keys=[])  # `truth` holds no key
        places = measured(truth, timeline)
        rng = np.random.default_rng(random_state)
        if (truth.dtypes.iloc[places] == "object").all():
            raise ValueError("No numeric column of X varies within a series, so none can be scored. Check groups.")
        design = Design.of(truth.iloc[:, places], "MCAR", rate, strength, None, rng)
        dropout_rate = rate / 2 if _is_panel(timeline) else 0
        gap_rate = (rate - dropout_rate) / (1 - dropout_rate)
        masks = dict.fromkeys(places, dropout_rows(timeline, dropout_rate, rng)) if dropout_rate else {}
        for block in _blocks(design, pattern):
            in_gaps = gap_rows(timeline, gap_rate, rng)
            for index in block:
                masks[places[index]] = in_gaps | masks.get(places[index], False)
        holed = punch(truth, masks)
        if holed.select_dtypes("number").count().equals(truth.select_dtypes("number").count()):
            raise ValueError(f"At rate={rate}, no observed number of X fell in a gap. Raise rate, or pass more rows.")
        return holed

    def inform(self, imputer: Any) -> tuple[Any, pd.DataFrame]:
        """Return the imputer, with `time` and `groups` set if it takes them, and the extra columns that it sees."""
        if isinstance(imputer, Interpolation):
            return imputer, self.keys
        if isinstance(imputer, Imputer):
            named = {name: value for name, value in (("time", self.time), ("groups", self.groups)) if value}
            return clone(imputer).set_params(**named), self.keys
        return imputer, self._as_predictors()

    def _as_predictors(self) -> pd.DataFrame:
        """Return the keys without holes: the time as a z-score, and each group as a category if its levels are few."""
        plain = pd.DataFrame(index=self.keys.index)
        if self.time:
            plain[self.time] = standardise(self.keys[[self.time]])[0][self.time].fillna(0.0)
        for label in self.groups or []:
            codes, levels = pd.factorize(self.keys[label])
            if len(levels) <= _MOST_INDICATORS:
                plain[label] = pd.Series(codes).map("level{}".format).astype(object)
        return plain


def _check(pattern: Any, mechanism: Any, strength: Any) -> None:
    if not isinstance(pattern, str) or pattern not in _PATTERNS:
        raise ValueError(f"pattern={pattern!r} is not allowed with time. Set pattern to one of {_PATTERNS}.")
    for name, value, allowed in (("mechanism", mechanism, ("MAR", "MCAR")), ("strength", strength, (0, 1))):
        if value not in allowed:
            raise ValueError(
                f"{name}={value!r} is not allowed with time, where holes do not depend on the values. Leave {name} out."
            )


def _is_panel(timeline: SeriesSteps) -> bool:
    """Return whether the series are many or short. One of a few long series does not drop out for good."""
    lengths = timeline.lengths[timeline.lengths > 1]
    return len(lengths) >= _MANY_SERIES or (len(lengths) > 1 and bool(np.median(lengths) <= LONGEST))


def _blocks(design: Design, pattern: str) -> list[list[int]]:
    """Return the columns that get gaps, as lists of the design's columns that share the same gaps."""
    if pattern == "blocks":
        if len(design.numeric) < 3:
            raise ValueError("pattern='blocks' needs three numeric columns that vary in a series. Choose another.")
        return correlated(design)
    chosen = list(design.scores)
    if pattern == "few":
        count = min(MOST_COLUMNS, (len(chosen) + 1) // 2)
        chosen = design.rng.permutation(design.numeric)[:count].tolist()
    return [[index] for index in sorted(chosen)]
