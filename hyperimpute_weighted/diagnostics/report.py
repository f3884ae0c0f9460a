"""One self-contained HTML page about a fit."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .findings import Findings
from .first_look.checks import outlier_findings
from .first_look.finding import Finding
from .first_look.inspection import Inspection, column_table, pattern_table
from .pages import embedded, rendered
from .plots import column_figure, panel_rows
from .table import summary_table

_MOST_FIGURES = 100
_MOST_PREDICTORS = 3
_LEAST_IMBALANCE = 0.1  # the usual threshold for a standardised mean difference
_POOR_OVERLAP = {"poor overlap", "no overlap"}


def report_page(
    findings: Findings,
    imputer: str,
    sweeps: int,
    converged: bool,
    notes: Sequence[str] = (),
    spell: Callable[[Finding], str] = Finding.as_python,
) -> bytes:
    """Return the page. `notes` are on the reading of a file, and `spell` writes a finding's arguments."""
    summaries = findings.summaries
    filled = findings.schema.shown(summaries)
    plotted = sorted(filled, key=lambda column: -summaries[column].missing)[:_MOST_FIGURES]
    figures = {filled[column]: embedded(column_figure(findings, column)) for column in plotted}
    # Outliers are among the first look's findings, so they are left out of the notes.
    incomplete = [
        (label, model, replace(summary, outliers=""))
        for label, model, summary in findings.rows()
        if "complete" not in summary.findings
    ]
    records = summary_table(incomplete).to_dict("records")
    for record, (label, _, summary) in zip(records, incomplete, strict=True):
        record.update(label=str(label), figure=figures.get(label), doubtful=bool(_POOR_OVERLAP & {*summary.findings}))
    page = rendered(
        "report.html",
        title="Imputation report",
        look=_first_look(findings),
        spell=spell,
        notes=notes,
        imputer=imputer,
        sweeps=sweeps,
        converged=converged,
        rows=records,
        qualities=findings.qualities(),
        is_shifted=any(summary.is_shifted for summary in summaries.values()),
        panels={name for column in plotted for row in panel_rows(findings, column) for name in row},
        draws=findings.draw_record.summary().reset_index().to_dict("records") if findings.draw_record else [],
        methods=findings.draw_record.describe() if findings.draw_record else "",
        unplotted=len(filled) - len(plotted),
    )
    return page.encode(errors="replace")


def _first_look(findings: Findings) -> Inspection:
    """Return the inspection of the table at `fit`, from what the fit has kept of the holes that were to be filled."""
    schema, patterns = findings.schema, findings.patterns
    shares = np.zeros(len(schema.input_labels))
    holes = np.zeros((len(patterns.shares), len(shares)), dtype=bool)
    depends_on = {}
    for place, share in (findings.unfilled_shares | schema.rules.missing_shares).items():
        shares[place] = share
    for column in schema.shown(findings.summaries):
        place = schema.input_place_of[column]
        shares[place] = findings.summaries[column].missing
        holes[:, place] = patterns.holes[:, patterns.columns == column].any(axis=1)
        depends_on[place] = _imbalanced(findings, column)
    return Inspection(
        patterns.n_rows,
        column_table(schema, np.rint(shares * patterns.n_rows), patterns.n_rows, depends_on),
        pattern_table(schema, shares > 0, holes[:, shares > 0], patterns.shares * patterns.n_rows, patterns.n_rows),
        [*findings.first_look, *outlier_findings(schema)],
    )


def _imbalanced(findings: Findings, column: int) -> list[str]:
    """Return the features in which a column's missing and observed rows differ most, if the fit found a shift."""
    summary = findings.summaries[column]
    if not (summary.is_shifted and summary.imbalance):
        return []
    order = np.argsort(-summary.imbalance.before, kind="stable")
    features = summary.imbalance.features[order[summary.imbalance.before[order] > _LEAST_IMBALANCE]]
    return list(dict.fromkeys(findings.feature_name(column, feature) for feature in features))[:_MOST_PREDICTORS]
