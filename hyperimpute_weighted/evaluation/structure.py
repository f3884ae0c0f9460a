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
from .timeline import Timeline, key_columns

_PATTERNS = ("few", "everywhere", "blocks")
_MANY_SERIES = 10
_MOST_INDICATORS = 200


@dataclass(frozen=True)
class Structure:
    keys: pd.DataFrame  # the values as they came, under labels that no scored column has
    time: str | None
    groups: list[str] | None

    @classmethod
    def split(cls, frame: pd.DataFrame, time: Any, groups: Any) -> tuple[pd.DataFrame, "Structure | None"]:
        """The frame's other columns, and its structure if it is said to have one."""
        times, names, places = key_columns(frame, time, groups)
        if times is None and not names:
            return frame, None
        if len(places) == frame.shape[1]:
            raise ValueError("X has no column but its time and groups. Pass the measured columns too.")
        Timeline.of(frame, time, groups)  # here its errors have the user's labels
        # Longer than any of the frame's labels, so none is taken.
        mark = "_" * max(len(str(label)) for label in frame.columns)
        timed = {} if times is None else {f"time{mark}": times}
        grouped = {f"group{mark}{number}": values for number, values in enumerate(names)}
        others = frame.iloc[:, [place for place in range(frame.shape[1]) if place not in places]]
        return others, cls(pd.DataFrame(timed | grouped), next(iter(timed), None), list(grouped) or None)

    def within(self, rows: pd.Index) -> "Structure":
        return replace(self, keys=self.keys.iloc[rows].reset_index(drop=True))

    def ampute(
        self, truth: pd.DataFrame, *, pattern: str, mechanism: str, rate: float, strength: float, random_state: int
    ) -> pd.DataFrame:
        """Gaps in the columns that `pattern` picks. In a panel, half of `rate` is dropout, of every measured column."""
        _check(pattern, mechanism, strength)
        line = replace(Timeline.of(self.keys, self.time, self.groups), keys=[])
        places, rng = measured(truth, line), np.random.default_rng(random_state)
        if (truth.dtypes.iloc[places] == "object").all():
            raise ValueError("No numeric column of X varies within a series, so none can be scored. Check groups.")
        design = Design.of(truth.iloc[:, places], "MCAR", rate, strength, None, rng)
        lost = rate / 2 if _is_panel(line) else 0
        masks = dict.fromkeys(places, dropout_rows(line, lost, rng)) if lost else {}
        for block in _blocks(design, pattern):
            rows = gap_rows(line, (rate - lost) / (1 - lost), rng)
            masks |= {places[index]: rows | masks.get(places[index], False) for index in block}
        holed = punch(truth, masks)
        if holed.select_dtypes("number").count().equals(truth.select_dtypes("number").count()):
            raise ValueError(f"At rate={rate}, no observed number of X fell in a gap. Raise rate, or pass more rows.")
        return holed

    def told(self, imputer: Any) -> tuple[Any, pd.DataFrame]:
        """The imputer, with `time` and `groups` if it takes them, and the columns that it is to see as well."""
        if isinstance(imputer, Interpolation):
            return imputer, self.keys
        if isinstance(imputer, Imputer):
            named = {name: value for name, value in (("time", self.time), ("groups", self.groups)) if value}
            return clone(imputer).set_params(**named), self.keys
        return imputer, self._plain()

    def _plain(self) -> pd.DataFrame:
        """With no holes: the time as a z-score, and each group as a category unless it has too many levels."""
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


def _is_panel(line: Timeline) -> bool:
    """Whether the series are many or short. One of a few long ones does not end for good."""
    lengths = line.lengths[line.lengths > 1]
    return len(lengths) >= _MANY_SERIES or (len(lengths) > 1 and bool(np.median(lengths) <= LONGEST))


def _blocks(design: Design, pattern: str) -> list[list[int]]:
    """The columns that get gaps. Those in one list share them."""
    if pattern == "blocks":
        if len(design.numeric) < 3:
            raise ValueError("pattern='blocks' needs three numeric columns that vary in a series. Choose another.")
        return correlated(design)
    chosen = list(design.scores)
    if pattern == "few":
        chosen = design.rng.permutation(design.numeric)[: min(MOST_COLUMNS, -(-len(chosen) // 2))].tolist()
    return [[place] for place in sorted(chosen)]
