"""The arguments of `impute_multiple` that say how to draw, and the checks of them that need no rows."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, fields
from typing import Any

from .arguments import check_arguments


@dataclass(frozen=True)
class DrawPlan:
    """What the user asked for. The defaults are those of `impute_multiple`."""

    method: str = "auto"
    formula: str | None = None
    family: str = "gaussian"
    delta: Mapping[Any, Any] | None = None
    by: Hashable | None = None
    reference: Mapping[Any, Any] | None = None
    assumption: Hashable | None = None
    models: Mapping[Any, str] | None = None
    sweeps: int | None = None

    def __post_init__(self) -> None:
        check_arguments(vars(self))

    @property
    def given(self) -> list[str]:
        """The names of the arguments that are not at their defaults."""
        return [field.name for field in fields(self) if vars(self)[field.name] != field.default]

    @property
    def needs_auto(self) -> list[str]:
        """The given arguments that only the Bayesian models of `method="auto"` can serve."""
        return [name for name in self.given if name in ("formula", "delta", "reference", "models")]

    def refuse_conflicts(self) -> None:
        """Raise if an argument lacks another that it needs, or has one that it cannot work with."""
        if self.formula is None and self.family != "gaussian":
            raise ValueError(f"family={self.family!r} describes an analysis. Give its formula too.")
        if self.assumption is not None and self.reference is None:
            raise ValueError(
                f"assumption={self.assumption!r} needs the reference arm. Give it too, as in "
                "reference={'arm': 'placebo'}."
            )
        if self.needs_auto and self.method != "auto":
            raise ValueError(
                f"{' and '.join(self.needs_auto)} cannot be used with method={self.method!r}. Leave method out."
            )
