"""One step of a Gibbs sweep: the regression of an incomplete column on the others, as a chain has imputed them.

A step names the holes to draw, the training rows and the predictors, and builds from a chain the data that its
conditional model is given. Beside the predictors, that data may hold:

- the log odds of the column being missing, for a penalised spline of the propensity (Little and An, 2004);
- the study's design: the row weights (`survey_weights.py`), and a Cox model's strata and times of entry;
- the terms of the analysis formula, if the column is its outcome;
- the subject's other visits, if the step is for one visit (`visit_steps.py`).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..numerics.matrix import Matrix
from ..weights.odds import Odds, estimate_odds
from ..weights.shift import WeightingSettings
from ..weights.split import MissingnessSplit
from ..weights.weighting import Weighting
from .chain import Chain
from .conditional.base import RegressionData
from .conditional.clusters import Clusters
from .conditional.screening import informative
from .conditional.terms import Predictors
from .survey_weights import WEIGHT_FEATURE
from .visits import WideView

# How categories become features. These are heuristics.
FEW_LEVELS = 12  # a category with more counts as large
_MIN_LEVEL_ROWS = 5  # the observed rows that a large category's level needs to get an indicator


class StepFeatures(NamedTuple):
    """The features of the one-hot design that a step's model sees."""

    base: np.ndarray  # those of numeric columns and small categories
    sparse: np.ndarray  # the indicators of the common levels of large categories
    terms: np.ndarray  # not of the design: the indices of the formula's terms, which its outcome sees
    history: tuple[int, ...] = ()  # the indices in `base` of the column's other visits


@dataclass(frozen=True)
class GibbsStep:
    """The draw of some or all of one column's holes."""

    column: int
    predictors: np.ndarray  # columns
    rows_to_impute: np.ndarray  # sorted
    weights: np.ndarray  # for each row of the table: its row weight if it is a training row, and otherwise 0
    design_features: dict[str, np.ndarray]  # by name, rows x features that are predictors too
    clusters: Clusters | None  # the groups and times of the model's random effects
    slope_terms: dict[str, np.ndarray]  # by grouping, the indices of the formula's terms with random slopes
    time_invariant: bool  # the column is constant within an innermost group, so the model has one row for each group
    is_covariate: bool  # of the analysis formula
    is_outcome: bool  # of the analysis formula
    view: WideView | None = None  # of the one visit that the step is for. `clusters` are then those of its rows
    weighting: Weighting | None = None  # holds the propensity model, if the step has one
    poor_overlap: bool = False  # the propensity nearly or wholly separates the rows to impute from the training rows

    @property
    def trains_on_its_draws(self) -> bool:
        """Whether any of the rows to impute is also a training row."""
        return bool(self.weights[self.rows_to_impute].any())

    @property
    def rows(self) -> np.ndarray | slice:
        """The rows of the table that the step's regression has."""
        return self.view.rows if self.view else slice(None)

    @cached_property
    def _places_to_impute(self) -> np.ndarray:
        """Where the rows to impute are among `rows`."""
        return np.searchsorted(self.view.rows, self.rows_to_impute) if self.view else self.rows_to_impute

    @property
    def _seen_columns(self) -> np.ndarray:
        """The predictors, as columns of what `_seen` returns."""
        return np.append(self.predictors, self.view.further_columns) if self.view else self.predictors

    def _seen(self, table: Matrix) -> Matrix:
        return self.view.matrix(table) if self.view else table

    def reads(self, cells: np.ndarray) -> bool:
        """Return whether the step's draws depend on any of the cells in a mask of the table's shape."""
        seen = self.view.cells_of(cells) if self.view else cells
        is_training_row = self.weights[self.rows] > 0
        has_any = seen[:, self._seen_columns].sum(axis=1) > 0
        return bool((has_any | seen[:, self.column])[is_training_row].any() or has_any[self._places_to_impute].any())

    def with_propensity(self, table: Matrix, weighting_settings: WeightingSettings, seed: int) -> "GibbsStep":
        """Return the step with a propensity model of being a row to impute rather than a training row.

        A step that trains on its draws, or on groups, is returned as it is.
        """
        if self.time_invariant or self.trains_on_its_draws:
            return self
        # The split takes the training rows for observed, and the other rows that have a weight for missing.
        table, weights = self._seen(table), self.weights[self.rows].copy()
        holes = table.holes.copy(order="F")
        holes[:, self.column] = weights == 0
        weights[self._places_to_impute] = weights[weights > 0].mean()
        blocks = None
        if self.clusters is not None and self.clusters.times is not None:
            blocks = self.clusters.blocks
        relabelled = replace(table, holes=holes, blocks=blocks)
        split = MissingnessSplit(relabelled, self.column, self._seen_columns, seed, weights)

        odds = estimate_odds(Odds(split, weighting_settings))
        poor_overlap = odds.shift is not None and odds.shift.finding in ("poor overlap", "no overlap")
        return replace(self, weighting=odds.weighting, poor_overlap=poor_overlap)

    def features(self, chain: Chain) -> StepFeatures:
        """Return the predictors' features in the design, without the rare levels of large categories.

        A visit has few rows, in which many features are constant or repeat others. Its step leaves those out.
        """
        table, predictors = self._seen(chain.table), self._seen_columns
        layout = table.layout
        is_large = layout.levels[predictors] > FEW_LEVELS
        sparse = [np.empty(0, dtype=np.intp)]
        for column in predictors[is_large]:
            codes = table.values[table.observed(column), column].astype(np.intp)
            counts = np.bincount(codes[codes >= 0])[: layout.widths[column]]  # other codes have no indicator
            sparse.append(layout.starts[column] + np.flatnonzero(counts >= _MIN_LEVEL_ROWS))
        base = layout.features(predictors[~is_large])
        terms = np.arange(chain.terms.shape[1] if self.is_outcome and chain.terms is not None else 0)
        history: tuple[int, ...] = ()
        if self.view:
            is_kept = informative(np.hstack([table.design(features=base), self._terms(chain, terms)]))
            base, terms = base[is_kept[: len(base)]], terms[is_kept[len(base) :]]
            its_visits = self.view.further_columns[self.view.columns == self.column]
            history = tuple(np.flatnonzero(np.isin(layout.column_of_feature[base], its_visits)).tolist())
        return StepFeatures(base, np.concatenate(sparse), terms, history)

    def feature_names(
        self, features: StepFeatures, table: Matrix, names: list[str], term_names: list[str]
    ) -> list[str]:
        """Return a name for each feature of `Predictors.base`, given those of the table's columns and the terms."""
        layout = self.view.layout if self.view else table.layout
        names = names + (self.view.further_names(names) if self.view else [])
        of_design = [name for name, by_row in self.design_features.items() for _ in by_row.T]
        of_columns = [names[column] for column in layout.column_of_feature[features.base]]
        return of_columns + of_design + [term_names[index] for index in features.terms]

    def _terms(self, chain: Chain, indices: np.ndarray) -> np.ndarray:
        """Return some of the formula's terms in the step's rows, with 0 where one has no value."""
        if chain.terms is None or not len(indices):
            return np.empty((len(self.weights[self.rows]), 0))
        return np.nan_to_num(chain.terms[self.rows][:, indices])

    def regression_data(self, chain: Chain, features: StepFeatures) -> RegressionData:
        """Return the data of the step's regression, from the chain's current table."""
        table, column, rows = chain.table, self.column, self.rows
        seen = self._seen(table)

        base, sparse = seen.design(features=features.base), seen.design(features=features.sparse)
        if self.design_features or len(features.terms):
            design_features = (by_row[rows] for by_row in self.design_features.values())
            base = np.hstack([base, *design_features, self._terms(chain, features.terms)])
        clusters = self.clusters
        if clusters and self.is_outcome and chain.terms is not None:
            clusters = clusters.with_term_slopes(chain.terms[rows], self.slope_terms)

        weights = self.weights
        if column in chain.structurally_missing:  # a draw that does not apply is no training row
            weights = weights * ~(chain.structurally_missing[column] & table.holes[:, column])
        level_likelihoods = None
        if column in table.level_likelihoods:
            level_likelihoods = table.level_likelihoods[column][self.rows_to_impute]

        target = seen.values[:, column]
        if self.time_invariant:
            return self._group_data(base, sparse, target, weights, level_likelihoods)
        log_odds = self.weighting.propensity.log_odds(seen) if self.weighting else None
        weight_feature = len(features.base) if WEIGHT_FEATURE in self.design_features else None
        inputs = Predictors(base, sparse, log_odds, clusters, history=features.history, weight_feature=weight_feature)
        is_known = table.observed(column)[rows]
        return RegressionData(inputs, target, weights[rows], is_known, self._places_to_impute, level_likelihoods)

    def units(self) -> np.ndarray:
        """Return, for each row to impute, the index of its value in a draw from the conditional model.

        The unit of a draw is the row, or the group if the column is time-invariant.
        """
        if not self.time_invariant or self.clusters is None:
            return np.arange(len(self.rows_to_impute))
        _, units = np.unique(self.clusters.groups[self.rows_to_impute], return_inverse=True)
        return units

    def _group_data(
        self,
        base: np.ndarray,
        sparse: np.ndarray,
        target: np.ndarray,
        weights: np.ndarray,
        level_likelihoods: np.ndarray | None,
    ) -> RegressionData:
        """Return the regression data with a row for each group: its value, its mean features and its mean weight."""
        clusters = self.clusters
        assert clusters is not None
        is_training_row = weights > 0
        group_target = np.zeros(len(clusters.sizes))
        group_target[clusters.groups[is_training_row]] = target[is_training_row]
        n_training_rows = np.bincount(clusters.groups, is_training_row)
        group_weights = np.bincount(clusters.groups, weights) / np.maximum(n_training_rows, 1)

        groups_to_impute, first_rows = np.unique(clusters.groups[self.rows_to_impute], return_index=True)
        group_likelihoods = None if level_likelihoods is None else level_likelihoods[first_rows]
        inputs = Predictors(
            clusters.means(base), clusters.means(sparse), None, clusters.outer_clusters(clusters.first_rows)
        )
        is_known = group_weights > 0
        return RegressionData(inputs, group_target, group_weights, is_known, groups_to_impute, group_likelihoods)
