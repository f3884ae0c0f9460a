"""The rows from which a column's model learns, featurised so that observed rows look like the rows to impute.

1. Each observed row gets a window like the gap around one of the holes (pattern matching; see `windows`), and target
   encodings from the other folds.
2. Rows without neighbours are dropped, unless they are the rule, and so are gross outliers of the column.
3. The changes of related numbers, and the added features, are winsorised.
"""

from typing import NamedTuple

import numpy as np

from ..numerics.matrix import Matrix
from .cells import PanelCells
from .features import ColumnFeatures
from .neighbour_prediction import NeighbourPrediction
from .outliers import outlier_fences
from .windows import ObservedCells, Windows

# When rows without neighbours are kept. These are heuristics.
_MOSTLY = 0.7  # if they are a larger share of the observed rows, or of the rows to impute
_MIN_ROWS_WITH_NEIGHBOURS = 5  # if fewer observed rows would be left


class RawTrainingRows(NamedTuple):
    """A column's training rows, before their view is standardised."""

    view: Matrix
    rows: np.ndarray  # the table's row for each row of the view: observed rows, and then rows to impute
    mostly_without_neighbours: bool
    observed_sds: np.ndarray  # the standard error of the series' prediction in each observed row; empty if no series


def raw_training_rows(
    features: ColumnFeatures,
    table: Matrix,
    cells: PanelCells,
    observed: np.ndarray,
    missing: np.ndarray,
    rng: np.random.Generator,
) -> RawTrainingRows:
    """Featurise the sorted `observed` rows and the `missing` ones, by the steps of this module."""
    rows = np.append(observed, missing)
    n_observed = len(observed)
    windows, blocks = _windows_and_blocks(features, table, cells, observed, missing, rng)
    observed_blocks = blocks[:n_observed]
    encodings = []
    for encoder in features.keys:
        cross_fitted = encoder.cross_fit(cells, table, features.column, observed, observed_blocks)
        encodings.append(np.vstack([cross_fitted, encoder.encode(table, missing)]))
    view, prediction = features.raw_view(table, cells, rows, windows, encodings, last_times=None)
    if len(np.unique(observed_blocks)) < n_observed:
        view.blocks = blocks

    if prediction is None:
        mostly_without_neighbours = False
        kept = np.arange(len(rows))
        observed_sds = np.empty(0)
    else:
        mostly_without_neighbours = _is_mostly_true(prediction.without_neighbours, n_observed)
        kept = _rows_to_keep(features, view, prediction, n_observed, mostly_without_neighbours)
        observed_sds = prediction.sds[kept[kept < n_observed]]
    view = view.take(kept)

    _winsorise_features(features, view, n_columns=len(table.layout.levels))
    return RawTrainingRows(view, rows[kept], mostly_without_neighbours, observed_sds)


def _windows_and_blocks(
    features: ColumnFeatures,
    table: Matrix,
    cells: PanelCells,
    observed: np.ndarray,
    missing: np.ndarray,
    rng: np.random.Generator,
) -> tuple[Windows, np.ndarray]:
    """Return a window and a block for each observed row, and then for each missing one.

    Rows of one block are held out together. The blocks of the missing rows are their gaps.
    """
    timeline = table.timeline
    if features.series is None or timeline is None or features.time_invariant:
        n_rows = len(observed) + len(missing)
        return features.default_windows(n_rows), np.arange(n_rows)

    column = features.column
    observed_cells = ObservedCells(timeline, cells.observed[:, column])
    positions = timeline.positions[observed]
    windows = observed_cells.matched_windows(positions, timeline.positions[missing], rng)

    blocks = observed_cells.block_labels(positions, windows)
    gaps = len(table) + observed_cells.gap_labels(timeline.positions[missing])  # above every block's label
    return windows.followed_by(features.default_windows(len(missing))), np.append(blocks, gaps)


def _is_mostly_true(flags: np.ndarray, n_observed: int) -> bool:
    """Return whether most of the observed rows, which come first, are flagged, or else most of the others."""
    observed_share = flags[:n_observed].mean()
    missing_share = flags[n_observed:].sum() / max(len(flags) - n_observed, 1)
    return bool(max(observed_share, missing_share) > _MOSTLY)


def _rows_to_keep(
    features: ColumnFeatures,
    view: Matrix,
    prediction: NeighbourPrediction,
    n_observed: int,
    mostly_without_neighbours: bool,
) -> np.ndarray:
    """Return the rows of the view that step 2 keeps."""
    keep = ~prediction.without_neighbours
    if mostly_without_neighbours or np.count_nonzero(keep[:n_observed]) < _MIN_ROWS_WITH_NEIGHBOURS:
        keep[:] = True
    if features.is_relative:
        residuals = view.values[:n_observed, features.column]
        low, high = outlier_fences(residuals[keep[:n_observed]])
        keep[:n_observed] &= residuals == np.clip(residuals, low, high)
    return np.flatnonzero(keep)


def _winsorise_features(features: ColumnFeatures, view: Matrix, n_columns: int) -> None:
    """Winsorise in place the changes of related numbers and the added features. The table has `n_columns`."""
    first_added = n_columns
    if features.is_relative:
        first_added += 2  # y_hat and log s must stay exact, to take a prediction back to the table's units
    for column in [*features.changed()[1:], *range(first_added, view.values.shape[1])]:
        values = view.values[:, column]
        low, high = outlier_fences(values[~view.holes[:, column]])
        np.clip(values, low, high, out=values)
