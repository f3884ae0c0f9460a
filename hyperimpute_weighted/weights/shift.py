"""Whether a column's missing rows differ from its observed ones, judged on held-out rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from . import balance
from .estimators import Estimator, estimator
from .groups import Groups
from .logistic import LogisticPropensity

MIN_GROUP = 10  # observed rows, and missing rows, below which a propensity is fitted only if the user insists
POOR_OVERLAP_AUC = 0.95
NO_OVERLAP_AUC = 0.99
_TUNING_ROWS = 2000  # of each group
_ROWS_A_HOLE = 5  # more observed rows than this hardly sharpen a comparison


@dataclass(frozen=True)
class Correction:
    """How the user wants a shift corrected."""

    propensity: Any
    clip: tuple[float, float] | None
    gammas: tuple[float, ...] | None  # None is each model's own grid, with warm starts
    published: bool = False  # the paper weighs every column, whatever the evidence of a shift
    current: bool = True

    @property
    def insisted_on(self) -> bool:
        return self.published or min(self.gammas or (0.0,)) > 0


@dataclass(frozen=True)
class Shift:
    finding: str | None  # a key of `diagnostics.table.NOTES`
    found: bool = False
    auc: float = np.nan
    estimator: Estimator | None = None  # tuned; None where no propensity can or need be fitted


def assess_shift(groups: Groups, correction: Correction) -> Shift:
    if correction.gammas == (0.0,):
        return Shift("unweighted")
    if not len(groups.predictors):
        return Shift("no predictors")
    groups = groups.independent()
    n_observed, n_missing = len(groups.observed(_TUNING_ROWS)), len(groups.missing(_TUNING_ROWS))
    if (fewest := min(n_observed, n_missing)) < MIN_GROUP:
        if correction.insisted_on and fewest:
            return Shift("few rows", estimator=LogisticPropensity())  # too few to tune, or to fit a flexible model on
        return Shift("few holes" if n_missing < MIN_GROUP else "few observed")
    limit = (
        int(np.clip(_ROWS_A_HOLE * n_missing, _TUNING_ROWS // 4, _TUNING_ROWS)) if correction.current else _TUNING_ROWS
    )
    sample, tuned = groups.contrast(limit), estimator(correction.propensity, groups.seed)
    observed, missing = sample.split(tuned.tune(sample, sample.folds(3, groups.rng(1)), correction.clip))
    auc, design = balance.auc(observed, missing), sample.split(sample.design)
    apart = balance.separated(*design)
    evident = apart or balance.beats_chance(auc, len(observed), len(missing))
    if not (evident or (correction.current and balance.means_differ(*design))):
        return Shift("no shift", False, auc, tuned)
    finding = "no overlap" if apart or auc >= NO_OVERLAP_AUC else "poor overlap" if auc >= POOR_OVERLAP_AUC else None
    return Shift(finding, True, auc, tuned)
