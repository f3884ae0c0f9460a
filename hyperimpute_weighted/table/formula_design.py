"""What a formula says of the study's design: the groups of its random effects, its strata, and its times of entry.

These columns are not covariates, so none of them may have holes to draw.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .expressions import Expression
from .formula_extensions import FormulaParts
from .structure import numbered_groups

_MAX_INDICATED_STRATA = 12  # more get random intercepts. A heuristic


@dataclass
class StudyDesign:
    """The design of the analysis. The dicts are keyed by the names of groupings or of features."""

    groups: dict[str, np.ndarray] = field(default_factory=dict)  # by row
    slope_terms: dict[str, np.ndarray] = field(default_factory=dict)  # indices of the terms with random slopes
    strata: np.ndarray | None = None  # by row, counting from 0
    entry: np.ndarray | None = None  # by row: the time at which its subject came under observation
    columns: list[int] = field(default_factory=list)  # those of the matrix that serve only as groups or as the entry

    @property
    def has_many_strata(self) -> bool:
        return self.strata is not None and bool(self.strata.max() >= _MAX_INDICATED_STRATA)

    def features(self) -> dict[str, np.ndarray]:
        """Return what a covariate's model must see, each as rows x features.

        A covariate may be distributed otherwise in each stratum, and among those who survived to a late entry.
        """
        features = {}
        if self.strata is not None and self.strata.any() and not self.has_many_strata:
            features["the strata"] = np.eye(self.strata.max() + 1)[self.strata, 1:]
        if self.entry is not None and self.entry.std() > 0:
            features["the time of entry"] = ((self.entry - self.entry.mean()) / self.entry.std())[:, None]
        return features


def read_groups(parts: FormulaParts, complete_cells: Callable[[str, str], pd.Series]) -> StudyDesign:
    """Return the design with its groups and strata. `complete_cells(name, role)` gives a column, or raises."""
    design = StudyDesign()
    for names in parts.slopes:
        design.groups[":".join(names)] = numbered_groups([complete_cells(name, "the groups") for name in names])
    if parts.strata:
        design.strata = numbered_groups([_stratum_cells(text, complete_cells) for text in parts.strata])
    return design


def _stratum_cells(text: str, complete_cells: Callable[[str, str], pd.Series]) -> Any:
    """Return the cells of a column, or else of an expression such as age > 50."""
    if not any(operator in text for operator in "<>=(&|"):
        return complete_cells(text, "the strata")
    expression = Expression(text, "The strata of formula")
    return expression({name: complete_cells(name, "the strata") for name in expression.names})
