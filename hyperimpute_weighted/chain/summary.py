"""What is kept for the diagnostics and plots. None of it is a row of the table or a row's weight."""

from dataclasses import dataclass, field

import numpy as np

from ..numerics.sampling import subsample
from ..state import saved
from ..weights.weighting import Weighting

_BINS = 30
_SHOWN = 12  # features, levels or patterns
_PATTERN_CELLS = 2_000_000


@saved("histogram")
@dataclass
class Histogram:
    edges: np.ndarray
    shares: np.ndarray  # a row for each group

    @classmethod
    def of(cls, *groups: np.ndarray) -> "Histogram":
        """The end bins take in each group's furthest half percent, so that an outlier cannot flatten the rest."""
        ends = np.array([np.quantile(group, [0.005, 0.995]) for group in groups if len(group)])
        low, high = ends.min(), ends.max()
        edges = np.linspace(low, high, _BINS + 1) if high - low > 1e-9 else low + np.linspace(-0.5, 0.5, 2)
        return cls._counted(edges, groups)

    @classmethod
    def of_levels(cls, n_levels: int, *groups: np.ndarray) -> "Histogram":
        """A bin for each common level. The last one takes in the rest."""
        return cls._counted(np.arange(min(n_levels, _SHOWN) + 1) - 0.5, groups)

    @classmethod
    def _counted(cls, edges: np.ndarray, groups: tuple[np.ndarray, ...]) -> "Histogram":
        counts = [np.histogram(np.clip(group, edges[0], edges[-1]), edges)[0] / max(len(group), 1) for group in groups]
        return cls(edges, np.array(counts))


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
    def of(cls, holes: np.ndarray, columns: list[int]) -> "Patterns":
        if not columns:
            return cls(len(holes), np.empty(0, dtype=int), np.empty((1, 0), dtype=bool), np.ones(1))
        limit = min(20_000, _PATTERN_CELLS // len(columns))
        rows = subsample(np.arange(len(holes)), limit, np.random.default_rng(0))
        cells = np.column_stack([holes[:, column][rows] for column in columns])
        packed = np.packbits(cells, axis=1)
        keys = packed[:, 0] if packed.shape[1] == 1 else packed.view(f"V{packed.shape[1]}").ravel()
        _, first, counts = np.unique(keys, return_index=True, return_counts=True)
        shown = np.argsort(-counts, kind="stable")[:_SHOWN]
        return cls(len(holes), np.array(columns), cells[first[shown]], counts[shown] / len(rows))


@saved("column-summary")
@dataclass
class ColumnSummary:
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
