"""One column's weights through the sweeps: its odds, and the gamma that tempers them."""

from dataclasses import replace

import numpy as np

from ..models.base import Learner, Task
from ..numerics.matrix import Matrix
from ..numerics.sampling import draw_folds, mean_one
from ..weights.balance import effective_size
from ..weights.weighting import powered, tempered
from .groups import Groups
from .odds import SAMPLE_ROWS, Odds
from .settings import Settings
from .summary import ColumnSummary, Histogram, Imbalance
from .trial import Trial, best_of

WARM_STEP = 0.05
_WORTH_A_MOVE = 0.001  # share of the risk


class Weigher:
    def __init__(self, table: Matrix, column: int, row_weights: np.ndarray | None, settings: Settings) -> None:
        seed = int(np.random.SeedSequence([settings.seed, column]).generate_state(1)[0] >> 1)
        self.task = Task(table, column, settings.predictors_of(column), seed)
        self.settings = settings
        self.groups = Groups(self.task, row_weights)
        self.odds = Odds(self.groups, settings)
        self.n_observed = int(self.groups.usable.sum())
        self.gamma = 0.0
        self._found = ColumnSummary(float(table.holes[:, column].mean()), ess=float(self.n_observed))
        self._tuned: Learner | None = None
        self._assessed = self._settled = False

        first = self.task.target[self.groups.usable.argmax()]
        self.varies = bool(((self.task.target != first) & self.groups.usable).any())
        if not self.varies:
            self.note("constant")

    def estimate_odds(self, sweep: int) -> None:
        if not self.settings.tunes_in(sweep):
            return
        if not self._assessed:
            self._assessed = True
            self.note(self.odds.assess())
            if not np.isnan(self.odds.auc):
                self.gamma = min(self.settings.gammas or (0.0,))
        if self.odds.shifted or self.gamma > 0:
            self.odds.estimate()

    def trial(self, n_rows: int, n_folds: int) -> Trial:
        """The same rows and folds in every sweep: redrawing them would keep the chain from settling."""
        rows, row_weights = self.groups.observed(n_rows), self.groups.row_weights
        row_weights = np.ones(len(rows)) if row_weights is None else row_weights[rows]
        folds = draw_folds(len(rows), n_folds, self.groups.rng(0))
        return Trial(self.task.take(rows), self.odds.clipped(rows), row_weights, folds)

    def gamma_grid(self, learner: Learner) -> tuple[float, ...]:
        """The gammas open to this learner."""
        return (self.settings.gammas or learner.gamma_grid) if self.odds.shifted else (self.gamma,)

    def gammas_for_search(self, learner: Learner) -> tuple[float, ...]:
        """Where a search scores a candidate: a rigid model at both ends of its grid too, a flexible one only midway."""
        grid = self.gamma_grid(learner)
        middle = grid[len(grid) // 2]
        return tuple(sorted({grid[0], middle, grid[-1]})) if learner.rigid else (middle,)

    def choose_gamma(self, sweep: int, learner: Learner) -> None:
        """Search the grid for a learner that is new to this column, and after that the last choice's neighbours."""
        if self.odds.weighting is None or not self.settings.tunes_in(sweep):
            return
        gammas, warm = self.gamma_grid(learner), learner is self._tuned
        if warm and (len(gammas) == 1 or self._settled or not self.settings.warm_starts):
            return
        if warm and self.settings.gammas is None:
            gammas = tuple(round(min(max(self.gamma + step, 0.0), 1.0), 10) for step in (-WARM_STEP, 0, WARM_STEP))
        tried = sorted({0.0, *gammas})  # 0 is the yardstick of the gain, even where it is no candidate
        stand_in = learner.for_trials()
        losses = self.trial(stand_in.trial_rows(self.task), stand_in.n_folds).losses(stand_in, tried)
        first = 0 if 0 in gammas else 1
        best = first + best_of(losses[first:], learner.wary)
        if warm and losses[best].mean() > (1 - _WORTH_A_MOVE) * losses[tried.index(self.gamma)].mean():
            best = tried.index(self.gamma)  # a gamma that follows noise would keep the fills moving
        self._settled = warm and tried[best] == self.gamma and not learner.keeps_tuning
        if not warm:
            self._found.risks = np.array([tried, losses.mean(axis=1)])
        unweighted = losses[0].mean()
        self._found.gain = float(1 - losses[best].mean() / unweighted) if unweighted > 0 else 0.0
        self.gamma, self._tuned = tried[best], learner

    def weights(self, gamma: float) -> np.ndarray:
        """Each row's `odds ** gamma` times its row weight: mean 1 where the column is observed, else 0."""
        usable, weighting = self.groups.usable, self.odds.weighting if gamma else None
        if weighting is None:
            weights = usable.astype(float)
        else:
            # Measured from the top of the clipped range, so that the weights cannot overflow.
            offset = gamma * weighting.high if np.isfinite(weighting.high) else 0.0
            weights = powered(self.odds.clipped(), gamma, offset)
            weights *= usable
            mean = weights.sum() / self.n_observed
            weights /= mean
            weighting = replace(weighting, gamma=gamma, offset=offset + float(np.log(mean)))
        if self.groups.row_weights is not None:
            weights = mean_one(weights * self.groups.row_weights)
        if gamma == self.gamma:
            self._found.weighting, self._found.ess = weighting, effective_size(weights)
        return weights

    def note(self, finding: str | None) -> None:
        if finding and finding not in self._found.findings:
            self._found.findings.append(finding)

    def summary(self, changes: list[float]) -> ColumnSummary:
        found, groups, target = self._found, self.groups, self.task.target
        found.gamma, found.auc, found.changes = self.gamma, self.odds.auc, changes
        if not np.isnan(found.auc):
            sample = groups.contrast(SAMPLE_ROWS)
            weights = tempered(self.odds.clipped(groups.observed(SAMPLE_ROWS)), self.gamma)
            before, after = sample.imbalance(), sample.imbalance(weights)
            found.smd_before, found.smd_after = float(before.max()), float(after.max())
            found.imbalance = Imbalance.of(sample.features, before, after)
            found.log_weights = Histogram.of(np.log(weights)) if self.gamma else None
        values = target[groups.observed(SAMPLE_ROWS)], target[groups.missing(SAMPLE_ROWS)]
        found.values = (
            Histogram.of_levels(self.task.n_classes, *values) if self.task.n_classes else Histogram.of(*values)
        )
        if self.odds.shifted and (self.gamma == 0 or found.gain < 0):
            self.note("no gain")
        return found
