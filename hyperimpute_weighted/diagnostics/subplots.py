"""The plots that make up a column's diagnostic figure. Each `draw_` function fills one matplotlib `Axes`.

Observed values are grey throughout, and imputed or weighted ones blue.
"""

from typing import Any

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ..table.columns import ModelledColumn
from ..table.structure import PanelStructure
from .excerpt import Excerpt
from .findings import Findings
from .summary import ColumnSummary, DrawSummary, Histogram

GREY = "#9aa0a6"
_LIGHT_GREY = "#dadce0"
_DARK_GREY = "#5f6368"
_BLACK = "#202124"
BLUE = "#1769aa"
_LONGEST_LABEL = 26  # characters
_NANOSECONDS_PER_SECOND = 1e9
_NANOSECONDS_PER_DAY = 86_400e9


def draw_series(axes: Any, excerpt: Excerpt, kind: ModelledColumn, structure: PanelStructure) -> None:
    """Draw a stretch of one time series, with its fills and their intervals."""
    name = structure.name_of(excerpt.group)
    axes.set_title(f"The series of {shortened(name, 60)}" if name else "A stretch of the series", parse_math=False)
    time_unit = 1 if structure.family == "numbers" else _NANOSECONDS_PER_SECOND
    times = on_axis(axes.xaxis, excerpt.times * time_unit + float(structure.origin), structure.family, n_ticks=10)
    values = on_axis(axes.yaxis, kind.to_units(excerpt.values), kind.family)
    low, high = on_axis(axes.yaxis, kind.to_units(excerpt.ends), kind.family)

    filled = excerpt.filled
    width = np.clip(300 / len(times), 1.5, 5)
    axes.vlines(times[filled], low, high, color=BLUE, alpha=0.3, lw=width, label="90% interval")
    axes.plot(times, values, color=GREY, lw=0.6)
    axes.plot(times[~filled], values[~filled], "o", ms=width + 0.7, color=_DARK_GREY, label="observed")
    axes.plot(times[filled], values[filled], "o", ms=width + 1.2, color=BLUE, label="filled")
    bottom, top = axes.get_ylim()
    axes.set_ylim(bottom, top + 0.15 * (top - bottom))  # space for the legend
    axes.legend(frameon=False, ncols=3, loc="upper right", borderaxespad=0)


def draw_balance(axes: Any, findings: Findings, column: int) -> None:
    """Draw a Love plot: the standardised mean differences of missing and observed rows, unweighted and weighted."""
    axes.set_title("Balance")
    imbalance = findings.summaries[column].imbalance
    assert imbalance is not None
    # Of a periodic column's two components, only the one that differs more is shown. That one comes first.
    all_names = [findings.feature_name(column, feature) for feature in imbalance.features]
    shown = [index for index, name in enumerate(all_names) if name not in all_names[:index]]
    names = [shortened(all_names[index]) for index in shown]
    before, after = imbalance.before[shown], imbalance.after[shown]
    heights = np.arange(len(names))
    axes.hlines(heights, before, after, color=_LIGHT_GREY, zorder=1)
    axes.scatter(before, heights, color=GREY, s=60, label="unweighted")
    if findings.summaries[column].gamma:
        axes.scatter(after, heights, color=BLUE, s=22, label="weighted")
    axes.set_yticks(heights, names, parse_math=False)
    axes.set(xlabel="standardised mean difference", ylim=(len(names) + 0.1 * len(names), -0.6))
    axes.set_xlim(0, 1.08 * max(before.max(), after.max(), 0.1))
    axes.legend(frameon=False, loc="lower right")


def draw_weights(axes: Any, log_weights: Histogram) -> None:
    """Draw the histogram of the observed rows' importance weights, from that of their natural logs."""
    axes.set_title("Weights")
    axes.stairs(log_weights.shares[0], log_weights.edges / np.log(10), fill=True, color=BLUE)
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda power, _: f"{10**power:.2g}"))
    _in_percent(axes.yaxis)
    axes.set(xlabel="weight (log scale)", ylabel="observed rows")


def draw_risks(axes: Any, summary: ColumnSummary) -> None:
    """Draw the cross-validated risk at each tempering power gamma, over the unweighted risk. Ring the chosen one."""
    axes.set_title("Risk against gamma")
    assert summary.risks is not None
    gammas, risks = summary.risks
    axes.plot(gammas, risks / (risks[0] or 1), marker="o", ms=4, color=BLUE)
    axes.plot(summary.gamma, 1 - summary.gain, marker="o", ms=11, mfc="none", color=_BLACK)
    label = f"gamma ({summary.gamma:g} gains {summary.gain:.1%})"
    axes.set(xlabel=label, ylabel="over unweighted", xlim=(-0.05, 1.05))
    axes.margins(y=0.12)
    axes.ticklabel_format(axis="y", useOffset=False)


def draw_distributions(axes: Any, histogram: Histogram, kind: ModelledColumn, imputed_name: str) -> None:
    """Draw the distributions of the observed and the imputed values. `imputed_name` is "filled" or "drawn".

    The histogram's first group is the observed values. Each further one is the imputed values of one table.
    """
    axes.set_title(f"Observed and {imputed_name} values")
    if kind.is_nominal:
        _draw_level_shares(axes, histogram, kind.nominal_levels, imputed_name)
    else:
        _draw_histograms(axes, histogram, kind, imputed_name)
    _in_percent(axes.yaxis)
    axes.set_ylim(0, 1.25 * histogram.shares.max())
    axes.legend(frameon=False, ncols=2, loc="upper right", borderaxespad=0)


def _draw_level_shares(axes: Any, histogram: Histogram, levels: list[Any], imputed_name: str) -> None:
    """Draw a pair of bars for each common level, with a whisker for the range over the imputed tables."""
    observed = histogram.shares[0]
    imputed = histogram.shares[1:]
    names = level_names(levels, len(observed))
    centres = np.arange(len(names))
    axes.bar(centres - 0.2, observed, 0.4, color=GREY, label="observed")
    axes.bar(centres + 0.2, imputed.mean(axis=0), 0.4, color=BLUE, label=imputed_name)
    axes.vlines(centres + 0.2, imputed.min(axis=0), imputed.max(axis=0), color=_BLACK)
    slant: dict[str, Any] = {"rotation": 40, "ha": "right"} if len("".join(names)) > 24 else {}
    axes.set_xticks(centres, names, parse_math=False, fontsize=8, **slant)


def _draw_histograms(axes: Any, histogram: Histogram, kind: ModelledColumn, imputed_name: str) -> None:
    """Draw the observed histogram under the mean imputed one, with a faint outline for each of several tables."""
    observed = histogram.shares[0]
    imputed = histogram.shares[1:]
    edges = on_axis(axes.xaxis, kind.to_units(histogram.edges), kind.family)
    axes.stairs(observed, edges, fill=True, color=GREY, alpha=0.6, label="observed")
    if len(imputed) > 1:
        for shares in imputed:
            axes.stairs(shares, edges, color=BLUE, lw=0.6, alpha=0.25)
    axes.stairs(imputed.mean(axis=0), edges, color=BLUE, lw=1.5, label=imputed_name)


def draw_trace(axes: Any, draws: DrawSummary, kind: ModelledColumn, statistic: int, ylabel: str = "") -> None:
    """Draw a trace plot, with a curve for each chain. Chains that have mixed cross freely, without a trend.

    The statistics 0 and 1 are the mean and the SD of the draws, or the shares of the two commonest levels.
    """
    traces = draws.traces[:, :, statistic]  # sweeps x chains
    if kind.is_nominal:
        level = kind.nominal_levels[min(statistic, kind.n_levels - 1)]
        title = f"share of {shortened(level, 16)}"
        _in_percent(axes.yaxis)
        heights = traces
    elif statistic == 0:
        title = "mean"
        heights = on_axis(axes.yaxis, kind.to_units(traces), kind.family)
    elif kind.family == "numbers":
        title = "standard deviation"
        heights = traces * kind.scale
    else:
        title = "standard deviation (days)"
        heights = traces * kind.scale / _NANOSECONDS_PER_DAY
    n_sweeps = len(traces)
    marker = "o" if n_sweeps == 1 else None
    axes.plot(np.arange(n_sweeps) + 1, heights, color=BLUE, lw=0.8, alpha=0.5, marker=marker, ms=3)
    axes.set_title(f"Chains: {title}", parse_math=False)
    if ylabel:
        axes.set_ylabel(ylabel)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    axes.set_xlabel("sweep" if n_sweeps > 1 else "one sweep is an exact draw")


def draw_convergence(axes: Any, changes: list[float], kind: ModelledColumn) -> None:
    """Draw how far the point fills moved in each sweep."""
    axes.set_title("Convergence")
    axes.plot(np.arange(len(changes)) + 1, changes, marker="o", ms=4, color=BLUE, clip_on=False)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    axes.set(xlabel="sweep", ylabel="share of fills changed" if kind.is_nominal else "median change, in SDs")
    axes.set_ylim(0, 1.1 * max(*changes, 0.01))


def level_names(levels: list[Any], n_shown: int) -> list[str]:
    """Return the labels of the first levels. The last one stands for the rest too, if there are more."""
    names = [shortened(level, 14) for level in levels[:n_shown]]
    if n_shown < len(levels):
        names[-1] = "(others)"
    return names


def shortened(label: Any, limit: int = _LONGEST_LABEL) -> str:
    """Return a label as one line of printable characters, with its middle cut out if it is over the limit."""
    printable = "".join(character if character.isprintable() else " " for character in str(label))
    text = " ".join(printable.split())
    if len(text) <= limit:
        return text
    return f"{text[: limit // 2]}…{text[1 - limit // 2 :]}"


def on_axis(axis: Any, values: np.ndarray, family: str, n_ticks: int = 5) -> np.ndarray:
    """Set up an x or y axis for numbers, or for times or durations in nanoseconds. Return the coordinates to draw."""
    if family == "numbers":
        axis.set_major_locator(MaxNLocator(n_ticks, steps=[1, 2, 5, 10]))
        return values
    days = values / _NANOSECONDS_PER_DAY
    if family == "durations":
        axis.set_label_text("hours")
        return days * 24
    locator = AutoDateLocator(minticks=2, maxticks=n_ticks + 1)
    axis.set_major_locator(locator)
    axis.set_major_formatter(ConciseDateFormatter(locator))
    return days


def _in_percent(axis: Any) -> None:
    axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:.4g}%"))
