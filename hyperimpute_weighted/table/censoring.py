"""The argument `censored`: the range in which each missing value of a column is known to lie.

The models get each row's range through `Matrix.ranges`. Each end is also a linear relation that applies where the cell
is missing, so the constraints keep every fill in its range after rounding, and beside a limit that was itself filled.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..state import saved
from . import quantities
from .columns import ColumnKind, NumericColumn, numeric_kinds
from .constraints.cells import as_floats, family_of, shared_zone
from .constraints.system import LinearRelation
from .frames import Labels
from .rule_frame import RuleFrame

_OPEN = (-np.inf, np.inf)
_MIN_WHOLE_ROWS = 10  # from which floats that are all whole are taken for whole numbers, as in the draws


@saved("censoring")
@dataclass
class Censoring:
    """The two ends of one column's range. Columns are numbered by their place at `fit`."""

    place: int
    label: Any
    constants: list[float]  # in the column's units. One is infinite if that end is open, or is a column
    limit_places: list[int | None]  # the column that holds each end, if one does
    is_whole: bool = False  # whether the column holds whole numbers
    # Whether each end is itself left out, as 5 is where "under 5" is censored and 5 is observed.
    is_strict: list[bool] = field(default_factory=lambda: [False, False])

    @classmethod
    def read(cls, place: int, pair: Any, labels: Labels, frame: RuleFrame) -> "Censoring":
        """Check one item of the argument against the table at `fit`."""
        label = labels.labels[place]
        kind = _censorable_kind(place, label, frame)
        censoring = cls(place, label, list(_OPEN), [None, None])
        for side, end in enumerate(pair):
            if _names_a_column(end, labels, kind):
                censoring.limit_places[side] = _limit_place(end, place, labels, frame)
            elif end is not None:
                censoring.constants[side] = _constant(end, label, kind, quantities.zone_of(frame[place]))
        low, high = censoring.constants
        if not low <= high or low == np.inf or high == -np.inf:
            raise ValueError(f"censored for {label!r} is {pair!r}. Give (low, high) with low at most high.")
        if (low, high) == _OPEN and censoring.limit_places == [None, None]:
            raise ValueError(f"censored for {label!r} is {pair!r}, which sets no limit. Give at least one end.")
        censoring._learn_whole_numbers(kind, frame)
        return censoring

    def limits(self, frame: RuleFrame) -> np.ndarray:
        """Return each row's two ends less the column's origin, as 2 x rows. A limit's missing cell gives NaN."""
        origin = numeric_kinds(frame.kinds)[self.place].origin
        limits = np.empty((2, len(frame.frame)))
        for side, place in enumerate(self.limit_places):
            if place is None:
                limits[side] = self.constants[side] - origin
            else:
                limits[side] = as_floats(frame.kinds[place], frame[place], origin)
        return limits

    def ranges(self, frame: RuleFrame, to_be_filled: Mapping[int, np.ndarray]) -> np.ndarray:
        """Return the least and the greatest value that each row's cell may have, as rows x 2, in the matrix's units.

        `to_be_filled` has by place the holes that will get a fill. A limit among those is NaN. One that stays missing
        leaves its end open. A cell that is not missing has no range, even if the models set it aside as an outlier.
        """
        kind = numeric_kinds(frame.kinds)[self.place]
        limits = self.limits(frame)
        is_censored = to_be_filled[self.place]
        self._refuse_reversed(limits, is_censored, frame.frame.index)
        for side, place in enumerate(self.limit_places):
            if place is not None:
                limits[side, np.isnan(limits[side]) & ~to_be_filled.get(place, np.False_)] = _OPEN[side]
        if self.is_whole:
            low, high = limits
            least = np.floor(low) + 1 if self.is_strict[0] else np.ceil(low)
            greatest = np.ceil(high) - 1 if self.is_strict[1] else np.floor(high)
            limits = np.where(least > greatest, limits, [least, greatest])
        scores = np.clip(limits / kind.scale - kind.centre / kind.scale, *kind.limits())
        return np.where(is_censored[:, None], scores.T, _OPEN)

    def relations(self, frame: RuleFrame, labels: list[Any]) -> list[LinearRelation]:
        """Return low <= cell and cell <= high, for the rows in which the cell is missing."""
        origins = {place: kind.origin for place, kind in numeric_kinds(frame.kinds).items()}
        relations = []
        for sign, constant, place in zip((-1.0, 1.0), self.constants, self.limit_places, strict=True):
            if place is None and np.isinf(float(constant)):
                continue
            coefficients = {self.place: sign} if place is None else {self.place: sign, place: -sign}
            at_origin = constant if place is None else origins.get(place, 0)
            end = "its censoring limit" if place is None else labels[place]
            text = f"{self.label} {'<=' if sign > 0 else '>='} {end} where {self.label} is missing"
            bound = sign * (at_origin - origins[self.place])
            relations.append(LinearRelation(coefficients, "<=", bound, text, where_missing=self.place))
        return relations

    def outcome_limits(self, frame: RuleFrame) -> list[int]:
        """Return the limit columns that describe the value itself, as a bracket's ends do. They cannot predict it.

        A limit that was set in advance, such as a laboratory's, has most observed values on its far side.
        """
        values = self._values(frame)
        low, high = self.limits(frame)
        n_beyond = (values < low).sum(), (values > high).sum()
        half = np.count_nonzero(~np.isnan(values)) / 2
        return [place for place, n in zip(self.limit_places, n_beyond, strict=True) if place is not None and n <= half]

    def _values(self, frame: RuleFrame) -> np.ndarray:
        kind = numeric_kinds(frame.kinds)[self.place]
        return as_floats(kind, frame[self.place], kind.origin)

    def _learn_whole_numbers(self, kind: NumericColumn, frame: RuleFrame) -> None:
        values = self._values(frame)
        observed = values[~np.isnan(values)]
        are_whole = len(observed) >= _MIN_WHOLE_ROWS and bool((observed == np.rint(observed)).all())
        self.is_whole = kind.form == "integer" or (kind.family == "numbers" and are_whole)
        low, high = self.limits(frame)
        if self.is_whole and not ((low < values) & (values < high)).any():
            self.is_strict = [bool((values == low).any()), bool((values == high).any())]

    def _refuse_reversed(self, limits: np.ndarray, is_censored: np.ndarray, index: pd.Index) -> None:
        low, high = limits
        is_reversed = is_censored & ((low > high) | (low == np.inf) | (high == -np.inf))
        if is_reversed.any():
            row = index[[is_reversed.argmax()]].tolist()[0]
            raise ValueError(
                f"censored for {self.label!r} has its low end above its high end in {is_reversed.sum()} row(s), as in "
                f"row {row!r}. Correct those limits."
            )


def censored_places(censored: Mapping[Any, Any] | None, labels: Labels) -> list[int]:
    """Return the places of the argument's columns, in its order."""
    return [labels.one(label, "censored") for label in censored or {}]


def read_censoring(censored: Mapping[Any, Any] | None, labels: Labels, frame: RuleFrame) -> dict[int, Censoring]:
    """Return the argument by place, after a check against the table at `fit`."""
    pairs = dict(zip(censored_places(censored, labels), (censored or {}).values(), strict=True))
    by_place = {place: Censoring.read(place, pairs[place], labels, frame) for place in sorted(pairs)}
    for censoring in by_place.values():
        for place in by_place.keys() & set(censoring.limit_places):
            raise ValueError(
                f"censored for {censoring.label!r} has the limit {labels.labels[place]!r}, which is censored too. "
                "Relate the two columns in constraints."
            )
    return by_place


def _censorable_kind(place: int, label: Any, frame: RuleFrame) -> NumericColumn:
    kind: ColumnKind = frame.kinds[place]
    if kind.unused_reason == "empty":
        raise ValueError(f"censored names {label!r}, which has no observed value to learn its distribution from.")
    if reason := "derived" if place in frame.rules.derived else kind.unused_reason:
        raise ValueError(f"censored names {label!r}, which is {reason} and has no model. Take it out of censored.")
    numeric = numeric_kinds(frame.kinds)
    if place not in numeric:
        raise ValueError(
            f"censored names {label!r}, which is a category. Only numbers, times and durations can be censored. "
            "If it holds text such as '<0.5', list that in missing_values."
        )
    return numeric[place]


def _names_a_column(end: Any, labels: Labels, kind: NumericColumn) -> bool:
    """A number is always a number. Text that is no label is a constant only for times, such as "2024-01-01"."""
    if not isinstance(end, str | tuple):
        return False
    return end in labels or kind.family == "numbers"


def _limit_place(name: Any, censored_place: int, labels: Labels, frame: RuleFrame) -> int:
    label = labels.labels[censored_place]
    place = labels.one(name, f"censored for {label!r}")
    if place == censored_place:
        raise ValueError(f"censored for {label!r} has that column as its limit. Name the column that holds the limits.")
    family = numeric_kinds(frame.kinds)[censored_place].family
    if frame[place].notna().any() and family_of(frame.kinds[place], frame[place]) != family:
        raise ValueError(f"censored for {label!r} has the limit {name!r}, which does not hold {family}. Convert it.")
    if family == "times":
        shared_zone({label: frame[censored_place], name: frame[place]}, "censored")
    return place


def _constant(end: Any, label: Any, kind: NumericColumn, zone: Any) -> float:
    """Return an end in the column's units. A time that names no zone is in the column's `zone`."""
    message = f"censored for {label!r} has the end {end!r}. Give a value of the column's type, a column's name or None."
    if isinstance(end, bool | np.bool_) or not pd.api.types.is_scalar(end) or pd.isna(end):
        raise ValueError(message)
    try:
        return quantities.to_column_units(end, kind.form, zone)
    except (TypeError, ValueError) as error:
        raise ValueError(message) from error
