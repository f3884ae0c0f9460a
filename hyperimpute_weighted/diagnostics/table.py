"""The summary table: a row for each incomplete column."""

from typing import Any

import numpy as np
import pandas as pd

from ..weights.shift import MIN_GROUP_ROWS
from .summary import ColumnSummary

NOTES = {
    "no shift": "no shift found: the missing rows look like the observed ones",
    "shared": "unweighted: one joint model fills this column and many others",
    "no gain": "shift found, but weighting did not lower the cross-validated error",
    "poor overlap": "poor overlap: few observed rows resemble the missing ones",
    "no overlap": "poor overlap: almost no observed row resembles the missing ones, so the fills are extrapolated",
    "unweighted": "unweighted, as gamma=0 asks",
    "few holes": f"fell back to equal weights: too few holes for a propensity model (under {MIN_GROUP_ROWS})",
    "few observed": (
        f"fell back to equal weights: too few observed rows for a propensity model (under {MIN_GROUP_ROWS})"
    ),
    "few rows": f"weighted as asked, though one of the two groups has under {MIN_GROUP_ROWS} rows",
    "no predictors": "fell back to equal weights: there are no predictors",
    "candidate failed": "a candidate model failed: see trace()",
    "constant": "fell back to a constant: all observed values are equal",
    "empty": "left empty: no value is observed",
    "empty value": "filled with empty_value: no value is observed",
    "text": "left with holes: free text or identifiers",
    "compound": "left with holes: lists, records or the like",
    "in groups": "left with holes: a row's group is not guessed",
    "steady": "constant within each group, so a hole takes its group's value",
    "void": "nothing to fill: it has a value wherever it applies",
    "complete": "nothing to fill",
    "derived": "computed from its formula",
}
_FIGURES = ["gamma", "auc", "ess", "smd_before", "smd_after", "gain"]
_ERRORS = ["error", "baseline_error", "mae", "baseline_mae"]


def summary_table(rows: list[tuple[Any, str | None, ColumnSummary]]) -> pd.DataFrame:
    """Return the frame of `diagnostics()`, from each column's label, model name and summary."""
    records = [
        {
            "missing": summary.missing,
            "model": model or "none",
            **{name: getattr(summary, name) for name in _FIGURES + _ERRORS},
            "note": _note(summary),
        }
        for _, model, summary in rows
    ]
    labels = np.fromiter((label for label, _, _ in rows), dtype=object, count=len(rows))
    index = pd.Index(labels, name="column", tupleize_cols=False).infer_objects()
    return pd.DataFrame(records, index=index, columns=["missing", "model", *_FIGURES, "note", *_ERRORS])


def _note(summary: ColumnSummary) -> str:
    note = "; ".join(NOTES.get(finding, finding) for finding in summary.findings) or _corrected(summary)
    return f"{note}; outliers, which no model saw: {summary.outliers}" if summary.outliers else note


def _corrected(summary: ColumnSummary) -> str:
    return f"shift found and {'partly ' * (summary.smd_after > summary.smd_before / 2)}corrected"
