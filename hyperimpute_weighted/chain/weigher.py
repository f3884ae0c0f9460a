"""One column's weights through the sweeps: its propensity, its gamma, and the samples that tune them."""

from dataclasses import replace

import numpy as np

from ..models.base import Learner, Task
from ..numerics.matrix import Matrix
from ..numerics.sampling import draw_folds, mean_one, subsample
from ..weights import balance
from ..weights.contrast import Contrast
from ..weights.logistic import LogisticPropensity
from ..weights.weighting import Weighting, clip_limits, tempered
from .settings import Settings
from .summary import ColumnSummary
from .trial import Trial, best_of

MIN_GROUP = 10  # observed rows, and missing rows, below which no propensity is fitted
POOR_OVERLAP_AUC = 0.95
NO_OVERLAP_AUC = 0.99
WARM_STEP = 0.05
_WORTH_A_MOVE = 0.001  # share of the risk
_TUNING_ROWS = 2000  # of each group
_PROPENSITY_ROWS = 10_000  # of each group


class Weigher:
    def __init__(self, table: Matrix, column: int, row_weights: np.ndarray | None, settings: Settings) -> None:
        seed = int(np.random.SeedSequence([settings.seed, column]).generate_state(1)[0] >> 1)
        self.task = Task(table, column, settings.predictors_of(column), seed)
        self.settings = settings
        self._row_weights = row_weights
        self._usable = ~table.holes[:, column]
        if self.task.n_classes:
            self._usable &= self.task.target < self.task.n_classes
        if row_weights is not None:
            self._usable &= row_weights > 0
        self.n_observed = int(self._usable.sum())
        self._samples: dict[tuple[bool, int], np.ndarray] = {}
        self._propensity = LogisticPropensity()
        self._odds: Weighting | None = None
        self._tuned: Learner | None = None
        self._found = ColumnSummary(float(table.holes[:, column].mean()), ess=float(self.n_observed))
        self._assessed = False
        self._shifted = False
        self._settled = False

        first = self.task.target[self._usable.argmax()]
        self.varies = bool(((self.task.target != first) & self._usable).any())
        if not self.varies:
            self._found.findings.append("constant")

    @property
    def gamma(self) -> float:
        return self._found.gamma

    def estimate_odds(self, sweep: int) -> None:
        """Algorithm 2: fit the propensity on the current fills, and set where its odds are clipped."""
        if not (self.varies and self.settings.tunes_in(sweep)):
            return
        if not self._assessed:
            self._assess()
        if self._shifted or self.gamma > 0:
            sample = self._contrast(_PROPENSITY_ROWS)
            model = self._propensity.fit(sample)
            observed, _ = sample.split(model.log_odds(sample.table))
            self._odds = Weighting(model, *clip_limits(observed, self.settings.clip))

    def trial(self, n_rows: int, n_folds: int) -> Trial:
        """The same rows and folds in every sweep: redrawing them would keep the chain from settling."""
        rows = self._sample(n_rows)
        task = self.task.take(rows)
        log_odds = self._odds.clipped(task.table) if self._odds else np.zeros(len(rows))
        row_weights = np.ones(len(rows)) if self._row_weights is None else self._row_weights[rows]
        return Trial(task, log_odds, row_weights, draw_folds(len(rows), n_folds, self._rng(0)))

    def gamma_grid(self, learner: Learner) -> tuple[float, ...]:
        """The gammas open to this learner."""
        return (self.settings.gammas or learner.gamma_grid) if self._shifted else (self.gamma,)

    def gammas_for_search(self, learner: Learner) -> tuple[float, ...]:
        """Where a search scores a candidate: a rigid model at both ends of its grid too, a flexible one only midway."""
        grid = self.gamma_grid(learner)
        middle = grid[len(grid) // 2]
        return tuple(sorted({grid[0], middle, grid[-1]})) if learner.rigid else (middle,)

    def note(self, finding: str) -> None:
        if finding not in self._found.findings:
            self._found.findings.append(finding)

    def choose_gamma(self, sweep: int, learner: Learner) -> None:
        """Search the grid for a learner that is new to this column, and after that the last choice's neighbours."""
        if self._odds is None or not self.settings.tunes_in(sweep):
            return
        gammas, warm = self.gamma_grid(learner), learner is self._tuned
        if warm and (len(gammas) == 1 or self._settled or not self.settings.warm_starts):
            return
        if warm and self.settings.gammas is None:
            gammas = tuple(round(min(max(self.gamma + step, 0.0), 1.0), 10) for step in (-WARM_STEP, 0, WARM_STEP))
        tried = sorted({0.0, *gammas})  # 0 is the yardstick of the gain, even where it is no candidate
        losses = self.trial(learner.trial_rows(self.task), learner.n_folds).losses(learner, tried)
        first = 0 if 0 in gammas else 1
        best = first + best_of(losses[first:], learner.wary)
        if warm and losses[best].mean() > (1 - _WORTH_A_MOVE) * losses[tried.index(self.gamma)].mean():
            best = tried.index(self.gamma)  # a gamma that follows noise would keep the fills moving
        self._settled = warm and tried[best] == self.gamma and not learner.keeps_tuning
        unweighted = losses[0].mean()
        self._found.gain = float(1 - losses[best].mean() / unweighted) if unweighted > 0 else 0.0
        self._found.gamma, self._tuned = tried[best], learner

    def weights(self) -> np.ndarray:
        """The tempered weight of each row times its row weight: mean 1 where the column is observed, else 0."""
        if self._odds is None or self.gamma == 0:
            self._found.weighting = None
            weights = self._usable.astype(float)
        else:
            # Measured from the top of the clipped range, so that the weights cannot overflow.
            top = self._odds.high if np.isfinite(self._odds.high) else 0.0
            weighting = replace(self._odds, gamma=self.gamma, offset=self.gamma * top)
            weights = weighting.weights(self.task.table)
            weights *= self._usable
            mean = weights.sum() / np.count_nonzero(self._usable)
            weights /= mean
            self._found.weighting = replace(weighting, offset=weighting.offset + float(np.log(mean)))
        if self._row_weights is not None:
            weights = mean_one(weights * self._row_weights)
        self._found.ess = balance.effective_size(weights)
        return weights

    def summary(self) -> ColumnSummary:
        found = self._found
        if not np.isnan(found.auc):
            sample = self._contrast(_PROPENSITY_ROWS)
            found.smd_before = found.smd_after = float(sample.imbalance().max())
            if found.weighting:
                observed, _ = sample.split(found.weighting.clipped(sample.table))
                found.smd_after = float(sample.imbalance(tempered(observed, found.gamma)).max())
        if self._shifted and found.gamma == 0:
            found.findings.append("no gain")
        return found

    def _assess(self) -> None:
        """Tune the propensity, and learn from held-out rows whether there is a shift to correct."""
        self._assessed, found, gammas = True, self._found, self.settings.gammas
        if gammas == (0.0,):
            found.findings.append("unweighted")
        elif not len(self.task.predictors):
            found.findings.append("no predictors")
        elif len(self._sample(_TUNING_ROWS, missing=True)) < MIN_GROUP:
            found.findings.append("few holes")
        elif len(self._sample(_TUNING_ROWS)) < MIN_GROUP:
            found.findings.append("few observed")
        else:
            sample = self._contrast(_TUNING_ROWS)
            folds = sample.folds(3, self._rng(1))
            observed, missing = sample.split(self._propensity.tune(sample, folds, self.settings.clip))
            found.auc, found.gamma = balance.auc(observed, missing), min(gammas or (0.0,))
            apart = balance.separated(*sample.split(sample.design))
            self._shifted = apart or balance.beats_chance(found.auc, len(observed), len(missing))
            if not self._shifted:
                found.findings.append("no shift")
            elif apart or found.auc >= NO_OVERLAP_AUC:
                found.findings.append("no overlap")
            elif found.auc >= POOR_OVERLAP_AUC:
                found.findings.append("poor overlap")

    def _contrast(self, limit: int) -> Contrast:
        groups = self._sample(limit), self._sample(limit, missing=True)
        return Contrast.of(self.task.table, self.task.predictors, *groups, self._row_weights)

    def _sample(self, limit: int, missing: bool = False) -> np.ndarray:
        if (missing, limit) not in self._samples:
            group = self.task.table.holes[:, self.task.column] if missing else self._usable
            if missing and self._row_weights is not None:
                group = group & (self._row_weights > 0)
            self._samples[missing, limit] = subsample(np.flatnonzero(group), limit, self._rng(2 + missing))
        return self._samples[missing, limit]

    def _rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.task.seed, stream])
