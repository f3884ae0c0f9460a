"""Read a frame's `time` and `groups`, and order the rows of its working matrix into a timeline by them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..numerics.timeline import Timeline
from ..state import saved
from . import dtypes, quantities
from .frames import Labels, listing

_NANOSECONDS_PER_SECOND = 1e9
_UTC_OFFSET = r"(?<=\d)([T ][\d:.,]+)\s*(?:Z|[+-][\d:]+)\s*$"  # after the time of day, which is the group


@saved("structure", time_levels="grades", time_invariant="steady", unbounded_columns="open")
@dataclass
class PanelStructure:
    """What `fit` learned about a table's time and groups.

    A source says where a time or a group is read. It is the place of a column at `fit`, or a list that holds the name
    of an index level.
    """

    time: Any  # a source, or None
    groups: list[Any]  # sources
    lookahead: bool  # later rows may inform a fill
    family: str = "numbers"  # of the time: "numbers", "times" or "durations"
    origin: int = 0  # from which the time is measured
    time_levels: list[Any] = field(default_factory=list)  # in their order, if the time is an ordered category
    names: list[list[Any]] = field(default_factory=list)  # for each source of groups, its value in each group at `fit`
    column: int = -1  # the column of the matrix that holds the time, if any does
    time_invariant: list[int] = field(default_factory=list)  # the columns that are constant within a group
    unbounded_columns: list[int] = field(default_factory=list)  # the columns whose bounds follow the series
    # Whether the UTC offsets of texts and datetime objects give a local clock. An imputer that was saved without this
    # field learned their cycles in UTC.
    reads_offsets: bool = False

    @classmethod
    def learn(cls, frame: pd.DataFrame, time: Any, groups: Any, lookahead: bool) -> "PanelStructure | None":
        """Check the arguments against the frame, and return its structure, or None without a time or groups."""
        labels = Labels(frame.columns.tolist())
        if time is None and not lookahead:
            raise ValueError("lookahead=False needs time, to tell which rows are later. Name the column in time.")
        group_labels = _group_labels(groups, labels)
        if time is None and not group_labels:
            return None
        group_sources = [_source(frame, labels, label, "groups") for label in group_labels]
        time_source = None if time is None else _source(frame, labels, time, "time")
        if time_source in group_sources:
            raise ValueError(f"{time!r} is both the time and one of the groups. Take it out of groups.")
        structure = cls(time_source, group_sources, lookahead, reads_offsets=True)
        places = list(range(frame.shape[1]))
        if time is not None:
            structure._learn_time(_read(frame, places, time_source), time)
        _, names = structure._groups_of(frame, places)
        structure.names = [values.tolist() for values in names]
        return structure

    def timeline(self, frame: pd.DataFrame, places: list[int]) -> Timeline:
        """Order a frame's rows by group and time. `places` says where each column of `fit` is in this frame."""
        codes, names = self._groups_of(frame, places)
        group_at_fit = np.zeros(1, dtype=int)
        if self.groups:
            ungrouped = codes < 0  # each such row is a new group by itself
            new_groups = np.full(np.count_nonzero(ungrouped), -1)
            group_at_fit = np.append(_numbers_at_fit(self.names, names), new_groups)
            codes[ungrouped] = np.arange(len(names[0]), len(group_at_fit))
        times = local_times = np.full(len(frame), np.nan)
        if self.time is not None:
            times, local_times = self._times(_read(frame, places, self.time))
        order = _in_order(codes, times)
        ordered_times = times[order]
        ordered_local_times = ordered_times if local_times is times else local_times[order]
        in_seconds = self.family != "numbers"
        return Timeline(
            order,
            codes[order],
            ordered_times,
            ordered_local_times,
            group_at_fit,
            self.lookahead,
            in_seconds,
            self.column,
            tuple(self.unbounded_columns),
        )

    def groupings(self, frame: pd.DataFrame, places: list[int]) -> dict[str, np.ndarray]:
        """Return each row's group under the name of each grouping that `groups` may stand for.

        The first is that of all its columns together. Those of its leading columns follow, and then each by itself.
        """
        keys = [_read(frame, places, source) for source in self.groups]
        subsets = [keys[:count] for count in range(len(keys), 0, -1)] + [[key] for key in keys[1:]]
        return {":".join(str(key.name) for key in subset): numbered_groups(subset) for subset in subsets}

    def name_of(self, group: int) -> str:
        """Return the name of a group at `fit`. It is empty for a table of one series, and for the group -1."""
        if group < 0:
            return ""
        return ", ".join(str(values[group]) for values in self.names)

    def _learn_time(self, series: pd.Series, label: Any) -> None:
        """Set the time's levels, family and origin from its values at `fit`."""
        ordered = isinstance(series.dtype, pd.CategoricalDtype) and series.cat.ordered
        if ordered and quantities.form_of(pd.Series(series.cat.categories)) is None:
            self.time_levels = series.cat.categories.tolist()
        series, form = _as_times(series, self.time_levels)
        if series.isna().all():
            raise ValueError(f"time names {label!r}, which has no observed value. Name another column.")
        self.family = quantities.FAMILIES[form]
        if form not in ("float", "decimal"):
            self.origin = quantities.extent(series.dropna(), form)[0]

    def _groups_of(self, frame: pd.DataFrame, places: list[int]) -> tuple[np.ndarray, list[pd.Index]]:
        return _grouped([_read(frame, places, source) for source in self.groups], len(frame))

    def _times(self, given: pd.Series) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's time since the origin, and the same on the local clock: in seconds, unless bare numbers."""
        series, form = _as_times(given, self.time_levels)
        if series.isna().all():
            times = np.full(len(series), np.nan)
            return times, times
        if quantities.FAMILIES[form] != self.family:
            raise ValueError(f"The time {given.name!r} held {self.family} at fit, but not now. Convert it back.")
        unit = 1.0 if self.family == "numbers" else _NANOSECONDS_PER_SECOND
        times = quantities.to_floats(series, form, self.origin) / unit
        if np.isinf(times).any():
            raise ValueError(f"The time {given.name!r} holds an infinite value. Replace it with NaN.")
        if form != "datetime":
            return times, times
        if given.dtype.kind != "M" and self.reads_offsets:
            return times, quantities.to_floats(_without_offsets(given), form, self.origin) / unit
        if given.dtype.kind == "M" and series.dt.tz is not None:
            return times, quantities.to_floats(series.dt.tz_localize(None), form, self.origin) / unit
        return times, times


def _group_labels(groups: Any, labels: Labels) -> list[Any]:
    """Return the `groups` argument as a list. A tuple that labels a column is one label."""
    if groups is None:
        return []
    if groups in labels or not pd.api.types.is_list_like(groups):
        return [groups]
    return list(groups)


def _source(frame: pd.DataFrame, labels: Labels, name: Any, argument: str) -> Any:
    """Return the source that a name stands for. A column comes before an index level of the same name."""
    if name not in labels and pd.api.types.is_hashable(name) and name is not None and name in frame.index.names:
        return [name]
    return labels.one(name, argument)


def _read(frame: pd.DataFrame, places: list[int], source: Any) -> pd.Series:
    """Return the values of a source in this frame."""
    if isinstance(source, int):
        return dtypes.dense(frame.iloc[:, places[source]])
    if source[0] not in frame.index.names:
        raise ValueError(f"X has no index level {listing(source)}, which fit took for a time or a group. Keep it.")
    return pd.Series(frame.index.get_level_values(source[0]))


def _as_times(series: pd.Series, levels: list[Any]) -> tuple[pd.Series, str]:
    """Return the time as a numeric series, and its form. Levels become their ranks, and ISO 8601 texts datetimes."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.astype(object)
    if levels:
        codes = series.map({level: float(code) for code, level in enumerate(levels)}).astype(float)
        new = series[codes.isna() & series.notna()]
        if len(new):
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


def _without_offsets(series: pd.Series) -> pd.Series:
    """Return ISO 8601 texts or datetime objects as the times on their local clocks, whatever each one's offset."""
    cells = series.astype(object)
    if quantities.form_of(cells):
        return cells.map(lambda moment: moment.replace(tzinfo=None), na_action="ignore")
    return pd.to_datetime(cells.str.replace(_UTC_OFFSET, r"\1", regex=True), format="ISO8601", utc=True)


def _grouped(keys: list[pd.Series], n_rows: int) -> tuple[np.ndarray, list[pd.Index]]:
    """Number the combinations of the keys' values, which are the groups.

    Return each row's group, or -1 where a key is missing, and for each key its value in each group.
    """
    codes = np.zeros(n_rows, dtype=np.intp)
    names: list[pd.Index] = []
    for key in keys:
        try:
            key_codes, levels = pd.factorize(key)
        except (TypeError, NotImplementedError) as error:
            raise ValueError(f"groups names {key.name!r}, which holds lists or the like. Make them strings.") from error
        if not names:
            codes = key_codes.astype(np.intp)
            names = [levels]
            continue
        # Split the groups so far by this key. The pair of a group and a level is coded as group * n_levels + level.
        n_levels = len(levels)
        complete = (codes >= 0) & (key_codes >= 0)
        codes[complete], pairs = pd.factorize(codes[complete] * n_levels + key_codes[complete])
        codes[~complete] = -1
        names = [values[pairs // n_levels] for values in names]
        names.append(levels[pairs % n_levels])
    return codes, names


def numbered_groups(keys: list[pd.Series]) -> np.ndarray:
    """Return each row's group, counting from 0. A row that lacks a key is a group by itself."""
    codes, names = _grouped(keys, len(keys[0]))
    ungrouped = codes < 0
    codes[ungrouped] = len(names[0]) + np.arange(np.count_nonzero(ungrouped))
    return codes


def _numbers_at_fit(names_at_fit: list[list[Any]], names_now: list[pd.Index]) -> np.ndarray:
    """Return the number that each group had at `fit`, or -1 for a new one. An exact match goes before one as text."""
    names = [values.tolist() for values in names_now]
    if names == names_at_fit:
        return np.arange(len(names[0]))
    exact = {name: number for number, name in enumerate(zip(*names_at_fit, strict=True))}
    as_text = {_spelled(name): number for name, number in exact.items()}
    numbers = as_text | exact
    matched = [numbers.get(name, numbers.get(_spelled(name), -1)) for name in zip(*names, strict=True)]
    return np.array(matched, dtype=int)


def _spelled(name: tuple[Any, ...]) -> tuple[str, ...]:
    """Return a group's name as texts, so that 1, 1.0 and "1" are one group if they do not meet in one table."""
    return tuple(str(int(value) if isinstance(value, float) and value.is_integer() else value) for value in name)


def _in_order(codes: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return the rows in order of group and then of time, with a missing time last.

    Tied rows are shuffled: in the frame's order or in that of their cells, a row's position might tell its value.
    """
    group_steps = np.diff(codes)
    ascends = (group_steps > 0) | ((group_steps == 0) & (np.diff(times) > 0))
    if ascends.all():
        return np.arange(len(codes))
    ranks, moments = pd.factorize(np.where(np.isnan(times), np.inf, times), sort=True)
    keys = codes * len(moments) + ranks
    order = np.argsort(keys)
    if (np.diff(keys[order]) == 0).any():
        shuffled = np.random.default_rng(0).permutation(len(keys))
        order = shuffled[np.argsort(keys[shuffled], kind="stable")]
    return order
