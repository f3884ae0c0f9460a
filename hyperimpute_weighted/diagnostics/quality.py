"""A column's expected imputation error in words, beside that of imputing its mean or its mode."""

from dataclasses import dataclass
from typing import Any

from ..table.columns import ModelledColumn
from .summary import ColumnSummary

_NO_BETTER_RATIO = 0.97  # a heuristic: fills with this share of the baseline's error, or more, are no better
_MAX_SHOWN_REDUCTION = 0.99  # so that rounding never claims "100% less"


@dataclass
class Quality:
    """How good one column's fills are expected to be. The report, the plots and the command show this."""

    label: Any
    kind: ModelledColumn
    summary: ColumnSummary

    @property
    def baseline(self) -> str:
        """The name of the naive fill that the column's fills are compared with."""
        if self.summary.is_drawn:
            return "a random value"
        return "the mode" if self.kind.is_nominal else "the mean"

    @property
    def no_better(self) -> bool:
        """Whether the fills barely beat the baseline, or lose to it."""
        return self.summary.error >= _NO_BETTER_RATIO * self.summary.baseline_error

    @property
    def verdict(self) -> str:
        """The comparison with the baseline, such as "40% less than the mean's"."""
        if self.no_better:
            return f"no better than {self.baseline}"
        reduction = 1 - self.summary.error / self.summary.baseline_error
        return f"{min(reduction, _MAX_SHOWN_REDUCTION):.0%} less than {self.baseline}'s"

    def shown(self, error: float) -> str:
        """Return an error of this column with its unit."""
        return self.kind.describe_error(error)
