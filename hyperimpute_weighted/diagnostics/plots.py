"""The figures of a fit: one for each incomplete column, and one of the missing-data patterns.

This module lays them out, and `subplots.py` draws the parts of a column's figure. Labels from the user's table are
drawn as they are, never as TeX.
"""

import io
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from . import subplots
from .findings import Findings
from .quality import Quality
from .subplots import shortened

_WIDTH = 11  # inches
_ROW_HEIGHT = 2.7  # inches
_MAX_PATTERN_COLUMNS = 50
_MISSING_RGB = (0.09, 0.41, 0.67)
_OBSERVED_RGB = (0.92, 0.93, 0.94)


class _Figure(Figure):
    """A figure that shows in a notebook without pyplot, which would keep every figure alive."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def column_figure(findings: Findings, column: int) -> Figure:
    """Return the diagnostic plots of one column of the matrix.

    A time series adds a row on top, and the latest multiple imputation adds one below.
    """
    summary = findings.summaries[column]
    draws = findings.draws.get(column)
    kind = findings.schema.kind_of(column)
    structure = findings.schema.structure

    mosaic = [["balance", "weights", "risks"], ["balance", "fills", "convergence"]]
    if summary.excerpt:
        mosaic.insert(0, ["series", "series", "series"])
    if draws:
        mosaic.append(["first trace", "draws", "second trace"])
    figure = _Figure(figsize=(_WIDTH, _ROW_HEIGHT * len(mosaic)), layout="constrained")
    axes: dict[str, Any] = figure.subplot_mosaic(mosaic, width_ratios=[1, 1.15, 1])
    figure.suptitle(_title(findings, column), parse_math=False)

    if summary.excerpt and structure and not kind.is_nominal:
        subplots.draw_series(axes["series"], summary.excerpt, kind, structure)
    subplots.draw_balance(axes["balance"], findings, column)
    subplots.draw_weights(axes["weights"], summary.log_weights)
    subplots.draw_risks(axes["risks"], summary)
    assert summary.values is not None
    subplots.draw_distributions(axes["fills"], summary.values, kind, "filled")
    subplots.draw_convergence(axes["convergence"], summary.changes, kind)
    if draws:
        subplots.draw_trace(axes["first trace"], draws, kind, statistic=0)
        subplots.draw_trace(axes["second trace"], draws, kind, statistic=1)
        subplots.draw_distributions(axes["draws"], draws.values, kind, "drawn")
    for subplot in axes.values():
        subplot.spines[["top", "right"]].set_visible(False)
    return figure


def pattern_figure(findings: Findings) -> Figure:
    """Return a grid of the commonest missing-data patterns, over the columns with the most holes."""
    patterns = findings.patterns
    most_missing_first = np.argsort([-findings.summaries[column].missing for column in patterns.columns])
    shown = np.sort(most_missing_first[:_MAX_PATTERN_COLUMNS])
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


def _title(findings: Findings, column: int) -> str:
    summary = findings.summaries[column]
    label = findings.schema.names[column]
    title = f"{shortened(label, 60)}: {100 * summary.missing:.3g}% missing"
    if summary.error >= 0:  # an unknown error is NaN
        quality = Quality(label, findings.schema.kind_of(column), summary)
        title += f". Expected error: {quality.shown(summary.error)}, {quality.verdict}"
    return title
