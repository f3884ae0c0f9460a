"""Algorithm 2 for one column: whether its missing rows differ from its observed ones, and each row's odds."""

import numpy as np

from ..weights import balance
from ..weights.estimators import estimator
from ..weights.weighting import Weighting, clip_limits
from .groups import Groups
from .settings import Settings

MIN_GROUP = 10  # observed rows, and missing rows, below which no propensity is fitted
POOR_OVERLAP_AUC = 0.95
NO_OVERLAP_AUC = 0.99
SAMPLE_ROWS = 10_000  # of each group
_TUNING_ROWS = 2000  # of each group


class Odds:
    def __init__(self, groups: Groups, settings: Settings) -> None:
        self._groups, self._settings = groups, settings
        self._estimator = estimator(settings.propensity, groups.task.seed)
        self.weighting: Weighting | None = None
        self.auc = np.nan
        self.shifted = False

    def assess(self) -> str | None:
        """Tune the propensity, and learn from held-out rows whether there is a shift. Returns what to note."""
        groups = self._groups
        if self._settings.gammas == (0.0,):
            return "unweighted"
        if not len(groups.task.predictors):
            return "no predictors"
        if len(groups.missing(_TUNING_ROWS)) < MIN_GROUP:
            return "few holes"
        if len(groups.observed(_TUNING_ROWS)) < MIN_GROUP:
            return "few observed"
        sample = groups.contrast(_TUNING_ROWS)
        folds = sample.folds(3, groups.rng(1))
        observed, missing = sample.split(self._estimator.tune(sample, folds, self._settings.clip))
        self.auc = balance.auc(observed, missing)
        apart = balance.separated(*sample.split(sample.design))
        self.shifted = apart or balance.beats_chance(self.auc, len(observed), len(missing))
        if not self.shifted:
            return "no shift"
        if apart or self.auc >= NO_OVERLAP_AUC:
            return "no overlap"
        return "poor overlap" if self.auc >= POOR_OVERLAP_AUC else None

    def estimate(self) -> None:
        """Fit the propensity on the current fills, and set where its odds are clipped."""
        sample = self._groups.contrast(SAMPLE_ROWS)
        model, held_out = self._estimator.fit(sample), self._estimator.held_out
        observed, _ = sample.split(model.log_odds(sample.table) if held_out is None else held_out)
        self.weighting = Weighting(model, *clip_limits(observed, self._settings.clip))

    def clipped(self, rows: np.ndarray | None = None) -> np.ndarray:
        """The clipped log odds of some sorted observed rows, or of the whole table."""
        table = self._groups.task.table
        if self.weighting is None:
            return np.zeros(len(table) if rows is None else len(rows))
        log_odds = self.weighting.clipped(table if rows is None else table.take(rows))
        if (held_out := self._estimator.held_out) is not None:
            places = sampled = self._groups.observed(SAMPLE_ROWS)
            held_out = held_out[: len(sampled)]
            if rows is not None:
                _, places, found = np.intersect1d(rows, sampled, assume_unique=True, return_indices=True)
                held_out = held_out[found]
            log_odds[places] = np.clip(held_out, self.weighting.low, self.weighting.high)
        return log_odds
