"""A first visit at which the outcome is determined: it is the baseline column itself, or a change from baseline of 0.

Such a visit has no variance, so the model leaves it out. Its holes get the values that determine it.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...numerics.matrix import Matrix
from ..visits import Visits
from .trial import TrialDesign

_MAX_RESIDUAL = 1e-5  # in SDs of the outcome. A guard against rounding, not tuned
_SPARE_ROWS = 3  # beyond the coefficients, so that an exact fit is no accident. A guard


@dataclass(frozen=True)
class DeterminedBaseline:
    """The relation that gives the outcome at the first visit."""

    design: TrialDesign  # with that visit
    constant: float | None  # the outcome's one value there, if it has only one
    coef: np.ndarray  # of the design's terms, otherwise

    @classmethod
    def of(cls, design: TrialDesign) -> "DeterminedBaseline | None":
        """Return the relation, if the trial has later visits and its observed first values all keep to one."""
        table, visits, is_observed = design.problem.table, design.trial.visits, design.is_observed[:, 0]
        values = table.values[visits.rows[is_observed, 0], design.outcome]
        if visits.count == 1 or len(values) < _SPARE_ROWS:
            return None
        if np.ptp(values) == 0:
            return cls(design, values[0], np.empty(0))
        terms = design.designs(table.values).assigned[is_observed, 0]
        coef, _, rank, _ = np.linalg.lstsq(terms, values, rcond=None)
        is_exact = len(values) >= rank + _SPARE_ROWS and np.abs(terms @ coef - values).max() < _MAX_RESIDUAL
        return cls(design, None, coef) if is_exact and not table.layout.levels[design.outcome] else None

    @property
    def later_design(self) -> TrialDesign:
        """The design of the other visits, for the subjects who have a row at any of them."""
        trial = self.design.trial
        is_kept = trial.visits.has_row[:, 1:].any(axis=1)
        later = replace(trial, visits=Visits(trial.visits.rows[is_kept, 1:]), assumptions=trial.assumptions[is_kept])
        return TrialDesign(self.design.problem, later, self.design.outcome)

    def fill(self, tables: list[Matrix]) -> None:
        """Write the first visit's holes into each table."""
        visits, outcome = self.design.trial.visits, self.design.outcome
        is_hole = visits.wide(self.design.problem.table.holes[:, outcome])[:, 0]
        for table in tables if is_hole.any() else []:
            fills = self.constant
            if fills is None:
                fills = self.design.designs(table.values).assigned[is_hole, 0] @ self.coef
            table.values[visits.rows[is_hole, 0], outcome] = fills
