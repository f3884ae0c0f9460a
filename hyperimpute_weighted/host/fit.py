"""All that `fit` learns, and what the user is warned of."""

import warnings
from dataclasses import dataclass
from typing import Any

from sklearn.exceptions import ConvergenceWarning

from ..chain.fitted import FittedChain
from ..chain.summary import ColumnSummary, Patterns
from ..diagnostics.findings import Findings
from ..state import saved
from ..table.columns import Passed
from ..table.frames import listing
from ..table.schema import Schema
from .choices import Choice

_CALLER = 5  # frames up from a warning to the user's call


@saved("fit")
@dataclass
class Fit:
    """Columns are numbered as in the matrix, except in `left_open`."""

    schema: Schema
    chain: FittedChain
    summaries: dict[int, ColumnSummary]
    patterns: Patterns
    left_open: dict[int, float]
    choices: dict[int, Choice]
    trace: dict[str, dict[int, list[Any]]]
    changes: list[float]
    row_weighted: bool

    def findings(self) -> Findings:
        models = {column: choice.name for column, choice in self.choices.items()}
        return Findings(self.schema, self.summaries, models, self.left_open, self.patterns)

    def warn(self, unsettled: bool) -> None:
        warn_of_open_holes(self.schema, self.left_open, _CALLER + 1)
        apart = [self.schema.names[c] for c, summary in self.summaries.items() if "no overlap" in summary.findings]
        if apart:
            warnings.warn(
                f"Poor overlap in {listing(apart)}: almost no observed row resembles the missing ones, "
                "so the fills are extrapolated. See diagnostics().",
                stacklevel=_CALLER,
            )
        if failures := sorted({text for texts in self.trace.get("failures", {}).values() for text in texts}):
            warnings.warn(
                f"The search went on without candidates that failed: {listing(failures, 3)}.", stacklevel=_CALLER
            )
        if unsettled:
            warnings.warn(
                f"The fills still moved by {self.changes[-1]:.2g} standard deviations in sweep {len(self.changes)}. "
                "Raise max_iter or tol.",
                ConvergenceWarning,
                stacklevel=_CALLER,
            )


def warn_of_open_holes(schema: Schema, shares: dict[int, float], stacklevel: int = _CALLER) -> None:
    reasons = {"empty": "no observed value; set empty_value to fill", "text": "free text; list in categorical to fill"}
    groups: dict[str, list[Any]] = {}
    for place in shares:
        if isinstance(column := schema.columns[place], Passed) and not schema.fills_in(column):
            groups.setdefault(reasons[column.reason], []).append(schema.labels[place])
    if groups:
        found = "; ".join(f"{listing(labels, 100)} ({reason})" for reason, labels in groups.items())
        warnings.warn(f"Holes were left in {found}.", stacklevel=stacklevel)
