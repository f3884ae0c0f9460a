"""Figures of a fit. Labels from the user's table are drawn as they are, never as TeX."""

import io
from typing import Any

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from ..table.columns import NominalColumn, NumericColumn
from ..table.structure import PanelStructure
from .excerpt import Excerpt
from .findings import Findings
from .quality import Quality
from .summary import ColumnSummary, DrawSummary, Histogram

_OBSERVED, _OURS = "#9aa0a6", "#1769aa"
_LONGEST_LABEL = 26
_DAY = 86_400e9  # nanoseconds


class _Figure(Figure):
    """Shows in a notebook without pyplot, which would keep every figure alive."""

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png")
        return image.getvalue()


def column_figure(findings: Findings, column: int) -> Figure:
    summary, draws = findings.summaries[column], findings.draws.get(column)
    rows = ["SSS"] * bool(summary.excerpt) + ["ABC", "ADE"] + ["FGH"] * bool(draws)
    figure = _Figure(figsize=(11, 2.7 * len(rows)), layout="constrained")
    axes = figure.subplot_mosaic(";".join(rows), width_ratios=[1, 1.15, 1])
    kind = list(findings.schema.modelled.values())[column]
    title = f"{_short(findings.schema.names[column], 60)}: {100 * summary.missing:.3g}% missing"
    if summary.error >= 0:
        quality = Quality(None, kind, summary)
        title += f". Expected error: {quality.shown(summary.error)}, {quality.verdict}"
    figure.suptitle(title, parse_math=False)
    if summary.excerpt and isinstance(kind, NumericColumn) and findings.schema.structure:
        _series(axes["S"], summary.excerpt, kind, findings.schema.structure)
    _balance(axes["A"], findings, column)
    _weights(axes["B"], summary.log_weights)
    _risks(axes["C"], summary)
    assert summary.values is not None
    _values(axes["D"], summary.values, kind)
    _convergence(axes["E"], summary.changes, isinstance(kind, NominalColumn))
    if draws:
        _traces([axes["F"], axes["H"]], draws, kind)
        _values(axes["G"], draws.values, kind, "drawn")
    for axis in axes.values():
        axis.spines[["top", "right"]].set_visible(False)
    return figure


def pattern_figure(findings: Findings) -> Figure:
    patterns = findings.patterns
    shown = np.sort(np.argsort([-findings.summaries[column].missing for column in patterns.columns])[:50])
    figure = _Figure(figsize=(11, 1.0 + 0.24 * len(shown)), layout="constrained")
    axis = figure.subplots()
    cells = np.where(patterns.holes[:, shown].T[..., None], (0.09, 0.41, 0.67), (0.92, 0.93, 0.94))
    axis.pcolormesh(cells, edgecolors="white", linewidth=1.5)
    names = [_short(findings.schema.names[column]) for column in patterns.columns[shown]]
    axis.set_yticks(np.arange(len(names)) + 0.5, names, parse_math=False)
    axis.set_xticks(np.arange(len(patterns.shares)) + 0.5, [f"{share:.1%}" for share in patterns.shares])
    axis.set(xlabel="share of rows with this pattern (blue is missing)", frame_on=False, ylim=(len(names), 0))
    axis.tick_params(length=0)
    return figure


def _series(axis: Any, found: Excerpt, kind: NumericColumn, structure: PanelStructure) -> None:
    name, filled = structure.name_of(found.group), found.filled
    axis.set_title(f"The series of {_short(name, 60)}" if name else "A stretch of the series", parse_math=False)
    times = found.times * (1 if structure.family == "numbers" else 1e9) + float(structure.origin)
    times = _on_axis(axis.xaxis, times, structure.family, 10)
    values, *ends = (_on_axis(axis.yaxis, _in_units(own, kind), kind.family) for own in (found.values, *found.ends))
    width = np.clip(300 / len(times), 1.5, 5)
    axis.vlines(times[filled], *ends, color=_OURS, alpha=0.3, lw=width, label="90% interval")
    axis.plot(times, values, color=_OBSERVED, lw=0.6)
    axis.plot(times[~filled], values[~filled], "o", ms=width + 0.7, color="#5f6368", label="observed")
    axis.plot(times[filled], values[filled], "o", ms=width + 1.2, color=_OURS, label="filled")
    low, high = axis.get_ylim()
    axis.set_ylim(low, high + 0.15 * (high - low))
    axis.legend(frameon=False, ncols=3, loc="upper right", borderaxespad=0)


def _in_units(values: np.ndarray, kind: NumericColumn) -> np.ndarray:
    return values * kind.scale + kind.centre + float(kind.origin)


def _on_axis(axis: Any, values: np.ndarray, family: str, ticks: int = 5) -> np.ndarray:
    """Set the ticks for numbers, or for times or durations in nanoseconds, and give the values to draw."""
    if family == "numbers":
        axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))
        return values
    if family == "durations":
        axis.set_label_text("hours")
        return values / _DAY * 24
    axis.set_major_locator(dates := AutoDateLocator(minticks=2, maxticks=ticks + 1))
    axis.set_major_formatter(ConciseDateFormatter(dates))
    return values / _DAY


def _balance(axis: Any, findings: Findings, column: int) -> None:
    axis.set_title("Balance")
    if (found := findings.summaries[column].imbalance) is None:
        return _blank(axis, "no propensity model")
    places = np.arange(len(found.features))
    axis.hlines(places, found.before, found.after, color="#dadce0", zorder=1)
    axis.scatter(found.before, places, color=_OBSERVED, s=60, label="unweighted")
    axis.scatter(found.after, places, color=_OURS, s=22, label="weighted")
    axis.set_yticks(
        places, [_short(findings.feature_name(column, feature)) for feature in found.features], parse_math=False
    )
    axis.set(xlabel="standardised mean difference", ylim=(len(places) + 0.1 * len(places), -0.6))
    axis.set_xlim(0, 1.08 * max(found.before.max(), found.after.max(), 0.1))
    axis.legend(frameon=False, loc="lower right")


def _weights(axis: Any, found: Histogram | None) -> None:
    axis.set_title("Weights")
    if found is None:
        return _blank(axis, "every weight is 1")
    axis.stairs(found.shares[0], found.edges / np.log(10), fill=True, color=_OURS)
    axis.xaxis.set_major_locator(MaxNLocator(5))
    axis.xaxis.set_major_formatter(FuncFormatter(lambda power, _: f"{10**power:.2g}"))
    axis.yaxis.set_major_formatter(PercentFormatter(1, 0))
    axis.set(xlabel="weight (log scale)", ylabel="observed rows")


def _risks(axis: Any, summary: ColumnSummary) -> None:
    axis.set_title("Risk against gamma")
    if summary.risks is None:
        return _blank(axis, "gamma was not tuned")
    gammas, risks = summary.risks
    if not np.isclose(risks[gammas == summary.gamma], (1 - summary.gain) * risks[0]).any():
        return _blank(axis, f"gamma is {summary.gamma:g}; its curve was not saved")  # formats 1 and 2 kept the first
    axis.plot(gammas, risks / (risks[0] or 1), marker="o", ms=4, color=_OURS)
    axis.plot(summary.gamma, 1 - summary.gain, marker="o", ms=11, mfc="none", color="#202124")
    label = f"gamma ({summary.gamma:g} gains {summary.gain:.1%})"
    axis.set(xlabel=label, ylabel="over unweighted", xlim=(-0.05, 1.05))
    axis.margins(y=0.12)
    axis.ticklabel_format(axis="y", useOffset=False)


def _values(axis: Any, found: Histogram, kind: NumericColumn | NominalColumn, made: str = "filled") -> None:
    """After the observed values' shares come those of the fills, or of each of several tables' draws."""
    axis.set_title(f"Observed and {made} values")
    if isinstance(kind, NominalColumn):
        names = [_short(level, 14) for level in kind.levels[: found.shares.shape[1]]]
        if len(names) < len(kind.levels):
            names[-1] = "(others)"
        places = np.arange(len(names))
        axis.bar(places - 0.2, found.shares[0], 0.4, color=_OBSERVED, label="observed")
        axis.bar(places + 0.2, found.shares[1:].mean(axis=0), 0.4, color=_OURS, label=made)
        axis.vlines(places + 0.2, found.shares[1:].min(axis=0), found.shares[1:].max(axis=0), color="#202124")
        slant: dict[str, Any] = {"rotation": 40, "ha": "right"} if len("".join(names)) > 24 else {}
        axis.set_xticks(places, names, parse_math=False, fontsize=8, **slant)
    else:
        edges = _on_axis(axis.xaxis, _in_units(found.edges, kind), kind.family)
        axis.stairs(found.shares[0], edges, fill=True, color=_OBSERVED, alpha=0.6, label="observed")
        for shares in found.shares[1:] if len(found.shares) > 2 else ():
            axis.stairs(shares, edges, color=_OURS, lw=0.6, alpha=0.25)
        axis.stairs(found.shares[1:].mean(axis=0), edges, color=_OURS, lw=1.5, label=made)
    axis.yaxis.set_major_formatter(PercentFormatter(1, 0))
    axis.set_ylim(0, 1.25 * found.shares.max())
    axis.legend(frameon=False, ncols=2, loc="upper right", borderaxespad=0)


def _traces(axes: list[Any], draws: DrawSummary, kind: NumericColumn | NominalColumn) -> None:
    """A line for each chain. Chains that have mixed cross freely, without a trend."""
    for figure, axis in enumerate(axes):
        values = draws.traces[:, :, figure]
        if isinstance(kind, NominalColumn):
            title = f"share of {_short(kind.levels[min(figure, len(kind.levels) - 1)], 16)}"
            axis.yaxis.set_major_formatter(PercentFormatter(1, 0))
        elif figure:
            title = "standard deviation" + " (days)" * (kind.family != "numbers")
            values = values * kind.scale / (1 if kind.family == "numbers" else _DAY)
        else:
            title, values = "mean", _on_axis(axis.yaxis, _in_units(values, kind), kind.family)
        marker = "o" if len(values) == 1 else None
        axis.plot(np.arange(len(values)) + 1, values, color=_OURS, lw=0.8, alpha=0.5, marker=marker, ms=3)
        axis.set_title(f"Chains: {title}", parse_math=False)
        axis.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        axis.set_xlabel("sweep" if len(values) > 1 else "one sweep is an exact draw")


def _convergence(axis: Any, changes: list[float], nominal: bool) -> None:
    axis.set_title("Convergence")
    if not changes:
        return _blank(axis, "no sweep was needed")
    axis.plot(np.arange(len(changes)) + 1, changes, marker="o", ms=4, color=_OURS, clip_on=False)
    if len(changes) == 1:
        axis.text(0.5, 0.3, "one sweep, from the mean or mode", ha="center", color="#5f6368", transform=axis.transAxes)
    axis.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    axis.set(xlabel="sweep", ylabel="share of fills changed" if nominal else "median change, in SDs")
    axis.set_ylim(0, 1.1 * max(*changes, 0.01))


def _blank(axis: Any, reason: str) -> None:
    axis.text(0.5, 0.5, reason, ha="center", va="center", color="#5f6368")
    axis.set_axis_off()


def _short(label: Any, limit: int = _LONGEST_LABEL) -> str:
    text = " ".join("".join(letter if letter.isprintable() else " " for letter in str(label)).split())
    return text if len(text) <= limit else f"{text[: limit // 2]}…{text[1 - limit // 2 :]}"
