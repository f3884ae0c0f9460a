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
from ..weights.split import usable_rows
from .chain import Chain
from .conditional.clusters import Clusters
from .conditional.support import NumericScale, ObservedValues
from .consistency import StructuralMissingness
from .smc_fcs import Formula
from .survey_weights import weight_features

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
    clusters: Clusters | None  # the rows' groups and times, if the table has any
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
            clusters=None if table.timeline is None else Clusters.of_timeline(table.timeline),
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

    @property
    def identifiers(self) -> np.ndarray:
        """The columns that only name a row's group. They are never predictors."""
        featuriser = self.fitted.featuriser
        return featuriser.identifiers if featuriser else np.empty(0, dtype=int)

    @cached_property
    def weight_features(self) -> np.ndarray:
        """What the models see of the row weights, as rows x features."""
        return weight_features(self.row_weights)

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

    def is_major(self, column: int) -> bool:
        """Return whether the column has enough holes for its draws to matter. This rule is our own heuristic.

        With row weights w, draws that were all one standard deviation out would move the column's mean by
        sum(w over the holes) / sqrt(sum(w^2)) standard errors. Without weights that is n_holes / sqrt(n).
        """
        weights = self.row_weights
        return bool(weights @ self.table.holes[:, column] > _NEGLIGIBLE_SHIFT * np.sqrt(weights @ weights))
