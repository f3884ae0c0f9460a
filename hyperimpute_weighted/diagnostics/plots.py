"""The figures of a fit: one for each incomplete column, and one of the missing-data patterns.

This module lays them out, and `subplots.py` and `held_out_plots.py` draw the panels. Labels from the user's table are
drawn as they are, never as TeX.
"""

import io
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from . import held_out_plots, subplots
from .findings import Findings
from .quality import Quality
from .subplots import shortened

_WIDTH = 11  # inches
_ROW_HEIGHT = 3.0  # inches
_TITLE_HEIGHT = 0.5  # inches
_MAX_PATTERN_COLUMNS = 50
_MISSING_RGB = (0.09, 0.41, 0.67)
_OBSERVED_RGB = (0.92, 0.93, 0.94)

Panel = Callable[[Any], None]  # it draws on one matplotlib `Axes`


class _Figure(Figure):
    """A figure that shows in a notebook without pyplot, which would keep every figure alive."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def column_figure(findings: Findings, column: int) -> Figure:
    """Return the diagnostic plots of one column of the matrix."""
    rows = panel_rows(findings, column)
    figure = _Figure(figsize=(_WIDTH, _TITLE_HEIGHT + _ROW_HEIGHT * len(rows)), layout="constrained")
    figure.suptitle(_title(findings.quality(column)), parse_math=False, fontsize=11)
    grid = figure.add_gridspec(len(rows), 1)
    for index, panels in enumerate(rows):
        cells = grid[index].subgridspec(1, len(panels))
        for position, draw in enumerate(panels.values()):
            axes = figure.add_subplot(cells[position])
            axes.spines[["top", "right"]].set_visible(False)
            draw(axes)
    return figure


def panel_rows(findings: Findings, column: int) -> list[dict[str, Panel]]:
    """Return by name the panels that say something of a column: of its series, fills, weights and draws, a row each."""
    quality, structure = findings.quality(column), findings.schema.structure
    summary, kind = quality.summary, quality.kind
    rows: list[dict[str, Panel]] = [{}, {}, {}, {}]
    series, fills, weighting, chains = rows

    if summary.excerpt and structure and not kind.is_nominal:
        series["series"] = partial(subplots.draw_series, excerpt=summary.excerpt, kind=kind, structure=structure)

    if summary.held_out_pairs is not None:
        fills["held out"] = partial(held_out_plots.draw_pairs, summary=summary, kind=kind)
    is_looked_up = findings.featuriser and column in findings.featuriser.lookups  # its model gives few of its fills
    if summary.confusion is not None and not is_looked_up:
        fills["held out"] = partial(held_out_plots.draw_confusion, summary=summary, kind=kind)
    assert summary.values is not None
    fills["values"] = partial(subplots.draw_distributions, histogram=summary.values, kind=kind, imputed_name="filled")
    if len(summary.changes) > 1:
        fills["convergence"] = partial(subplots.draw_convergence, changes=summary.changes, kind=kind)

    if summary.imbalance and summary.is_shifted:
        weighting["balance"] = partial(subplots.draw_balance, findings=findings, column=column)
    if summary.log_weights:
        weighting["weights"] = partial(subplots.draw_weights, log_weights=summary.log_weights)
    if summary.has_risk_curve:
        weighting["risks"] = partial(subplots.draw_risks, summary=summary)

    if draws := findings.draws.get(column):
        trace = partial(subplots.draw_trace, draws=draws, kind=findings.schema.kind_of(column))
        if kind is not findings.schema.kind_of(column):  # the chains of a periodic column draw its components
            trace = partial(trace, ylabel="of one component")
        chains["first trace"] = partial(trace, statistic=0)
        chains["draws"] = partial(subplots.draw_distributions, histogram=draws.values, kind=kind, imputed_name="drawn")
        chains["second trace"] = partial(trace, statistic=1)
    return [row for row in rows if row]


def pattern_figure(findings: Findings) -> Figure:
    """Return a grid of the commonest missing-data patterns, over the columns with the most holes."""
    patterns = findings.patterns
    columns = np.array(list(findings.schema.shown(patterns.columns.tolist())))
    most_missing_first = np.argsort([-findings.summaries[column].missing for column in columns])
    shown = np.searchsorted(patterns.columns, columns[np.sort(most_missing_first[:_MAX_PATTERN_COLUMNS])])
    names = [shortened(findings.schema.names[column]) for column in patterns.columns[shown]]
    colours = np.where(patterns.holes[:, shown].T[..., None], _MISSING_RGB, _OBSERVED_RGB)  # columns x patterns x 3

    figure = _Figure(figsize=(_WIDTH, 1.0 + 0.24 * len(shown)), layout="constrained")
    axes = figure.subplots()
    axes.pcolormesh(colours, edgecolors="white", linewidth=1.5)
    axes.set_yticks(np.arange(len(names)) + 0.5, names, parse_math=False)
    axes.set_xticks(np.arange(len(patterns.shares)) + 0.5, [f"{share:.1%}" for share in patterns.shares])
    axes.set(xlabel="share of rows with this pattern (blue is missing)", frame_on=False, ylim=(len(names), 0))
    axes.tick_params(length=0)
    return figure


def _title(quality: Quality) -> str:
    summary = quality.summary
    title = f"{shortened(quality.label, 60)}: {100 * summary.missing:.3g}% missing"
    if summary.error >= 0:  # an unknown error is NaN
        title += f"\nExpected error: {quality.shown(summary.error)}, {quality.verdict}"
    if quality.has_mae:
        title += f". Mean absolute error: {quality.shown(summary.mae)}, {quality.mae_verdict}"
    return title
