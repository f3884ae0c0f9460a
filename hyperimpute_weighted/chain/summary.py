"""What is kept about each incomplete column. None of it is a row of the table or a row's weight."""

from dataclasses import dataclass, field

import numpy as np

from ..state import saved
from ..weights.weighting import Weighting


@saved("column-summary")
@dataclass
class ColumnSummary:
    missing: float
    gamma: float = 0.0
    auc: float = np.nan
    ess: float = np.nan
    gain: float = np.nan
    smd_before: float = np.nan
    smd_after: float = np.nan
    findings: list[str] = field(default_factory=list)  # keys of `diagnostics.table.NOTES`
    weighting: Weighting | None = None  # None where every weight is 1
