"""The figure of the missing-data patterns, and what all figures share."""

import io
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from .subplots import BLUE, shortened

WIDTH = 11  # inches
_MAX_COLUMNS = 50
_MAX_PATTERNS = 12
_MISSING_RGB = (0.09, 0.41, 0.67)
_OBSERVED_RGB = (0.92, 0.93, 0.94)


class NotebookFigure(Figure):
    """A figure that shows in a notebook without pyplot, which would keep every figure alive."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def pattern_figure(labels: list[Any], missing: np.ndarray, holes: np.ndarray, shares: np.ndarray) -> Figure:
    """Return a grid of the commonest patterns over the columns with the most holes, beside each one's share of holes.

    `labels` and `missing` are by column. `holes` is patterns x columns, and `shares` by pattern.
    """
    shown = np.sort(np.argsort(-missing, kind="stable")[:_MAX_COLUMNS])
    figure = NotebookFigure(figsize=(WIDTH, 1.0 + 0.24 * len(shown)), layout="constrained")
    if not len(shown):
        figure.text(0.5, 0.5, "The table has no holes.", ha="center")
        return figure
    grid, bars = figure.subplots(1, 2, width_ratios=(5, 1), sharey=True)
    holes, shares, heights = holes[:_MAX_PATTERNS, shown], shares[:_MAX_PATTERNS], np.arange(len(shown)) + 0.5

    grid.pcolormesh(np.where(holes.T[..., None], _MISSING_RGB, _OBSERVED_RGB), edgecolors="white", linewidth=1.5)
    grid.set_yticks(heights, [shortened(labels[column]) for column in shown], parse_math=False)
    grid.set_xticks(np.arange(len(shares)) + 0.5, [f"{share:.1%}" for share in shares])
    grid.set(xlabel="share of rows with this pattern (blue is missing)", frame_on=False, ylim=(len(shown), 0))
    grid.tick_params(length=0)

    bars.barh(heights, missing[shown], color=BLUE)
    bars.set(xlabel="missing", frame_on=False)
    bars.xaxis.set_major_formatter(PercentFormatter(1))
    bars.locator_params("x", nbins=3)
    bars.tick_params(length=0)
    return figure
