"""Draw one realistic table with fitted tree donors.

1. Time-invariant columns are drawn, once for each group that has no value.
2. Each of several chains starts from a joint draw, and makes a few Gibbs sweeps with the donors held fixed.
3. Each row keeps the fills of one chain, by a balanced choice among rows that have similar holes.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...fitting.base import ImputationModel
from ...fitting.indicators import Indicators
from ...fitting.panel_imputation import KNOWN_SD, copy_within_groups
from ...numerics.matrix import Matrix
from ...numerics.subsampling import slices
from ...numerics.threads import parallel_map
from ...state import saved
from ..conditional.tree_donor_draws import DonorInputs, TreeDonors
from ..consistency import StructuralMissingness, blank_structurally_missing
from ..seeds import fingerprint
from .balancing import balanced_choice
from .design import donor_design
from .start import JointStart

# Heuristics, checked on the `outside` study.
_CHAINS = 8
_SWEEPS = 3

# Heuristics.
_PROPOSALS = 16  # draws of a cell whose levels are then weighed by something else
_POINT_FILL_WEIGHT = 1e-6  # against a proposal's 1, for the rows whose follow-up answers rule out every proposal
_LEAST_FEATURE_SD = 0.1  # so that a rare level does not dominate the balance

# Sizes that bound the time and the memory.
_BALANCED_ROWS = 1024
_BATCH_CELLS = 1 << 22
_THREADED_HOLES = 20_000


class Imputand(NamedTuple):
    """A table to be drawn, with what its point model says of it."""

    table: Matrix  # with the point fills in its holes
    conditional_sds: dict[int, np.ndarray]  # in each column's holes, as `ImputationModel.fill` returns them
    model: ImputationModel
    structural_missingness: StructuralMissingness | None


@saved("column-donors")
@dataclass
class ColumnDonors:
    """One column's donors. At least one of the two kinds is there."""

    predictors: np.ndarray  # columns
    plain: TreeDonors | None  # they see only the rest of the row
    informed: TreeDonors | None = None  # they also see the point fill
    # The informed donors never saw the point model go without these columns, so a row that lacks one gets plain ones.
    relied_on: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=int))

    def values(self) -> np.ndarray:
        """Return the values of all the donors."""
        return np.concatenate([donors.values for donors in (self.plain, self.informed) if donors])

    def draw(
        self, chain: Matrix, imputand: Imputand, column: int, rows: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Return a draw for each of these rows, which may repeat, given their present values in the chain."""
        table = imputand.table
        sds = imputand.conditional_sds.get(column)
        scales = None
        if sds is not None and self.informed and self.informed.scales is not None:
            scales = sds[np.searchsorted(np.flatnonzero(table.holes[:, column]), rows)]
        is_informed = np.zeros(len(rows), dtype=bool)
        if self.informed:
            is_informed = ~table.holes[np.ix_(rows, self.relied_on)].any(axis=1)

        draws = np.empty(len(rows))
        for donors, is_served in ((self.plain, ~is_informed), (self.informed, is_informed)):
            served = np.flatnonzero(is_served)
            for batch in slices(len(served), max(1, _BATCH_CELLS // table.layout.width)):
                assert donors is not None
                part = served[batch]
                design = donor_design(chain, rows[part], self.predictors)
                inputs = DonorInputs(design, table.values[rows[part], column], None if scales is None else scales[part])
                draws[part] = donors.draw(inputs, rng)
        return draws


@saved("table-sampler")
@dataclass
class TableSampler:
    """All that `strategy="sample"` keeps."""

    columns: dict[int, ColumnDonors]
    start: JointStart | None  # None in a series, whose point fills know more than a start from the row alone
    feature_sds: np.ndarray  # of the design. Distances between rows are in these units
    seed: int
    # By numeric column, its distinct observed values less its origin, in its own units. Fills are written as these.
    exact_values: dict[int, np.ndarray] = field(default_factory=dict)

    def transform(self, imputand: Imputand) -> list[np.ndarray]:
        """Replace the point fills by draws, in place. Return every chain's draws for the holes, column after column."""
        table = imputand.table
        if not table.holes.any():
            return []
        seed = [self.seed, fingerprint(table)]
        rng = np.random.default_rng(seed)
        first = self.with_invariant_columns(imputand, rng)

        def run(chain_index: int) -> np.ndarray:
            chain = self.run_chain(first, imputand, np.random.default_rng([*seed, 1 + chain_index]))
            return chain.values.T[table.holes.T]

        chains = parallel_map(run, range(_CHAINS), worthwhile=table.holes.sum() > _THREADED_HOLES)
        if table.timeline is None or table.timeline.lookahead:
            self._keep_balanced(table, chains, rng)
        else:  # balancing would let later rows steer a fill
            table.values.T[table.holes.T] = chains[0]
        return chains

    def with_invariant_columns(self, imputand: Imputand, rng: np.random.Generator) -> Matrix:
        """Return a copy of the table whose time-invariant columns are drawn, and no longer count as holes."""
        table, model = imputand.table, imputand.model
        drawn = replace(table, values=table.values.copy(order="F"))
        columns = [column for column in model.time_invariant_columns() if table.holes[:, column].any()]
        if not columns or table.timeline is None or model.featuriser is None:
            return drawn
        holes = table.holes.copy(order="F")
        for column in columns:
            rows = np.flatnonzero(table.holes[:, column])
            unknown = rows[imputand.conditional_sds[column] > 2 * KNOWN_SD]
            drawn.values[unknown, column] = self._draw_column(drawn, imputand, column, unknown, rng)
            copy_within_groups(drawn, model.featuriser.featurisers[column], rows)
            holes[:, column] = False
        return replace(drawn, holes=holes)

    def run_chain(self, first: Matrix, imputand: Imputand, rng: np.random.Generator) -> Matrix:
        """Return a copy of `first` with independent draws in its holes."""
        chain = replace(first, values=first.values.copy(order="F"))
        if self.start:
            self.start.draw(chain, rng)
        draws: dict[int, np.ndarray] = {}
        has_co_missing = (chain.holes.sum(axis=1) > 1).any()
        for _ in range(_SWEEPS if has_co_missing else 1):
            for column in np.flatnonzero(chain.holes.any(axis=0)).tolist():
                self.step(chain, imputand, column, draws, rng)
        for column, drawn in draws.items():  # the table's rules take out those that do not apply
            chain.values[chain.holes[:, column], column] = drawn
        return chain

    def step(
        self, chain: Matrix, imputand: Imputand, column: int, draws: dict[int, np.ndarray], rng: np.random.Generator
    ) -> None:
        """Draw one column's holes anew, in place. `draws` has each column's latest, also where it does not apply."""
        indicators = indicators_of(imputand.model, column)
        if indicators is None:
            rows = np.flatnonzero(chain.holes[:, column])
            draws[column] = chain.values[rows, column] = self._draw_column(chain, imputand, column, rows, rng)
        else:
            incomplete = [member for member in indicators.columns.tolist() if chain.holes[:, member].any()]
            if column != incomplete[-1]:  # the whole set is drawn at once
                return
            self._draw_indicators(chain, imputand, indicators, rng)
            draws |= {member: chain.values[chain.holes[:, member], member] for member in incomplete}
        if imputand.structural_missingness:
            all_drawn = replace(chain, holes=np.zeros_like(chain.holes))
            blank_structurally_missing(chain, all_drawn, draws, imputand.structural_missingness)

    def _draw_column(
        self, chain: Matrix, imputand: Imputand, column: int, rows: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Return draws within the column's limits. A filter question's are resampled by its follow-ups' likelihood."""
        table = imputand.table
        point_fills = table.values[rows, column]
        if column not in self.columns or not len(rows):
            return point_fills
        if column not in table.level_likelihoods:
            draws = self.columns[column].draw(chain, imputand, column, rows, rng)
            return np.clip(draws, *table.limits(column, rows, imputand.model.limits[column]))
        proposals = np.column_stack([self._proposals(chain, imputand, column, rows, rng), point_fills])
        likelihoods = table.level_likelihoods[column]
        codes = np.minimum(proposals.astype(np.intp), likelihoods.shape[1] - 1)
        weights = likelihoods[rows[:, None], codes].astype(float)
        weights[:, -1] *= _POINT_FILL_WEIGHT
        return proposals[np.arange(len(rows)), _draw_index(weights, rng)]

    def _proposals(
        self, chain: Matrix, imputand: Imputand, column: int, rows: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Return several independent draws for each row, as rows x draws."""
        draws = self.columns[column].draw(chain, imputand, column, np.repeat(rows, _PROPOSALS), rng)
        return draws.reshape(len(rows), _PROPOSALS)

    def _draw_indicators(
        self, chain: Matrix, imputand: Imputand, indicators: Indicators, rng: np.random.Generator
    ) -> None:
        """Draw which of a one-hot category's missing indicators is on, if any.

        An indicator's donors are rows in which it could be on, and do not see the others. So a level's probability is
        the share of its proposals that are on, and the levels that a row's observed cells rule out get none.
        """
        rows = np.flatnonzero(chain.holes[:, indicators.columns].any(axis=1))
        holes = chain.holes[np.ix_(rows, indicators.columns)]
        shares = np.zeros(holes.shape)
        for index, column in enumerate(indicators.columns.tolist()):
            shares[:, index] = (self._proposals(chain, imputand, column, rows, rng) == indicators.on[index]).mean(
                axis=1
            )
        share_of_none = np.zeros(len(rows)) if indicators.exhaustive else np.maximum(1 - shares.sum(axis=1), 0)
        chosen = _draw_index(np.column_stack([(shares + _POINT_FILL_WEIGHT) * holes, share_of_none]), rng)
        certain = {
            column: np.eye(2)[np.where(chosen == index, on, 1 - on)[holes[:, index]]]
            for index, (column, on) in enumerate(zip(indicators.columns.tolist(), indicators.on, strict=True))
        }
        indicators.settle(chain, rows, certain)

    def _keep_balanced(self, table: Matrix, chains: list[np.ndarray], rng: np.random.Generator) -> None:
        """Write into each row's holes the draws of the chain that the balanced choice gives it."""
        hole_numbers = np.zeros(table.holes.shape, dtype=np.min_scalar_type(len(chains[0])), order="F")
        hole_numbers.T[table.holes.T] = np.arange(len(chains[0]))
        rows = rng.permutation(np.flatnonzero(table.holes.any(axis=1)))
        rows = rows[
            np.lexsort(np.packbits(table.holes[rows], axis=1).T)
        ]  # rows with like holes balance each other best
        blocks = np.array_split(rows, -(-len(rows) // _BALANCED_ROWS))

        def keep(block_and_rng: tuple[np.ndarray, np.random.Generator]) -> None:
            block, block_rng = block_and_rng
            part = table.take(block)
            candidates = np.array([np.where(part.holes, draws[hole_numbers[block]], part.values) for draws in chains])
            designs = np.array([replace(part, values=values).design() / self.feature_sds for values in candidates])
            table.values[block] = candidates[balanced_choice(designs, block_rng), np.arange(len(block))]

        rngs = [np.random.default_rng(seed) for seed in rng.integers(2**63, size=len(blocks))]
        parallel_map(keep, list(zip(blocks, rngs, strict=True)))


def feature_sds(design: np.ndarray) -> np.ndarray:
    """Return the units in which the balance measures the features of a design."""
    return np.maximum(design.std(axis=0), _LEAST_FEATURE_SD)


def indicators_of(model: ImputationModel, column: int) -> Indicators | None:
    """Return the one-hot set that the column belongs to, if any."""
    return next((indicators for indicators in model.indicators if column in indicators.columns), None)


def _draw_index(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return an index for each row of weights, with probabilities in proportion to them."""
    cumulative = np.cumsum(weights, axis=1)
    return (cumulative > rng.random((len(weights), 1)) * cumulative[:, -1:]).argmax(axis=1)
