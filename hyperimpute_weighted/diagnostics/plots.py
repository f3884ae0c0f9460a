"""The figure of one incomplete column of a fit.

This module lays it out, and `subplots.py` and `held_out_plots.py` draw the panels. Labels from the user's table are
drawn as they are, never as TeX.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from matplotlib.figure import Figure

from . import held_out_plots, subplots
from .findings import Findings
from .pattern_plot import WIDTH, NotebookFigure
from .quality import Quality
from .subplots import shortened

_ROW_HEIGHT = 3.0  # inches
_TITLE_HEIGHT = 0.5  # inches

Panel = Callable[[Any], None]  # it draws on one matplotlib `Axes`


def column_figure(findings: Findings, column: int) -> Figure:
    """Return the diagnostic plots of one column of the matrix."""
    rows = panel_rows(findings, column)
    figure = NotebookFigure(figsize=(WIDTH, _TITLE_HEIGHT + _ROW_HEIGHT * len(rows)), layout="constrained")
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


def _title(quality: Quality) -> str:
    summary = quality.summary
    title = f"{shortened(quality.label, 60)}: {100 * summary.missing:.3g}% missing"
    if summary.error >= 0:  # an unknown error is NaN
        title += f"\nExpected error: {quality.shown(summary.error)}, {quality.verdict}"
    if quality.has_mae:
        title += f". Mean absolute error: {quality.shown(summary.mae)}, {quality.mae_verdict}"
    return title
