"""The `time` and `groups` of a frame, as the timeline of its matrix."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..numerics.timeline import Timeline
from ..state import saved
from . import dtypes, quantities
from .frames import Labels, listing


@saved("structure", time_invariant="steady")
@dataclass
class PanelStructure:
    """A source is the place of a column at `fit`, or the name of an index level in a list of its own."""

    time: Any  # a source, or None
    groups: list[Any]
    lookahead: bool
    family: str = "numbers"
    origin: int = 0
    grades: list[Any] = field(default_factory=list)  # of a time that is an ordered category
    names: list[list[Any]] = field(default_factory=list)  # for each source of groups, its value in each group at `fit`
    # Columns of the matrix: the time's, those constant within a group, and those whose bounds follow the series.
    column: int = -1
    time_invariant: list[int] = field(default_factory=list)
    open: list[int] = field(default_factory=list)

    @classmethod
    def learn(cls, frame: pd.DataFrame, time: Any, groups: Any, lookahead: bool) -> "PanelStructure | None":
        labels = Labels(frame.columns.tolist())
        if time is None and not lookahead:
            raise ValueError("lookahead=False needs time, to tell which rows are later. Name the column in time.")
        single = groups in labels or not pd.api.types.is_list_like(groups)
        named = [] if groups is None else [groups] if single else list(groups)
        if time is None and not named:
            return None
        sources = [_source(frame, labels, name, "groups") for name in named]
        structure = cls(None if time is None else _source(frame, labels, time, "time"), sources, lookahead)
        if structure.time in sources:
            raise ValueError(f"{time!r} is both the time and one of the groups. Take it out of groups.")
        places = list(range(frame.shape[1]))
        if time is not None:
            series = _read(frame, places, structure.time)
            ordered = isinstance(series.dtype, pd.CategoricalDtype) and series.cat.ordered
            if ordered and quantities.form_of(pd.Series(series.cat.categories)) is None:
                structure.grades = series.cat.categories.tolist()
            series, form = _as_times(series, structure.grades)
            if series.isna().all():
                raise ValueError(f"time names {time!r}, which has no observed value. Name another column.")
            structure.family = quantities.FAMILIES[form]
            if form not in ("float", "decimal"):
                structure.origin = quantities.extent(series.dropna(), form)[0]
        structure.names = [own.tolist() for own in _grouped([_read(frame, places, s) for s in sources], len(frame))[1]]
        return structure

    def timeline(self, frame: pd.DataFrame, places: list[int]) -> Timeline:
        codes, names = _grouped([_read(frame, places, source) for source in self.groups], len(frame))
        at_fit = np.zeros(1, dtype=int)
        if self.groups:
            at_fit = np.append(_positions(self.names, names), np.full(np.count_nonzero(codes < 0), -1))
            codes[codes < 0] = np.arange(len(names[0]), len(at_fit))  # a row without a group is one by itself
        times = clock = np.full(len(frame), np.nan)
        if self.time is not None:
            times, clock = self._times(_read(frame, places, self.time))
        order = _in_order(codes, times)
        ordered = times[order]
        parts = order, codes[order], ordered, ordered if clock is times else clock[order], at_fit
        return Timeline(*parts, self.lookahead, self.family != "numbers", self.column, tuple(self.open))

    def name_of(self, group: int) -> str:
        """Empty for a table of one series, and for a row without a group."""
        return ", ".join(str(own[group]) for own in self.names if group >= 0)

    def _times(self, given: pd.Series) -> tuple[np.ndarray, np.ndarray]:
        """Times and durations are in seconds. The second array is on the local clock."""
        series, form = _as_times(given, self.grades)
        if series.isna().all():
            return (nothing := np.full(len(series), np.nan)), nothing
        if quantities.FAMILIES[form] != self.family:
            raise ValueError(f"The time {given.name!r} held {self.family} at fit, but not now. Convert it back.")
        unit = 1.0 if self.family == "numbers" else 1e9
        times = quantities.to_floats(series, form, self.origin) / unit
        if np.isinf(times).any():
            raise ValueError(f"The time {given.name!r} holds an infinite value. Replace it with NaN.")
        if form == "datetime" and series.dtype != object and series.dt.tz is not None:
            return times, quantities.to_floats(series.dt.tz_localize(None), form, self.origin) / unit
        return times, times


def _source(frame: pd.DataFrame, labels: Labels, name: Any, argument: str) -> Any:
    if name not in labels and pd.api.types.is_hashable(name) and name is not None and name in frame.index.names:
        return [name]
    return labels.one(name, argument)


def _read(frame: pd.DataFrame, places: list[int], source: Any) -> pd.Series:
    if isinstance(source, int):
        return dtypes.dense(frame.iloc[:, places[source]])
    if source[0] not in frame.index.names:
        raise ValueError(f"X has no index level {listing(source)}, which fit took for a time or a group. Keep it.")
    return pd.Series(frame.index.get_level_values(source[0]))


def _as_times(series: pd.Series, grades: list[Any]) -> tuple[pd.Series, str]:
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.astype(object)
    if grades:
        codes = series.map({grade: float(code) for code, grade in enumerate(grades)}).astype(float)
        if len(new := series[codes.isna() & series.notna()]):
            raise ValueError(f"The time {series.name!r} has the level {new.iloc[0]!r}, which it lacked at fit. Refit.")
        return codes, "float"
    if series.isna().all() or quantities.form_of(series):
        return series, quantities.form_of(series) or "float"
    try:
        if not series.dropna().astype(object).str.match(r"\d{4}-\d\d").all():
            raise ValueError
        return pd.to_datetime(series.astype(object), format="ISO8601", utc=True), "datetime"
    except (AttributeError, TypeError, ValueError) as error:
        raise ValueError(
            f"time names {series.name!r}, whose values, such as {series.dropna().iloc[0]!r}, have no sure order. "
            "Convert them to numbers, to dates with pandas.to_datetime, or to an ordered category."
        ) from error


def _grouped(keys: list[pd.Series], n_rows: int) -> tuple[np.ndarray, list[pd.Index]]:
    """Each row's group, or -1 where a key is missing, and each key's value in each group."""
    codes, names = np.zeros(n_rows, dtype=np.intp), list[pd.Index]()
    for key in keys:
        try:
            own, found = pd.factorize(key)
        except (TypeError, NotImplementedError) as error:
            raise ValueError(f"groups names {key.name!r}, which holds lists or the like. Make them strings.") from error
        if not names:
            codes, names = own.astype(np.intp), [found]
            continue
        known = (codes >= 0) & (own >= 0)
        codes[known], pairs = pd.factorize(codes[known] * len(found) + own[known])
        codes[~known], names = -1, [*(name[pairs // len(found)] for name in names), found[pairs % len(found)]]
    return codes, names


def _positions(at_fit: list[list[Any]], now: list[pd.Index]) -> np.ndarray:
    found = [own.tolist() for own in now]
    if found == at_fit:
        return np.arange(len(found[0]))
    known = {name: number for number, name in enumerate(zip(*at_fit, strict=True))}
    known = {tuple(map(_spelled, name)): number for name, number in known.items()} | known
    names = zip(*found, strict=True)
    return np.array([known.get(name, known.get(tuple(map(_spelled, name)), -1)) for name in names], dtype=int)


def _spelled(name: Any) -> str:
    """So that 1, 1.0 and "1" are one group, if they do not meet in one table."""
    return str(int(name) if isinstance(name, float) and name.is_integer() else name)


def _in_order(codes: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Tied rows are shuffled: in the frame's order or in that of their cells, a row's place might tell its value."""
    steps = np.diff(codes)
    if ((steps > 0) | ((steps == 0) & (np.diff(times) > 0))).all():
        return np.arange(len(codes))
    ranks, moments = pd.factorize(np.where(np.isnan(times), np.inf, times), sort=True)
    order = np.argsort(keys := codes * len(moments) + ranks)
    if (np.diff(keys[order]) == 0).any():
        order = np.random.default_rng(0).permutation(len(keys))
        order = order[np.argsort(keys[order], kind="stable")]
    return order
