"""How good a column's fills are expected to be, in words."""

from dataclasses import dataclass
from typing import Any

from ..table.columns import NominalColumn, NumericColumn, OrdinalColumn
from .summary import ColumnSummary

_BARELY = 0.97  # of the baseline's error
_SPANS = (("days", 86_400), ("hours", 3600), ("minutes", 60), ("seconds", 1))


@dataclass
class Quality:
    label: Any
    kind: NumericColumn | NominalColumn
    summary: ColumnSummary

    @property
    def baseline(self) -> str:
        return "the mode" if isinstance(self.kind, NominalColumn) else "the mean"

    @property
    def no_better(self) -> bool:
        return self.summary.error >= _BARELY * self.summary.baseline_error

    @property
    def verdict(self) -> str:
        if self.no_better:
            return f"no better than {self.baseline}"
        return f"{min(1 - self.summary.error / self.summary.baseline_error, 0.99):.0%} less than {self.baseline}'s"

    def shown(self, error: float) -> str:
        if isinstance(self.kind, NominalColumn):
            return f"{error:.1%} wrong"
        if isinstance(self.kind, OrdinalColumn):
            return f"{error:.2g} grades"
        if self.kind.family == "numbers":
            return f"{error:,.0f}" if 1000 <= error < 1e12 else f"{error:.3g}"
        unit, seconds = next((span for span in _SPANS if error >= 2 * span[1]), _SPANS[-1])
        return f"{error / seconds:.3g} {unit}"
