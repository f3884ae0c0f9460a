"""The steps of a sweep: which holes each draws, and from which rows and predictors it learns to."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from ..fitting.held_out import held_out
from ..models.base import Learner, Task
from ..numerics.matrix import Matrix
from ..numerics.subsampling import mean_one, slices
from ..weights.odds import Odds, Weights, estimate_odds
from ..weights.shift import WeightingSettings
from ..weights.split import MissingnessSplit, usable_rows
from ..weights.weighting import Weighting
from .conditional.base import RegressionData
from .conditional.random_effects import Clusters
from .conditional.terms import Inputs

_FEW_LEVELS = 12
_COMMON_LEVEL = 5  # rows
_TOGETHER, _ALIKE = 0.5, 0.9
_SAMPLE = 20_000


@dataclass
class GibbsStep:
    column: int
    predictors: np.ndarray
    wanted: np.ndarray  # the rows to draw
    weights: np.ndarray  # of the rows to learn from, and 0 elsewhere
    clusters: Clusters | None = None
    time_invariant: bool = False  # the column is constant within a group, so the model's rows are the groups
    weighting: Weighting | None = None
    finding: str | None = None  # of the overlap

    def weigh(self, table: Matrix, weighting_settings: WeightingSettings, seed: int) -> None:
        """Fit the propensity of the wanted rows against those that teach."""
        if self.time_invariant or self.weights[self.wanted].any():
            return
        holes = table.holes.copy(order="F")
        holes[:, self.column] = self.weights == 0
        weights = self.weights.copy()
        weights[self.wanted] = weights[weights > 0].mean()
        blocks = None if self.clusters is None or self.clusters.times is None else self.clusters.blocks
        groups = MissingnessSplit(
            replace(table, holes=holes, blocks=blocks), self.column, self.predictors, seed, weights
        )
        odds = estimate_odds(Odds(groups, weighting_settings))
        self.weighting, self.finding = odds.weighting, odds.shift.finding if odds.shift else None

    def features(self, table: Matrix) -> tuple[np.ndarray, np.ndarray]:
        """Places in the design: those of numbers and small categories, and the common levels of large ones."""
        layout = table.layout
        many = layout.levels[self.predictors] > _FEW_LEVELS
        common = [
            layout.starts[column] + np.flatnonzero(counts[: layout.widths[column]] >= _COMMON_LEVEL)
            for column in self.predictors[many]
            for counts in [np.bincount(table.values[table.observed(column), column].astype(np.intp) + 1)[1:]]
        ]
        return layout.features(self.predictors[~many]), np.concatenate([np.empty(0, dtype=np.intp), *common])

    def data(self, table: Matrix, features: tuple[np.ndarray, np.ndarray], more: list[np.ndarray]) -> RegressionData:
        """`more` are further features of every row."""
        design, column = table.design(), self.column
        base, sparse, target = (
            np.hstack([design[:, features[0]], *more]),
            design[:, features[1]],
            table.values[:, column],
        )
        level_likelihoods = table.level_likelihoods[column][self.wanted] if column in table.level_likelihoods else None
        if not self.time_invariant:
            log_odds = self.weighting.propensity.log_odds(table) if self.weighting else None
            inputs = Inputs(base, sparse, log_odds, self.clusters)
            return RegressionData(inputs, target, self.weights, table.observed(column), self.wanted, level_likelihoods)
        assert self.clusters is not None
        clusters, values = self.clusters, np.zeros(len(self.clusters.sizes))
        values[clusters.groups[self.weights > 0]] = target[self.weights > 0]
        weights = np.bincount(clusters.groups, self.weights) / np.maximum(
            np.bincount(clusters.groups, self.weights > 0), 1
        )
        wanted, first = np.unique(clusters.groups[self.wanted], return_index=True)
        inputs = Inputs(clusters.means(base), clusters.means(sparse))
        return RegressionData(
            inputs,
            values,
            weights,
            weights > 0,
            wanted,
            None if level_likelihoods is None else level_likelihoods[first],
        )

    def units(self) -> np.ndarray:
        """The place of each wanted row among the lesson's."""
        if not self.time_invariant or self.clusters is None:
            return np.arange(len(self.wanted))
        return np.unique(self.clusters.groups[self.wanted], return_inverse=True)[1]

    def advised(self, table: Matrix, learner: Learner, rng: np.random.Generator) -> tuple["GibbsStep", np.ndarray]:
        """A flexible model's predictions as features, and this visit with only the rows for which they are held out."""
        task = Task(table, self.column, self.predictors, int(rng.integers(2**31)), "draw")
        weights = Weights(mean_one(self.weights * rng.exponential(size=len(table))))
        model, advice = learner.fit(task, weights), task.empty_predictions((len(table),))
        held, kept = held_out(task, learner, model, weights), np.zeros(len(table))
        for piece in slices(len(self.wanted), _SAMPLE):
            advice[self.wanted[piece]] = model.predict(table, self.wanted[piece])
        advice[held.rows], kept[held.rows] = held.predictions, 1
        if task.n_classes:
            advice = np.log(advice + 1e-3)
            advice = (advice[:, 1:_FEW_LEVELS] - advice[:, :1]) / 2
        return replace(self, weights=self.weights * kept), advice.reshape(len(table), -1)


def blocks(table: Matrix, columns: list[int]) -> list[list[int]]:
    """The columns, most complete first, in sets that go missing together, or sometimes do and are much alike."""
    sample = slice(None, None, 1 + len(table) // _SAMPLE)
    holes, values = table.holes[sample][:, columns].astype(float), table.values[sample][:, columns]
    both = holes.T @ holes
    either = np.maximum(np.diag(both)[:, None] + np.diag(both) - both, 1)
    seen = np.column_stack([table.observed(column)[sample] for column in columns])
    alike = pd.DataFrame(values).where(seen).corr(min_periods=5).abs().to_numpy() > _ALIKE
    tied = (both > _TOGETHER * either) | ((both > 0) & alike)
    labels, order = connected_components(tied)[1], np.argsort(np.diag(both), kind="stable")
    return [[columns[place] for place in order if labels[place] == label] for label in dict.fromkeys(labels[order])]


def split(table: Matrix, visit: GibbsStep, followers: list[int], base: np.ndarray) -> list[GibbsStep]:
    """Rows that also lack the first few `followers`, which are drawn next, get a visit of their own that ignores those.

    Columns that were drawn only from each other would hardly move. This is the monotone scheme of Rubin and Schafer
    (1990). Such a visit learns from the draws of the rows that lack fewer too, since the followers may have decided
    their holes.
    """
    lacking = np.cumprod(table.holes[visit.wanted][:, followers], axis=1) @ np.isin(followers, visit.predictors)
    unseen, visits = [column for column in followers if column in visit.predictors], []
    for count in np.unique(lacking).astype(int):
        weights, rows, fewer = visit.weights.copy(), visit.wanted[lacking == count], visit.wanted[lacking < count]
        if count and not visit.time_invariant:
            weights[fewer], weights[rows] = base[fewer], 0
        predictors = visit.predictors[~np.isin(visit.predictors, unseen[:count])]
        visits.append(replace(visit, predictors=predictors, wanted=rows, weights=weights))
    return visits


def teaching(table: Matrix, column: int, base: np.ndarray, with_draws: bool) -> np.ndarray:
    """The weights of the rows that a column's model learns from."""
    return base * (usable_rows(table, column, None) | (with_draws & table.holes[:, column]))
