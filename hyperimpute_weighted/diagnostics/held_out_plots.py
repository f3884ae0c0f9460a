"""The panel of held-out values against their fills: a scatter plot for a number, and a grid for a category."""

from typing import Any

import numpy as np
from matplotlib.ticker import FuncFormatter, NullLocator

from ..table.columns import ModelledColumn
from .subplots import BLUE, GREY, level_names, on_axis
from .summary import ColumnSummary

_SKEWED_RATIO = 15  # values whose greatest is over so many times their median get logarithmic axes


def draw_pairs(axes: Any, summary: ColumnSummary, kind: ModelledColumn) -> None:
    """Draw a sample of held-out numbers against their point fills, with the diagonal."""
    assert summary.held_out_pairs is not None
    _label(axes, summary)
    in_units = kind.to_units(summary.held_out_pairs.astype(float))
    values = on_axis(axes.yaxis, in_units[0], kind.family)
    fills = on_axis(axes.xaxis, in_units[1], kind.family)
    if kind.family == "durations":
        axes.set(xlabel=f"{_fill_name(summary)} (hours)", ylabel="true value (hours)")
    if kind.family == "numbers":
        _compress_if_skewed(axes, np.round(values / kind.scale, 5) * kind.scale)  # a 0 is kept in single precision
    ends = [min(values.min(), fills.min()), max(values.max(), fills.max())]
    axes.plot(ends, ends, color=GREY, lw=1, zorder=1)
    axes.scatter(fills, values, s=14, color=BLUE, alpha=0.5, lw=0)


def draw_confusion(axes: Any, summary: ColumnSummary, kind: ModelledColumn) -> None:
    """Draw the share of the held-out rows that has each true level and each filled one."""
    shares = summary.confusion
    assert shares is not None
    _label(axes, summary)
    names = level_names(kind.nominal_levels, len(shares))
    axes.pcolormesh(shares, cmap="Blues", vmin=0, edgecolors="white", linewidth=1)
    for (truth, fill), share in np.ndenumerate(shares):
        if share >= 0.005:
            colour = "white" if share > 0.55 * shares.max() else "black"
            axes.text(fill + 0.5, truth + 0.5, f"{share:.0%}", ha="center", va="center", fontsize=8, color=colour)
    centres = np.arange(len(names)) + 0.5
    slant: dict[str, Any] = {"rotation": 40, "ha": "right"} if len("".join(names)) > 24 else {}
    axes.set_xticks(centres, names, parse_math=False, fontsize=8, **slant)
    axes.set_yticks(centres, names, parse_math=False, fontsize=8)
    axes.set_frame_on(False)
    axes.tick_params(length=0)


def _label(axes: Any, summary: ColumnSummary) -> None:
    axes.set(title="Held-out values", xlabel=_fill_name(summary), ylabel="true value")


def _fill_name(summary: ColumnSummary) -> str:
    return "prediction, before any draw" if summary.is_drawn else "fill"


def _compress_if_skewed(axes: Any, values: np.ndarray) -> None:
    """Make both axes logarithmic above the power of 10 under the first decile of the positive values."""
    positive = values[values > 0]
    if values.min() < 0 or not len(positive):
        return
    if positive.max() <= _SKEWED_RATIO * max(np.median(values), positive.min()):  # the median may be a spike at 0
        return
    linear_until = 10 ** np.floor(np.log10(np.quantile(positive, 0.1)))
    for set_scale, axis in ((axes.set_xscale, axes.xaxis), (axes.set_yscale, axes.yaxis)):
        set_scale("symlog", linthresh=linear_until, linscale=0.5)
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
        axis.set_minor_locator(NullLocator())
