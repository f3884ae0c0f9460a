"""A test for covariate shift: whether a column's missing rows differ from its observed ones in their other columns.

It is a classifier two-sample test (Lopez-Paz and Oquab, 2017), which scores the propensity model on held-out rows, and
tunes that model on the way. The paper has no such test. With it, weighting costs nothing where values are missing
completely at random. Any one of these is evidence of a shift:

1. The two groups' ranges do not touch in some predictor.
2. The held-out AUC is significantly above 0.5.
3. The predictors' means differ notably and significantly. A small table has too few rows for the AUC to show that.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from . import balance
from .estimators import PropensityEstimator, make_estimator
from .logistic import LogisticPropensity
from .split import TUNING_FOLDS_STREAM, MissingnessSplit

# Heuristics.
MIN_GROUP_ROWS = 10  # observed rows, and missing rows, below which a propensity is fitted only if the user insists
POOR_OVERLAP_AUC = 0.95
NO_OVERLAP_AUC = 0.99
_N_FOLDS = 3

# The limit on the rows of each group in the tuning sample, which bounds the work, lies between these two.
_MIN_TUNING_ROWS = 500
_MAX_TUNING_ROWS = 2000
_OBSERVED_ROWS_PER_HOLE = 5  # more than this hardly sharpen a comparison


@dataclass(frozen=True)
class WeightingSettings:
    """The user's choices of how a shift is corrected."""

    propensity: Any  # one of `estimators.KINDS`, or a scikit-learn classifier
    clip: tuple[float, float] | None  # the quantiles of the observed rows' odds to clip at; None does not clip
    gammas: tuple[float, ...] | None  # those to choose from. None is each learner's default grid, with warm starts
    published: bool = False  # the paper weights every column, whatever the evidence of a shift
    # If False, the test for a shift has a fixed sample size, and goes by the AUC (and disjoint ranges) without the test
    # of means. It is no argument of the user's: only the donor sampler of a published-algorithm imputer turns it off.
    adaptive_test: bool = True

    @property
    def least_gamma(self) -> float:
        """The least gamma that the user allows. Every default grid has 0."""
        return min(self.gammas) if self.gammas else 0.0

    @property
    def insisted_on(self) -> bool:
        """Whether a propensity model is to be fitted even without evidence of a shift."""
        return self.published or self.least_gamma > 0


@dataclass(frozen=True)
class Shift:
    """The result of the test for a shift in one column."""

    finding: str | None  # what to tell the user, as a key of `diagnostics.table.NOTES`
    detected: bool = False
    auc: float = np.nan  # of the propensity model on held-out rows; NaN where no test was run
    estimator: PropensityEstimator | None = None  # ready to be fitted; None where no propensity can or need be


def assess_shift(split: MissingnessSplit, weighting_settings: WeightingSettings) -> Shift:
    """Tune a column's propensity estimator and test for a shift, or say why neither is done."""
    if weighting_settings.gammas == (0.0,):
        return Shift("unweighted")
    if not len(split.predictors):
        return Shift("no predictors")

    independent = split.independent()
    n_observed = len(independent.observed(_MAX_TUNING_ROWS))
    n_missing = len(independent.missing(_MAX_TUNING_ROWS))
    smaller_group = min(n_observed, n_missing)
    if smaller_group >= MIN_GROUP_ROWS:
        return _tune_and_test(independent, n_missing, weighting_settings)
    if weighting_settings.insisted_on and smaller_group > 0:
        return Shift("few rows", estimator=LogisticPropensity())  # too few to tune, or to fit a flexible model on
    return Shift("few holes" if n_missing < MIN_GROUP_ROWS else "few observed")


def _tune_and_test(split: MissingnessSplit, n_missing: int, settings: WeightingSettings) -> Shift:
    """Tune the estimator by cross-validation on a sample of both groups, and weigh the three kinds of evidence."""
    if settings.adaptive_test:
        rows_per_group = int(np.clip(_OBSERVED_ROWS_PER_HOLE * n_missing, _MIN_TUNING_ROWS, _MAX_TUNING_ROWS))
    else:
        rows_per_group = _MAX_TUNING_ROWS
    sample = split.propensity_sample(rows_per_group)
    folds = sample.folds(_N_FOLDS, split.rng(TUNING_FOLDS_STREAM))

    estimator = make_estimator(settings.propensity, split.seed)
    held_out_log_odds = estimator.tune(sample, folds, settings.clip)
    observed_log_odds, missing_log_odds = sample.split(held_out_log_odds)
    auc = balance.auc(observed_log_odds, missing_log_odds)

    observed_design, missing_design = sample.split(sample.design)
    separated = balance.separated(observed_design, missing_design)
    detected = (
        separated
        or balance.auc_is_significant(auc, len(observed_design), len(missing_design))
        or (settings.adaptive_test and balance.means_differ(observed_design, missing_design))
    )
    if not detected:
        return Shift("no shift", detected=False, auc=auc, estimator=estimator)
    return Shift(_overlap_finding(auc, separated), detected=True, auc=auc, estimator=estimator)


def _overlap_finding(auc: float, separated: bool) -> str | None:
    """Return a warning if the groups are so easily told apart that the paper's overlap condition is in question."""
    if separated or auc >= NO_OVERLAP_AUC:
        return "no overlap"
    if auc >= POOR_OVERLAP_AUC:
        return "poor overlap"
    return None
