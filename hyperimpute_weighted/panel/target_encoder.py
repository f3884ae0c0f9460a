"""Target encoding of a key: each level is replaced by its shrunken mean of the target column (Micci-Barreca, 2001).

For a level with n observed rows, and the overall mean mu,

    encoding = sum (y - mu) / (n + m),  m = the variance within levels / the variance between them

which is the best linear unbiased predictor of the level's random intercept. Training rows are encoded by cross-fitting,
from the other folds alone.
"""

from dataclasses import dataclass

import numpy as np

from ..numerics.matrix import Matrix
from ..state import saved
from .anova import one_way_anova
from .cells import PanelCells, channels_of

# These are heuristics.
_N_FOLDS = 10
_MIN_Z_SCORE = 3.5  # of the analysis of variance, for a key to be used
MAX_TARGET_LEVELS = 64  # of a nominal target, whose indicators are encoded

_MIN_VARIANCE_RATIO = 1e-6  # of between to within; a guard, not tuned


@saved("key-means", encodings="means", prior_counts="damping")
@dataclass
class TargetEncoder:
    """The encoding of one key for one target column.

    The target's channels are the indicators of its commonest levels, or else its values and their residuals from the
    regression on the rest of the row. There is a feature for each channel, and a last one for n / (n + m), which tells
    a model how reliable the encoding is.
    """

    key: int  # the key's column
    levels: np.ndarray  # the key's distinct values in the matrix, sorted
    encodings: np.ndarray  # levels x features
    prior_counts: np.ndarray  # m, in rows, for each channel
    centres: np.ndarray  # mu, for each channel

    @classmethod
    def fit(cls, cells: PanelCells, table: Matrix, key: int, column: int) -> "TargetEncoder | None":
        """Return the key's encoder for this column, or None if the key does not help to predict it.

        A numeric column is tested on its residuals, so the key must say something that the rest of the row does not.
        """
        levels, all_codes = cells.key_codes(table, key)
        rows = np.flatnonzero((all_codes >= 0) & table.observed(column))
        if len(rows) <= len(levels) or len(levels) < 2:
            return None
        codes = all_codes[rows]
        channels = _target_channels(cells, table, column, rows)

        is_nominal = table.layout.levels[column] > 0
        tested = one_way_anova(channels if is_nominal else channels[1:], codes)
        if tested.z_score < _MIN_Z_SCORE:
            return None
        # One analysis serves all of a nominal column's indicators. Values and residuals each have theirs.
        anovas = [tested] * len(channels) if is_nominal else [one_way_anova(channels[:1], codes), tested]
        prior_counts = np.array([one.within / max(one.between, _MIN_VARIANCE_RATIO * one.within) for one in anovas])

        centres = channels.mean(axis=1, dtype=float)
        sums, counts = _totals(channels, codes, len(levels))
        encodings = _shrunken_means(sums, counts, centres, prior_counts).astype(np.float32)
        return cls(key, levels, encodings, prior_counts, centres)

    @property
    def n_features(self) -> int:
        return self.encodings.shape[1]

    def encode(self, table: Matrix, rows: np.ndarray) -> np.ndarray:
        """Return rows x features for rows to impute. A key that is missing, or that `fit` never saw, gives zeros."""
        values = np.where(table.holes[rows, self.key], np.nan, table.values[rows, self.key])
        indices = np.minimum(np.searchsorted(self.levels, values), len(self.levels) - 1)
        is_known = self.levels[indices] == values
        return self.encodings[indices] * is_known[:, None]

    def cross_fit(
        self, cells: PanelCells, table: Matrix, column: int, rows: np.ndarray, blocks: np.ndarray
    ) -> np.ndarray:
        """Return rows x features for sorted training rows, each from the folds that hold neither it nor its block.

        `blocks` has a label below len(table) for each row. Leaving out the row alone would not do: within a large
        level, a tree could read the row's value from that mean.
        """
        all_codes = cells.key_codes(table, self.key).codes
        has_key = all_codes[rows] >= 0
        keyed_rows = rows[has_key]
        # The means are taken over all observed rows of these rows' levels, whether they are training rows or not.
        pool = np.flatnonzero(np.isin(all_codes, all_codes[keyed_rows]) & table.observed(column))
        in_pool = np.searchsorted(pool, keyed_rows)

        # A unit is a block of training rows, or any other row. Each level's units are dealt to the folds in turn.
        units = pool.copy()
        units[in_pool] = len(table) + blocks[has_key]
        _, unit_ranks = np.unique(all_codes[pool] * 2 * len(table) + units, return_inverse=True)
        folds = unit_ranks % _N_FOLDS

        channels = _target_channels(cells, table, column, pool)

        def totals_by(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """Return for each keyed row the totals of the pool's rows that have its label."""
            distinct, codes = np.unique(labels, return_inverse=True)
            sums, counts = _totals(channels, codes, len(distinct))
            return sums[codes[in_pool]], counts[codes[in_pool]]

        level_sums, level_counts = totals_by(all_codes[pool])
        fold_sums, fold_counts = totals_by(all_codes[pool] * _N_FOLDS + folds)
        encodings = np.zeros((len(rows), self.n_features))
        encodings[has_key] = _shrunken_means(
            level_sums - fold_sums, level_counts - fold_counts, self.centres, self.prior_counts
        )
        return encodings


def _target_channels(cells: PanelCells, table: Matrix, column: int, rows: np.ndarray) -> np.ndarray:
    """Return channels x rows: the indicators of a nominal column, or a numeric column's values and residuals."""
    positions = rows if table.timeline is None else table.timeline.positions[rows]
    channels = [cells.read(channel, positions) for channel in channels_of(table, column, MAX_TARGET_LEVELS)]
    if table.layout.levels[column] == 0:
        channels.append(cells.residuals[:, column][positions])
    return np.array(channels)


def _totals(channels: np.ndarray, codes: np.ndarray, n_codes: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the channels' sums, as codes x channels, and the number of rows with each code."""
    sums = np.column_stack([np.bincount(codes, weights=channel, minlength=n_codes) for channel in channels])
    return sums, np.bincount(codes, minlength=n_codes)


def _shrunken_means(sums: np.ndarray, counts: np.ndarray, centres: np.ndarray, prior_counts: np.ndarray) -> np.ndarray:
    """Return (sum - n mu) / (n + m) for each channel, and then n / (n + m) with the last channel's m."""
    means = (sums - counts[:, None] * centres) / (counts[:, None] + prior_counts)
    reliabilities = counts / (counts + prior_counts[-1])
    return np.column_stack([means, reliabilities])
