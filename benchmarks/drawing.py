"""The kinds of figure that most studies need."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .summaries import LABELS
from .trials import SCORES


def panels(n_rows: int = 1, n_columns: int = 2, height: float = 3.2, **shared: Any) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(max(8.5, 3.3 * n_columns), height * n_rows), layout="constrained")
    axes = figure.subplots(n_rows, n_columns, squeeze=False, **shared)
    for axis in axes.flat:
        axis.spines[["top", "right"]].set_visible(False)
    return figure, axes


def curves(axis: Any, results: pd.DataFrame, x: str, measure: str, reference: float | None = 1) -> None:
    """For each method, the mean at each `x` with its 95% interval."""
    for method, runs in results.groupby("method", sort=False):
        groups = runs.groupby(x)[measure]
        axis.errorbar(groups.mean().index, groups.mean(), 1.96 * groups.sem(), marker="o", ms=4, label=method)
    if reference is not None:
        axis.axhline(reference, color="grey", lw=0.8)


def log_x(axis: Any) -> None:
    """A log scale, labelled at the points that were measured."""
    places = np.asarray(axis.lines[0].get_xdata(), dtype=float)
    axis.set_xscale("log")
    axis.set_xticks(places, [f"{place:,.0f}" for place in places])
    axis.set_xticks([], minor=True)


def dots(
    axis: Any, results: pd.DataFrame, y: str, measure: str, by: str | None = "method", line: float | None = 1
) -> None:
    """A row for each value of `y`, with a mean and its 95% interval for each value of `by`."""
    names = list(results[y].unique())
    series = list(results.groupby(by, sort=False)) if by else [(None, results)]
    shared = results.groupby(y)[by].nunique().max() > 1 if by else False
    for index, (label, runs) in enumerate(series):
        groups = runs.groupby(y)[measure]
        places = np.arange(len(names)) + shared * 0.6 * (index - (len(series) - 1) / 2) / len(series)
        spans = 1.96 * groups.sem().reindex(names)
        axis.errorbar(groups.mean().reindex(names), places, xerr=spans, fmt="o", ms=4, label=label)
    axis.set_yticks(range(len(names)), names)
    axis.set_ylim(len(names) - 0.5, -0.5)
    axis.locator_params(axis="x", nbins=5)
    axis.grid(axis="y", alpha=0.25)
    if line is not None:
        axis.axvline(line, color="grey", lw=0.8)


def ratio_dots(
    results: pd.DataFrame, y: str, over: str, by: str | None = "method", measures: Sequence[str] = SCORES
) -> Figure:
    """A panel of `dots` for each measure."""
    figure, axes = panels(1, len(measures), max(2.6, 0.8 + 0.27 * results[y].nunique()), sharey=True)
    for axis, measure in zip(axes[0], measures, strict=True):
        dots(axis, results, y, measure, by)
        axis.set_xlabel(f"{LABELS.get(measure, measure)}, over {over}")
    if by:
        legend(figure)
    return figure


def ratio_curves(parts: dict[str, pd.DataFrame], x: str) -> Figure:
    """A panel of `curves` for each measure and each part, whose name labels the x axis."""
    figure, axes = panels(2, len(parts), 2.6) if len(parts) > 1 else panels()
    for axis, (measure, label) in zip(axes.flat, product(SCORES, parts), strict=True):
        curves(axis, parts[label], x, measure)
        axis.set(xlabel=label, ylabel=f"{LABELS[measure]}, over gamma=0")
    legend(figure)
    return figure


def legend(figure: Figure) -> None:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=min(len(labels), 4), frameon=False)
