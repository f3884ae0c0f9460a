"""The argument `periodic`: a direction, an hour or a month is a point on a circle (Fisher, 1993).

No model sees such a column. The codec appends two components to the frame in its place, the cosine and the sine of

    angle = 2 pi value / period - phase,

which are modelled as any other numbers. On the way out they become one value again, and are dropped.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..state import saved
from . import dtypes, quantities
from .columns import NumericColumn, learn_numeric
from .columns.checks import refuse_infinity
from .frames import Labels

# The mean direction is put at this angle, where both components are nearly linear in the value. It is just off 45
# degrees, so that no component takes only whole values and passes for a category.
_MEAN_ANGLE = np.pi / 4 + 0.01
_COUNTED_FROM_ONE = (12, 31, 52, 53, 365, 366)  # the periods of months, days of a month, weeks and days of a year

# An interval whose chord is longer than the first of these starts to heed the length of the mean, and from the second
# on heeds it in full. A heuristic.
_LONG_CHORDS = (0.6, 1.0)

# Guards, not tuned.
_TOLERANCE = 1e-6  # of the period
_DIGITS = 12  # kept below the leading one of the period, so that a copied value comes back as it was
_SIGN_FREQUENCY = 1e6
_ARC_GRID = np.linspace(0, np.pi, 361)
_LENGTH_GRID = np.linspace(0, 0.99, 100)
_HARMONICS = np.arange(1, 60)


@saved("circle")
@dataclass
class Circle:
    """What `fit` learned about one periodic column."""

    period: float
    start: float  # fills lie from here up to, but not at, one period further
    phase: float  # in radians
    step: float  # between neighbouring fills, or 0
    kind: NumericColumn  # without bounds. It writes a value in the column's type
    components: list[int]  # the places of the cosine and the sine

    @classmethod
    def learn(cls, series: pd.Series, label: Any, period: float, precision: str | None, first_place: int) -> "Circle":
        """Learn from the column at `fit`. Its components get the place `first_place` and the next."""
        kind = learn_numeric(series, label)
        if kind is None or kind.family != "numbers":
            raise ValueError(
                f"periodic names {label!r}, which holds no numbers. Convert it to numbers, or take it out of periodic."
            )
        low, high = float(kind.low), float(kind.high)
        if high - low > period * (1 + _TOLERANCE):
            raise ValueError(
                f"periodic gives {label!r} a period of {period:g}, but its values run from {low:g} to {high:g}. "
                "Check the period and any codes for a missing value, or take the values modulo the period."
            )
        values = quantities.to_floats(series.dropna(), kind.form)
        kind = kind.refined(series, 0, precision).without_bounds()
        step = kind.fill_step() * kind.scale
        if not step and period % 1 == 0 and (values % 1 == 0).all():
            step = 1.0
        mean_direction = float(np.angle(np.exp(2j * np.pi * values / period).mean()))
        start = _start(low, high, period, round(step, 12))
        return cls(period, start, mean_direction - _MEAN_ANGLE, round(step, 12), kind, [first_place, first_place + 1])

    def to_points(self, series: pd.Series, label: Any) -> np.ndarray:
        """Return the values as complex points on the unit circle, with NaN in the holes."""
        form = quantities.form_of(series)
        if series.isna().all():
            return np.full(len(series), complex(np.nan, np.nan))
        if form is None or quantities.FAMILIES[form] != "numbers":
            raise ValueError(f"Column {label!r} held numbers at fit, but now has dtype {series.dtype}. Convert it.")
        values = quantities.to_floats(series, form)
        refuse_infinity(values, series, label)
        return np.exp(1j * (2 * np.pi * (values % self.period) / self.period - self.phase))

    def far_values(self, series: pd.Series) -> np.ndarray:
        """Return the values over a period outside the column's turn. No other convention explains them."""
        form = quantities.form_of(series)
        values = quantities.to_floats(series, form) if form and series.notna().any() else np.empty(0)
        return values[(values < self.start - self.period) | (values > self.start + 2 * self.period)]

    def written(self, series: pd.Series, rows: np.ndarray, angles: np.ndarray) -> pd.Series:
        """Return a copy of the series with the values of these angles in these rows."""
        values = (angles + self.phase) * self.period / (2 * np.pi) - self.start
        step = self.step or float(series.dtype.kind in "iu")
        if step:
            values = step * np.rint(values / step)
        values %= self.period
        values[values > self.period * (1 - _TOLERANCE)] = 0
        values = np.round(self.start + values, _DIGITS - int(np.log10(self.period)))
        return dtypes.filled(series, rows, self.kind.from_formula(pd.Series(values), series))

    def inward(self) -> float:
        """Return the angle, just under half a step, by which an interval's ends move in before they are rounded."""
        return 0.499 * self.step * 2 * np.pi / self.period

    def error(self, squared_chord: float) -> float:
        """Return the RMS distance round the circle, in the column's units, given the components' summed squared errors.

        That sum is 1 - R^2, for a mean of length R. A wrapped normal has E(angle^2) = pi^2 / 3 + 4 sum (-1)^k R^(k^2) /
        k^2, which for R near 1 is -log(R^2).
        """
        length = np.sqrt(np.clip(1 - squared_chord, 0, 1))
        if length > _LENGTH_GRID[-1]:
            variance = -2 * np.log(length)
        else:
            variance = np.pi**2 / 3 + 4 * np.sum((-1.0) ** _HARMONICS * length ** (_HARMONICS**2) / _HARMONICS**2)
        return float(np.sqrt(variance) * self.period / (2 * np.pi))


def _start(low: float, high: float, period: float, step: float) -> float:
    """Return where the column's turn starts: at 0, at one step as months do, at half a period below 0, or at `low`."""
    is_calendar = step == 1 and round(period) in _COUNTED_FROM_ONE and high < period + 1
    if step and low > 0 and (high == period or is_calendar):
        return step
    margin = _TOLERANCE * period
    centred = -step * np.floor((period / 2 + margin) / step) if step else -period / 2  # steps count from the start
    starts = (0.0, float(centred), low)
    return next(start for start in starts if start - margin <= low and high <= start + period + margin)


def learn_circles(frame: pd.DataFrame, arguments: Mapping[str, Any]) -> dict[int, Circle]:
    """Return the circle of each column that `periodic` names, by place."""
    labels = Labels(frame.columns.tolist())
    circles: dict[int, Circle] = {}
    for label, period in (arguments["periodic"] or {}).items():
        place = labels.one(label, "periodic")
        _refuse_conflicts(label, labels, arguments)
        first_place = frame.shape[1] + 2 * len(circles)
        series = dtypes.dense(frame.iloc[:, place])
        circles[place] = Circle.learn(series, label, float(period), arguments["precision"], first_place)
    return circles


def _refuse_conflicts(label: Any, labels: Labels, arguments: Mapping[str, Any]) -> None:
    if arguments["as_published"]:
        raise ValueError("as_published=True runs the paper's algorithm, which has no periodic. Leave it out.")
    for name in ("exclude", "categorical", "time", "groups", "derived", "bounds"):
        given = arguments[name]
        if given is None or (name == "bounds" and not isinstance(given, Mapping)):
            continue
        named = Labels(given if pd.api.types.is_list_like(given) and given not in labels else [given])
        if label in named:
            raise ValueError(f"{label!r} is in both periodic and {name}. Take it out of one of them.")
    for component in component_labels(label):
        if component in labels:
            raise ValueError(f"The periodic column {label!r} needs the label {component!r}. Rename that column.")


def refuse_in_expressions(circles: dict[int, Circle], named: set[int], labels: list[Any]) -> None:
    """Raise if a periodic column is among those that conditions, formulas and constraints have `named`."""
    for place in named & circles.keys():
        raise ValueError(
            f"{labels[place]!r} is periodic, so no condition, formula or constraint can name it. "
            "Take it out of those, or out of periodic."
        )


def component_labels(label: Any) -> list[str]:
    return [f"{label} (cos)", f"{label} (sin)"]


def with_component_conditions(where: Mapping[Any, str] | None, periodic: Any) -> Mapping[Any, str] | None:
    """Return the argument `where`, with a periodic column's condition for its components too."""
    if not where or not periodic:
        return where
    return {**where, **{name: where[label] for label in periodic if label in where for name in component_labels(label)}}


def with_components(
    frame: pd.DataFrame, places: list[int], circles: dict[int, Circle], labels: list[Any]
) -> pd.DataFrame:
    """Return the frame with the components appended. `labels` are those at `fit`."""
    if not circles:
        return frame
    extended = frame.set_axis(range(frame.shape[1]), axis=1)
    names = frame.columns.tolist()
    for place, circle in circles.items():
        points = circle.to_points(dtypes.dense(frame.iloc[:, places[place]]), labels[place])
        extended[circle.components[0]] = points.real
        extended[circle.components[1]] = points.imag
        names += component_labels(labels[place])
    extended.columns = pd.Index(np.fromiter(names, dtype=object, count=len(names)), tupleize_cols=False)
    return extended


def points_in(frame: pd.DataFrame, circle: Circle) -> np.ndarray:
    """Return a frame's two components as complex numbers. The codec always puts them at their places at `fit`."""
    cosines, sines = (frame.iloc[:, place].to_numpy(dtype=float) for place in circle.components)
    return cosines + 1j * sines


def angles_of(points: np.ndarray, drawn: bool) -> np.ndarray:
    """Return the angle of each point. That of the conditional mean is the mean direction.

    A drawn point scatters both along the circle and off it, though a true one has all its variance along it. So its
    distance from the circle is added to its angle, which is our heuristic. The point's last digits give that a sign.
    """
    angles = np.angle(points)
    if drawn:
        angles += (np.abs(points) - 1) * np.sign(np.sin(_SIGN_FREQUENCY * points.real))
    return angles


def half_arcs(low: np.ndarray, high: np.ndarray, means: np.ndarray, level: float) -> np.ndarray:
    """Return half the width of each interval, in radians, from the ends and the means of the components.

    The components' half-widths are the sides of a chord, whose arc is the answer where it is short. Since the
    components are bounded, a long chord says little. There the arc is at least that of a wrapped normal whose mean has
    the same length.
    """
    chords = np.abs(high - low) / 2
    arcs = 2 * np.arcsin(np.minimum(chords / 2, 1))
    # P(|angle| < a) = a / pi + (2 / pi) sum R^(k^2) sin(k a) / k
    waves = np.sin(np.outer(_HARMONICS, _ARC_GRID)) / _HARMONICS[:, None]
    coverages = _ARC_GRID / np.pi + 2 / np.pi * _LENGTH_GRID[:, None] ** (_HARMONICS**2) @ waves
    arcs_by_length = [np.interp(level, coverage, _ARC_GRID) for coverage in coverages]
    by_length = np.interp(np.abs(means), _LENGTH_GRID, arcs_by_length)
    chords_at_90 = chords * ndtri(0.95) / ndtri((1 + level) / 2)
    share = np.interp(chords_at_90, _LONG_CHORDS, (0, 1))
    return np.minimum(arcs + share * np.maximum(by_length - arcs, 0), level * np.pi)
