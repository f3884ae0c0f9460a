"""One self-contained HTML page about a fit."""

import base64
import io
import os
import warnings
from dataclasses import replace
from pathlib import Path

from jinja2 import Environment, PackageLoader
from matplotlib import rc_context
from matplotlib.figure import Figure

from ..writing import write_whole
from .findings import Findings
from .plots import column_figure, panel_rows, pattern_figure
from .table import summary_table

_MOST_FIGURES = 100
_POOR_OVERLAP = {"poor overlap", "no overlap"}


def write_report(findings: Findings, path: str | os.PathLike[str], imputer: str, sweeps: int, converged: bool) -> Path:
    rows, summaries = findings.rows(), findings.summaries
    filled = findings.schema.shown(summaries)
    plotted = sorted(filled, key=lambda column: -summaries[column].missing)[:_MOST_FIGURES]
    figures = {filled[column]: _embedded(column_figure(findings, column)) for column in plotted}
    # Outliers have a section of their own, so they are left out of the notes.
    incomplete = [
        (label, model, replace(summary, outliers=""))
        for label, model, summary in rows
        if "complete" not in summary.findings
    ]
    records = summary_table(incomplete).to_dict("records")
    for record, (label, _, summary) in zip(records, incomplete, strict=True):
        record.update(label=str(label), figure=figures.get(label), doubtful=bool(_POOR_OVERLAP & {*summary.findings}))
    environment = Environment(loader=PackageLoader(__package__, "."), autoescape=True)
    environment.filters["shown"] = lambda value, spec: "" if value != value else format(value, spec)
    page = environment.get_template("report.html").render(
        imputer=imputer,
        sweeps=sweeps,
        converged=converged,
        n_rows=findings.patterns.n_rows,
        n_columns=len(findings.schema.input_labels),
        rows=records,
        qualities=findings.qualities(),
        outliers=[(str(label), summary.outliers) for label, _, summary in rows if summary.outliers],
        is_shifted=any(summary.is_shifted for summary in summaries.values()),
        patterns=_embedded(pattern_figure(findings)) if len(filled) > 1 else None,
        panels={name for column in plotted for row in panel_rows(findings, column) for name in row},
        draws=findings.draw_record.summary().reset_index().to_dict("records") if findings.draw_record else [],
        methods=findings.draw_record.describe() if findings.draw_record else "",
        unplotted=len(filled) - len(plotted),
    )
    return write_whole(path, page.encode(errors="replace"), "report.html")


def _embedded(figure: Figure) -> str:
    """As an image that cannot run a script, with its text left to the browser, which has fonts for any script."""
    with rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(image := io.BytesIO(), format="svg", metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
