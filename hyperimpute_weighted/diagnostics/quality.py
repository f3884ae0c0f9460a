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
        return _compared(self.summary.error, self.summary.baseline_error, self.baseline)

    @property
    def has_mae(self) -> bool:
        """Whether the mean absolute error is known. A category has none, nor has an imputer of an earlier format."""
        return self.summary.mae >= 0

    @property
    def mae_verdict(self) -> str:
        """The same comparison for the mean absolute error, whose naive fill is the median."""
        baseline = self.baseline if self.summary.is_drawn else "the median"
        return _compared(self.summary.mae, self.summary.baseline_mae, baseline)

    @property
    def no_better_by_either(self) -> bool:
        """Whether neither error is clearly under its baseline's."""
        return self.no_better and not self.summary.mae < _NO_BETTER_RATIO * self.summary.baseline_mae

    def shown(self, error: float) -> str:
        """Return an error of this column with its unit."""
        return self.kind.describe_error(error)


def _compared(error: float, baseline_error: float, baseline: str) -> str:
    if error >= _NO_BETTER_RATIO * baseline_error:
        return f"no better than {baseline}"
    return f"{min(1 - error / baseline_error, _MAX_SHOWN_REDUCTION):.0%} less than {baseline}'s"
