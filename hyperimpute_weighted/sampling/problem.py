"""The input of the chained-equations sampler: the incomplete table, and all that stays fixed while the chains run."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..fitting.base import ImputationModel
from ..fitting.censored.regression import CensoredTask
from ..fitting.settings import Settings
from ..models.base import Learner
from ..numerics.matrix import Matrix
from ..table.constraints.draws import DrawRanges
from ..table.formula_design import StudyDesign
from ..weights.split import usable_rows
from .chain import Chain
from .conditional.clusters import Clusters
from .conditional.support import NumericScale, ObservedValues
from .consistency import StructuralMissingness
from .nesting import name_in, nest
from .smc_fcs import Formula
from .steps import GibbsStep
from .survey_weights import WEIGHT_FEATURE, weight_features
from .visits import Visits

_NEGLIGIBLE_SHIFT = 0.1  # of a column's mean, in standard errors. A heuristic

_MIN_CELLS_FOR_THREADS = 50_000  # affects only the speed


@dataclass(frozen=True)
class GibbsProblem:
    """What the Gibbs sampler is asked to impute, and under which settings. The dicts are keyed by column."""

    fitted: ImputationModel
    table: Matrix  # its holes hold the point fills
    names: list[str]  # of the columns, for the record of the draws
    row_weights: np.ndarray  # all 1 if the user gave none
    settings: Settings
    learners: dict[int, Learner]  # one for each incomplete column
    groups: dict[str, np.ndarray]  # by the name of each grouping that the imputer's `groups` stand for
    structural_missingness: StructuralMissingness | None
    sweeps: int | None = None  # a fixed number, in place of the sampler's rule
    draw_ranges: DrawRanges | None = None  # from `constraints`

    # Donors need none of the rest.
    observed_values: dict[int, ObservedValues] = field(default_factory=dict)  # of each incomplete numeric column
    formula: Formula | None = None  # the analysis that the draws must be compatible with
    tilts: dict[int, np.ndarray] = field(default_factory=dict)  # from `delta`, rows x levels, for the last sweep
    level_ranks: dict[int, np.ndarray] = field(default_factory=dict)  # by code, of the categories with an order
    censored: dict[int, CensoredTask] = field(default_factory=dict)
    models: dict[int, str] = field(default_factory=dict)  # the names of those that are fixed in advance
    unused_columns: list[int] = field(default_factory=list)  # they are no predictors

    @property
    def outcomes(self) -> list[int]:
        """The columns on the left of the formula, if there is one."""
        return self.formula.outcomes if self.formula else []

    @property
    def covariates(self) -> list[int]:
        """The columns on the right of the formula, if there is one."""
        return self.formula.covariates if self.formula else []

    @cached_property
    def design(self) -> StudyDesign:
        """The formula's random effects, strata and times of entry."""
        return self.formula.design if self.formula else StudyDesign()

    @cached_property
    def clusters(self) -> Clusters | None:
        """The rows' groups and times, if the table or the formula has any."""
        return nest(self.table, self.groups, self.design.groups)

    @cached_property
    def visits(self) -> Visits | None:
        """The few visits that the subjects share, exactly or roughly, if they do."""
        return Visits.of(self.clusters) or Visits.by_position(self.clusters)

    @cached_property
    def slope_terms(self) -> dict[str, np.ndarray]:
        """By the name of a grouping of `clusters`, the indices of the formula's terms with random slopes."""
        slope_terms: dict[str, np.ndarray] = {}
        for written_name, indices in self.design.slope_terms.items():
            assert self.clusters is not None
            name = name_in(self.clusters, self.design.groups[written_name])
            slope_terms[name] = np.union1d(slope_terms.get(name, indices), indices)
        return slope_terms

    @property
    def identifiers(self) -> np.ndarray:
        """The columns that only name a row's group, or its time of entry. They are never predictors."""
        featuriser = self.fitted.featuriser
        return np.union1d(
            featuriser.identifiers if featuriser else [], [*self.design.columns, *self.unused_columns]
        ).astype(int)

    @cached_property
    def weight_features(self) -> np.ndarray:
        """What the models see of the row weights, as rows x features."""
        return weight_features(self.row_weights)

    @cached_property
    def design_features(self) -> dict[str, np.ndarray]:
        """By name, the rows x features that every model sees beside its predictors. The weights come first."""
        by_name = {WEIGHT_FEATURE: self.weight_features, **self.design.features()}
        return {name: features for name, features in by_name.items() if features.size}

    @property
    def is_worth_threads(self) -> bool:
        """Whether a step on this table takes longer than handing it to a thread."""
        return self.table.values.size > _MIN_CELLS_FOR_THREADS

    def start_chain(self, number: int, seed: np.random.SeedSequence) -> Chain:
        """Return a chain at the point fills. They are rounded, so that counts start as whole numbers."""
        table = replace(self.table, values=self.table.values.copy(order="F"))
        for column, observed_values in self.observed_values.items():
            holes = table.holes[:, column]
            table.values[holes, column] = observed_values.rounded(table.values[holes, column])
        draws = {column: table.values[table.holes[:, column], column] for column in self.learners}
        return Chain(number, table, np.random.default_rng(seed), draws)

    def is_major(self, step: GibbsStep) -> bool:
        """Return whether the step's column has enough holes for its draws to matter. This rule is our own heuristic.

        With row weights w, draws that were all one standard deviation out would move the column's mean by
        sum(w over the holes) / sqrt(sum(w^2)) standard errors. Without weights that is n_holes / sqrt(n). A step for
        one visit is judged by the holes that it draws, and by that visit's rows.
        """
        if step.view is None:
            return self.has_many_holes(step.column)
        return self._are_many(step.rows_to_impute, self.row_weights[step.rows])

    def has_many_holes(self, column: int) -> bool:
        """Do as `is_major` does for a whole column."""
        return self._are_many(self.table.holes[:, column], self.row_weights)

    def _are_many(self, holes: np.ndarray, weights: np.ndarray) -> bool:
        return bool(self.row_weights[holes].sum() > _NEGLIGIBLE_SHIFT * np.sqrt(weights @ weights))


def observed_values_of(
    table: Matrix, row_weights: np.ndarray | None, scales: dict[int, NumericScale]
) -> dict[int, ObservedValues]:
    """Return the observed values of each column that has a scale, in the rows that have a weight."""
    return {
        column: ObservedValues(scale, table.values[usable_rows(table, column, row_weights), column])
        for column, scale in scales.items()
    }
