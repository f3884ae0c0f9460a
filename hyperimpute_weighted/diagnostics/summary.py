"""What is kept for the diagnostics and plots. Only an excerpt and the held-out pairs hold cells of the table."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ..fitting.column_fit import ColumnFit
from ..numerics.matrix import Matrix
from ..numerics.quantiles import quantiles
from ..numerics.subsampling import subsample
from ..state import saved
from ..weights.odds import PROPENSITY_ROWS
from ..weights.split import MissingnessSplit
from ..weights.weighting import Weighting, tempered
from .excerpt import Excerpt

_BINS = 30
_SHOWN = 12  # features, levels or patterns
_PATTERN_CELLS = 2_000_000


@saved("histogram")
@dataclass
class Histogram:
    """The distributions of several groups of values, over the same bins."""

    edges: np.ndarray
    shares: np.ndarray  # a row for each group

    @classmethod
    def of(cls, *groups: np.ndarray) -> "Histogram":
        """The end bins take in each group's furthest half percent, so that an outlier cannot flatten the rest."""
        ends = np.array([quantiles(group, [0.005, 0.995]) for group in groups if len(group)])
        low, high = ends.min(), ends.max()
        edges = np.linspace(low, high, _BINS + 1) if high - low > 1e-9 else low + np.linspace(-0.5, 0.5, 2)
        return cls._counted(edges, groups)

    @classmethod
    def of_levels(cls, n_levels: int, *groups: np.ndarray) -> "Histogram":
        """A bin for each common level. The last one takes in the rest."""
        return cls._counted(np.arange(min(n_levels, _SHOWN) + 1) - 0.5, groups)

    @classmethod
    def _counted(cls, edges: np.ndarray, groups: tuple[np.ndarray, ...]) -> "Histogram":
        bins = [edges[1:-1].searchsorted(group, side="right") for group in groups]
        return cls(edges, np.array([np.bincount(ones, minlength=len(edges) - 1) / max(len(ones), 1) for ones in bins]))


@dataclass
class DrawSummary:
    """The draws of one column in the latest call of `impute_multiple`. They are not saved."""

    MAX_TABLES: ClassVar[int] = 20  # that are shown

    traces: np.ndarray  # sweeps x chains x figures, of which two are shown: mean and SD, or two levels' shares
    values: Histogram  # the observed ones, and then the draws of each of the first tables

    @classmethod
    def of(cls, tables: list[Matrix], column: int, traces: np.ndarray) -> "DrawSummary":
        first, levels = tables[0], int(tables[0].layout.levels[column])
        groups = [first.values[first.observed(column), column]]
        groups += [table.values[table.holes[:, column], column] for table in tables]
        return cls(
            traces[:, : cls.MAX_TABLES], Histogram.of_levels(levels, *groups) if levels else Histogram.of(*groups)
        )


@saved("imbalance")
@dataclass
class Imbalance:
    """Standardised mean differences of the features that differ most, without and with the weights."""

    features: np.ndarray
    before: np.ndarray
    after: np.ndarray

    @classmethod
    def of(cls, features: np.ndarray, before: np.ndarray, after: np.ndarray) -> "Imbalance":
        shown = np.argsort(-np.maximum(before, after), kind="stable")[:_SHOWN]
        return cls(features[shown], before[shown], after[shown])


@saved("patterns")
@dataclass
class Patterns:
    """The commonest combinations of holes in a row."""

    n_rows: int
    columns: np.ndarray  # the incomplete ones
    holes: np.ndarray  # patterns x columns
    shares: np.ndarray

    @classmethod
    def of(cls, table: Matrix, columns: list[int]) -> "Patterns":
        if not columns:
            return cls(len(table), np.empty(0, dtype=int), np.empty((1, 0), dtype=bool), np.ones(1))
        limit = min(20_000, _PATTERN_CELLS // len(columns))
        rows = subsample(np.arange(len(table)), limit, np.random.default_rng(0))
        cells = np.column_stack([table.missing(column)[rows] for column in columns])
        holes, counts = commonest_patterns(cells, _SHOWN)
        return cls(len(table), np.array(columns), holes, counts / len(rows))


def commonest_patterns(holes: np.ndarray, limit: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the commonest distinct rows of a mask of rows x columns, and their counts."""
    packed = np.ascontiguousarray(np.packbits(holes, axis=1))
    n_bytes = packed.shape[1]
    if n_bytes > 8:
        keys = packed.view(f"V{n_bytes}").ravel()
    else:
        keys = packed.astype(np.uint64) @ (np.uint64(256) ** np.arange(n_bytes, dtype=np.uint64)[::-1])  # sorts faster
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    shown = np.argsort(-counts, kind="stable")[:limit]
    return holes[first[shown]], counts[shown]


@saved("column-summary")
@dataclass
class ColumnSummary:
    """One column's row of `diagnostics()`, and what its plots need."""

    missing: float
    gamma: float = 0.0
    auc: float = np.nan
    ess: float = np.nan
    gain: float = np.nan
    smd_before: float = np.nan
    smd_after: float = np.nan
    findings: list[str] = field(default_factory=list)  # keys of `diagnostics.table.NOTES`
    weighting: Weighting | None = None  # None where every weight is 1
    imbalance: Imbalance | None = None
    log_weights: Histogram | None = None
    risks: np.ndarray | None = None  # the grid of gammas, over their cross-validated risks
    values: Histogram | None = None  # observed, then filled
    changes: list[float] = field(default_factory=list)  # by sweep: the fills' median move, or the share that flipped
    error: float = np.nan  # expected of the fills: an RMSE in the column's units, or an error rate
    baseline_error: float = np.nan  # of the mean or the mode
    excerpt: Excerpt | None = None
    outliers: str = ""  # the first few, in words
    mae: float = np.nan  # the expected mean absolute error of a number's fills
    baseline_mae: float = np.nan  # of the median
    is_drawn: bool = False  # whether the fills are draws. The baseline is then a random observed value
    held_out_pairs: np.ndarray | None = None  # of a number, 2 x rows: some held-out values, and their point fills
    confusion: np.ndarray | None = None  # of a category, true x filled levels: the shares of the held-out rows
    absolute_shares: tuple[float, float] = (np.nan, np.nan)  # of a periodic column: each MAE over its RMSE

    @property
    def is_shifted(self) -> bool:
        """Whether a propensity model told the missing rows from the observed ones, or the rows were weighted anyway."""
        return self.auc >= 0 and (self.gamma > 0 or "no shift" not in self.findings)

    @property
    def has_risk_curve(self) -> bool:
        """Whether `risks` chose gamma. The saved formats 1 and 2 kept the first curve, which need not be that one."""
        if self.risks is None:
            return False
        gammas, risks = self.risks
        return bool(np.isclose(risks[gammas == self.gamma], (1 - self.gain) * risks[0]).any())

    @classmethod
    def before_fit(cls, split: MissingnessSplit) -> "ColumnSummary":
        """Return what is known of a column before any model is fitted to it."""
        missing = split.table.n_missing(split.column) / len(split.table)
        return cls(missing, ess=float(split.n_observed))

    @classmethod
    def of(cls, fit: ColumnFit) -> "ColumnSummary":
        """Return what the weights were in one fit of a column, and what they did."""
        training_set, tempering = fit.training_set, fit.tempering
        summary = cls.before_fit(training_set.split)
        summary.gamma, summary.gain, summary.risks = tempering.gamma, tempering.gain, tempering.risks
        # The fit may have had only a sample of the observed rows.
        summary.ess = fit.weights.effective_rows * training_set.split.n_observed / training_set.odds.split.n_observed
        summary.weighting = fit.weights.weighting

        odds = training_set.propensity_odds
        if odds.shift and odds.shift.finding:
            summary.findings.append(odds.shift.finding)
        if odds.shifted and (tempering.gamma == 0 or tempering.gain < 0):
            summary.findings.append("no gain")
        if odds.shift and odds.shift.estimator:
            sample = odds.split.propensity_sample(PROPENSITY_ROWS)
            weights = tempered(odds.clipped(odds.split.observed(PROPENSITY_ROWS)), tempering.gamma)
            before, after = sample.imbalance(), sample.imbalance(weights)
            summary.auc = odds.shift.auc
            summary.smd_before, summary.smd_after = float(before.max()), float(after.max())
            summary.imbalance = Imbalance.of(sample.features, before, after)
            summary.log_weights = Histogram.of(np.log(weights)) if tempering.gamma else None
        return summary

    def record_fills(self, split: MissingnessSplit, changes: list[float], candidate_failed: bool) -> None:
        """Add what is known once the table is filled."""
        self.record_values(split)
        self.changes = changes
        if split.constant is not None:
            self.findings.append("constant")
        if candidate_failed:
            self.findings.append("candidate failed")

    def record_values(self, split: MissingnessSplit) -> None:
        """Keep the distributions of the observed values and of the fills."""
        cells, n_levels = split.table.values[:, split.column], split.table.layout.levels[split.column]
        holes = split.missing(PROPENSITY_ROWS)
        observed, filled = (
            cells[split.observed(PROPENSITY_ROWS)],
            cells[holes[split.table.missing(split.column)[holes]]],
        )
        self.values = Histogram.of_levels(n_levels, observed, filled) if n_levels else Histogram.of(observed, filled)
