"""A periodic column in the diagnostics: as its own values, and not as the two components that the models see.

The summary of the cosine stands for the column. Its values are z-scores under the circle's `kind`, as any number's are.
"""

from dataclasses import replace

import numpy as np

from ..fitting.expected_error import HeldOutFills
from ..numerics.matrix import Matrix
from ..table import periodic
from ..table.periodic import Circle
from ..table.schema import Schema
from .excerpt import Excerpt
from .summary import ColumnSummary

_CANDIDATE_MEDIANS = 180  # evenly spaced round the circle


def with_periodic_values(schema: Schema, table: Matrix, drawn: bool) -> Matrix:
    """Return a filled table with each periodic column's values in place of its cosine."""
    if not schema.periodic:
        return table
    values = table.values.copy(order="F")
    for circle in schema.periodic.values():
        cosine, sine = (schema.column_of[place] for place in circle.components)
        points = _points(schema, circle, values[:, cosine], values[:, sine])
        values[:, cosine] = _z_scores(circle, periodic.angles_of(points, drawn))
    return replace(table, values=values)


def held_out_on_circle(
    schema: Schema, circle: Circle, cosines: HeldOutFills, sines: HeldOutFills
) -> tuple[HeldOutFills, tuple[float, float]] | None:
    """Join the rows that both components held out, if any. Also return the summary's `absolute_shares`.

    A true value is given in the turn that is nearest to its fill.
    """
    rows, in_cosines, in_sines = np.intersect1d(cosines.rows, sines.rows, return_indices=True)
    if not cosines.weights[in_cosines].any():
        return None
    weights = cosines.weights[in_cosines] / cosines.weights[in_cosines].sum()
    truth = np.angle(_points(schema, circle, cosines.truth[in_cosines], sines.truth[in_sines]))
    fills = np.angle(_points(schema, circle, cosines.fills[in_cosines], sines.fills[in_sines]))
    mean = np.angle(_points(schema, circle, np.array(cosines.constant), np.array(sines.constant)))

    errors = _turns(truth - fills)
    candidates = np.linspace(-np.pi, np.pi, _CANDIDATE_MEDIANS, endpoint=False)
    mae_of_median = (np.abs(_turns(truth - candidates[:, None])) @ weights).min()
    shares = (
        _ratio(weights @ np.abs(errors), np.sqrt(weights @ errors**2)),
        _ratio(mae_of_median, np.sqrt(weights @ _turns(truth - mean) ** 2)),
    )
    filled = _z_scores(circle, fills)
    return HeldOutFills(rows, filled + errors * _per_radian(circle), filled, weights, constant=np.nan), shares


def arcs_of_excerpt(schema: Schema, circle: Circle, cosines: Excerpt, sines: Excerpt) -> np.ndarray:
    """Return the 90% intervals of an excerpt's fills, as 2 x fills, from the excerpts of the components' means."""
    means = _points(schema, circle, cosines.values[cosines.filled], sines.values[sines.filled])
    low, high = _points(schema, circle, cosines.ends, sines.ends)
    half_widths = periodic.half_arcs(low, high, means, 0.9) * _per_radian(circle)
    return _z_scores(circle, np.angle(means)) + half_widths * np.array([[-1], [1]])


def summary_on_circle(circle: Circle, cosines: ColumnSummary, sines: ColumnSummary) -> ColumnSummary:
    """Return a periodic column's summary: that of its cosine, with errors that are distances on the circle."""
    error = circle.error(cosines.error**2 + sines.error**2)
    baseline_error = circle.error(cosines.baseline_error**2 + sines.baseline_error**2)
    share, baseline_share = (np.nan, np.nan) if cosines.is_drawn else cosines.absolute_shares
    return replace(
        cosines,
        error=error,
        baseline_error=baseline_error,
        mae=share * error,
        baseline_mae=baseline_share * baseline_error,
    )


def _points(schema: Schema, circle: Circle, cosines: np.ndarray, sines: np.ndarray) -> np.ndarray:
    """Return the components' z-scores as complex points."""
    cosine_kind, sine_kind = (schema.modelled[place] for place in circle.components)
    return cosine_kind.to_units(cosines) + 1j * sine_kind.to_units(sines)


def _z_scores(circle: Circle, angles: np.ndarray) -> np.ndarray:
    """The turn starts a little early, so that a value at its start is not rounded to its end."""
    early = max(circle.step / 2, 1e-6 * circle.period)
    past_start = ((angles + circle.phase) * circle.period / (2 * np.pi) - circle.start + early) % circle.period - early
    return (circle.start + past_start - circle.kind.to_units(np.zeros(1))) / circle.kind.scale


def _per_radian(circle: Circle) -> float:
    return circle.period / (2 * np.pi) / circle.kind.scale


def _turns(differences: np.ndarray) -> np.ndarray:
    """Return differences of angles as the shorter way round, from -pi to pi."""
    return (differences + np.pi) % (2 * np.pi) - np.pi


def _ratio(mae: float, rmse: float) -> float:
    return float(mae / rmse) if rmse > 0 else 1.0
