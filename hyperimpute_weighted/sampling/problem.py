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
from .survey_weights import weight_features
from .visits import Visits

_NEGLIGIBLE_SHIFT = 0.1  # of a column's mean, in standard errors. A heuristic

_MIN_CELLS_FOR_THREADS = 50_000  # affects only the speed


@dataclass(frozen=True)
class GibbsProblem:
    """What the Gibbs sampler is asked to impute, and under which settings. The dicts are keyed by column."""

    fitted: ImputationModel
    table: Matrix  # its holes hold the point fills
    row_weights: np.ndarray  # all 1 if the user gave none
    settings: Settings
    learners: dict[int, Learner]  # one for each incomplete column
    observed_values: dict[int, ObservedValues]  # one for each incomplete numeric column
    groups: dict[str, np.ndarray]  # by the name of each grouping that the imputer's `groups` stand for
    formula: Formula | None  # the analysis that the draws must be compatible with
    tilts: dict[int, np.ndarray]  # from `delta`: a factor on each level's probability in the last sweep
    structural_missingness: StructuralMissingness | None
    draw_ranges: DrawRanges | None = None  # from `constraints`
    level_ranks: dict[int, np.ndarray] = field(default_factory=dict)  # by code, of the categories of a few numbers
    censored: dict[int, CensoredTask] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        fitted: ImputationModel,
        table: Matrix,
        *,
        row_weights: np.ndarray | None,
        settings: Settings,
        learners: dict[int, Learner],
        scales: dict[int, NumericScale],
        groups: dict[str, np.ndarray],
        structural_missingness: StructuralMissingness | None,
    ) -> "GibbsProblem":
        """Return the problem for a table with point fills, without a formula. `scales` describes its numbers."""
        if row_weights is None:
            row_weights = np.ones(len(table))
        observed_values = {
            column: ObservedValues(scale, table.values[usable_rows(table, column, row_weights), column])
            for column, scale in scales.items()
        }
        return cls(
            fitted=fitted,
            table=table,
            row_weights=row_weights,
            settings=settings,
            learners=learners,
            observed_values=observed_values,
            groups=groups,
            formula=None,
            tilts={},
            structural_missingness=structural_missingness,
        )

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
        return nest(self.table.timeline, self.groups, self.design.groups)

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
        return np.union1d(featuriser.identifiers if featuriser else [], self.design.columns).astype(int)

    @cached_property
    def weight_features(self) -> np.ndarray:
        """What the models see of the row weights, as rows x features."""
        return weight_features(self.row_weights)

    @cached_property
    def design_features(self) -> dict[str, np.ndarray]:
        """By name, the rows x features that every model sees beside its predictors."""
        by_name = {"the log of the row weights": self.weight_features, **self.design.features()}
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
        weights = self.row_weights[step.rows]
        holes = step.rows_to_impute if step.view else self.table.holes[:, step.column]
        return bool(self.row_weights[holes].sum() > _NEGLIGIBLE_SHIFT * np.sqrt(weights @ weights))
