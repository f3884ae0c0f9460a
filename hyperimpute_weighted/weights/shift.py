"""Whether a column's missing rows differ from its observed ones, judged on held-out rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from . import balance
from .estimators import Estimator, estimator
from .logistic import LogisticPropensity
from .split import MissingnessSplit

MIN_GROUP = 10  # observed rows, and missing rows, below which a propensity is fitted only if the user insists
POOR_OVERLAP_AUC = 0.95
NO_OVERLAP_AUC = 0.99
_TUNING_ROWS = 2000  # of each group
_ROWS_A_HOLE = 5  # more observed rows than this hardly sharpen a comparison


@dataclass(frozen=True)
class WeightingSettings:
    """How the user wants a shift corrected."""

    propensity: Any
    clip: tuple[float, float] | None
    gammas: tuple[float, ...] | None  # None is each model's own grid, with warm starts
    published: bool = False  # the paper weighs every column, whatever the evidence of a shift
    adaptive_test: bool = True

    @property
    def insisted_on(self) -> bool:
        return self.published or min(self.gammas or (0.0,)) > 0


@dataclass(frozen=True)
class Shift:
    finding: str | None  # a key of `diagnostics.table.NOTES`
    found: bool = False
    auc: float = np.nan
    estimator: Estimator | None = None  # tuned; None where no propensity can or need be fitted


def assess_shift(split: MissingnessSplit, weighting_settings: WeightingSettings) -> Shift:
    if weighting_settings.gammas == (0.0,):
        return Shift("unweighted")
    if not len(split.predictors):
        return Shift("no predictors")
    split = split.independent()
    n_observed, n_missing = len(split.observed(_TUNING_ROWS)), len(split.missing(_TUNING_ROWS))
    if (fewest := min(n_observed, n_missing)) < MIN_GROUP:
        if weighting_settings.insisted_on and fewest:
            return Shift("few rows", estimator=LogisticPropensity())  # too few to tune, or to fit a flexible model on
        return Shift("few holes" if n_missing < MIN_GROUP else "few observed")
    limit = (
        int(np.clip(_ROWS_A_HOLE * n_missing, _TUNING_ROWS // 4, _TUNING_ROWS))
        if weighting_settings.adaptive_test
        else _TUNING_ROWS
    )
    sample, tuned = split.propensity_sample(limit), estimator(weighting_settings.propensity, split.seed)
    observed, missing = sample.split(tuned.tune(sample, sample.folds(3, split.rng(1)), weighting_settings.clip))
    auc, design = balance.auc(observed, missing), sample.split(sample.design)
    apart = balance.separated(*design)
    evident = apart or balance.beats_chance(auc, len(observed), len(missing))
    if not (evident or (weighting_settings.adaptive_test and balance.means_differ(*design))):
        return Shift("no shift", False, auc, tuned)
    finding = "no overlap" if apart or auc >= NO_OVERLAP_AUC else "poor overlap" if auc >= POOR_OVERLAP_AUC else None
    return Shift(finding, True, auc, tuned)
