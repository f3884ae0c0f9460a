"""The kind of a column that no model sees. It passes through an imputer as it is."""

from dataclasses import dataclass
from typing import Any

from ...state import saved
from .base import ColumnKind


@saved("passed")
@dataclass
class UnusedColumn(ColumnKind):
    """A column that has no place in the working matrix."""

    # "excluded", "in groups", "empty", "text" (free text or identifiers), "compound" (lists, records), or "periodic"
    # (its components are modelled in its place).
    reason: str

    @property
    def unused_reason(self) -> str:
        return self.reason

    def with_bounds(self, pair: Any, label: Any, zone: Any) -> "UnusedColumn":
        """Ignore the bounds, since no model fills this column."""
        return self
