"""One column's featuriser: it standardises the features from other rows, and knows how far its model can be trusted.

`features` says what the features are, and `training_rows` which rows a model learns from. `fit_training_rows` learns
three things from those rows: the centre and scale of each feature, the range beyond which a feature is clipped, and the
standard error of the series' prediction up to which the model has training cells.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ..models.base import HeldOut, Task
from ..numerics.completed import Completed
from ..numerics.matrix import Matrix
from ..state import saved
from .cells import PanelCells, blanked
from .features import LOG_SD, PREDICTION, ColumnFeatures
from .featurised import DistantCells, FeaturisedRows
from .neighbour_prediction import MeanAndVariance, NeighbourPrediction
from .training_rows import raw_training_rows

# The least scale by which a feature is divided, so that one that hardly varies is not blown up. Guards, not tuned.
_MIN_SCALE = 0.1
_MIN_LOG_SD_SCALE = 1.0

# With few observed rows, a regression on the added features would only spoil the series' prediction. They are then
# divided by so much that a penalised model ignores them. These are heuristics.
_MIN_ROWS_FOR_FEATURES = 20
_MUTING_SCALE = 1e3

# The model is fully trusted up to this multiple of this quantile of the training cells' standard errors. Heuristics.
_TRUSTED_MULTIPLE = 1.2
_TRUSTED_QUANTILE = 0.98


@saved(
    "lens",
    time_invariant="steady",
    trained_without_neighbours="lonely",
    max_trusted_sd="most_doubt",
    feature_limits="ranges",
    scales="spreads",
)
@dataclass
class ColumnFeaturiser(ColumnFeatures):
    """A column's features, and what was learned about them from its training rows.

    `fit_training_rows` returns a copy with the fields below. The other methods need that copy.
    """

    trained_without_neighbours: bool = False  # the model has learned from cells that no other row informs
    max_trusted_sd: float = np.inf  # of the series' prediction. Beyond it, the model is trusted ever less
    # A row of lower and a row of upper limits, for the added features once they are standardised.
    feature_limits: np.ndarray = field(default_factory=lambda: np.empty((2, 0)))
    centres: np.ndarray = field(default_factory=lambda: np.empty(0))  # of each column of the view
    scales: np.ndarray = field(default_factory=lambda: np.empty(0))

    def fit_training_rows(
        self, table: Matrix, cells: PanelCells, observed: np.ndarray, missing: np.ndarray, rng: np.random.Generator
    ) -> tuple["ColumnFeaturiser", Matrix, np.ndarray]:
        """Return a copy that is fitted to the training rows, and then what its `training_rows` would return."""
        training = raw_training_rows(self, table, cells, observed, missing, rng)
        view = training.view
        n_columns = len(table.layout.levels)
        centres, scales = self._centres_and_scales(view, n_columns)
        _standardise(view, centres, scales)

        max_trusted_sd = np.inf
        if self.is_relative:
            max_trusted_sd = _TRUSTED_MULTIPLE * float(np.quantile(training.observed_sds, _TRUSTED_QUANTILE))
        fitted = replace(
            self,
            trained_without_neighbours=training.mostly_without_neighbours,
            max_trusted_sd=max_trusted_sd,
            feature_limits=self._limits(view.values[:, n_columns:]),
            centres=centres,
            scales=scales,
        )
        return fitted, view, training.rows

    def _centres_and_scales(self, raw: Matrix, n_columns: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the SD of the changes and the added features, and 0 and 1 for the other columns."""
        is_muted = self.is_relative and np.count_nonzero(~raw.holes[:, self.column]) < _MIN_ROWS_FOR_FEATURES
        min_scales = dict.fromkeys(self.changed().tolist(), _MIN_SCALE)
        for column, feature in enumerate(self.features(), start=n_columns):
            if is_muted:
                min_scales[column] = _MUTING_SCALE
            else:
                min_scales[column] = _MIN_LOG_SD_SCALE if feature.kind == LOG_SD else _MIN_SCALE

        centres = np.zeros(raw.values.shape[1])
        scales = np.ones(raw.values.shape[1])
        for column, min_scale in min_scales.items():
            values = raw.values[~raw.holes[:, column], column]
            if len(values):
                centres[column] = values.mean()
                scales[column] = max(values.std(), min_scale)
        return centres, scales

    def _limits(self, added: np.ndarray) -> np.ndarray:
        """Return `feature_limits` from the standardised added features, rows x features.

        Only predictions and log s have finite limits, their range in training. A series may drift out of that range,
        and a slope that was fitted within it would not hold there.
        """
        is_limited = np.array([feature.kind in (PREDICTION, LOG_SD) for feature in self.features()], dtype=bool)
        lower = np.where(is_limited, np.fmin.reduce(added, initial=0), -np.inf)
        upper = np.where(is_limited, np.fmax.reduce(added, initial=0), np.inf)
        return np.array([lower, upper])

    def training_rows(
        self, table: Matrix, cells: PanelCells, observed: np.ndarray, missing: np.ndarray, rng: np.random.Generator
    ) -> tuple[Matrix, np.ndarray]:
        """Return a view to learn from, and the table's row for each of its rows.

        The `observed` rows come first, under gaps like those of the `missing` rows, which follow. Some may be dropped.
        """
        assert len(self.centres), "use the featuriser that fit_training_rows returns"
        training = raw_training_rows(self, table, cells, observed, missing, rng)
        _standardise(training.view, self.centres, self.scales)
        return training.view, training.rows

    def view(
        self, table: Matrix, cells: PanelCells | None, rows: np.ndarray, last_times: np.ndarray, identifiers: np.ndarray
    ) -> FeaturisedRows:
        """Featurise rows to impute. `last_times` and `identifiers` are those of the `PanelFeaturiser`."""
        windows = self.default_windows(len(rows))
        encodings = [encoder.encode(table, rows) for encoder in self.keys]
        view, prediction = self.raw_view(
            table, cells, rows, windows, encodings, last_times=None if self.time_invariant else last_times
        )
        _standardise(view, self.centres, self.scales)
        offsets, scales = self._to_table_units(view)  # before the clipping, which may change y_hat and log s
        added = view.values[:, len(table.layout.levels) :]
        lower, upper = self.feature_limits
        np.clip(added, lower, upper, out=added)

        if self.series is None or prediction is None:
            return FeaturisedRows(view, self.column, offsets, scales)
        # The fallback is the joint model, which sees every column but the identifiers.
        has_fallback = self.series.uses_residuals and self.column not in identifiers
        return FeaturisedRows(
            view,
            self.column,
            offsets,
            scales,
            distant=self._distant_cells(table, rows, prediction, identifiers) if has_fallback else None,
            rare_levels=self.series.rare_neighbour_levels(table, rows),
            persistence=self.series.persistence,
        )

    def _distant_cells(
        self, table: Matrix, rows: np.ndarray, prediction: NeighbourPrediction, identifiers: np.ndarray
    ) -> DistantCells | None:
        """Return the cells for which the model is not fully trusted, if there are any.

        Its weight falls linearly from 1 at s = `max_trusted_sd` to 0 at twice that. A cell without neighbours gives
        it no weight, unless it has learned from such cells.
        """
        model_weights = np.clip(2 - prediction.sds / self.max_trusted_sd, 0, 1)
        if not self.trained_without_neighbours:
            model_weights[prediction.without_neighbours] = 0
        distant = np.flatnonzero(model_weights < 1)
        if not len(distant):
            return None
        distant_rows = blanked(table.take(rows[distant]), identifiers)
        distant_rows.holes[:, self.column] = True
        variances = np.where(prediction.without_neighbours, np.inf, prediction.sds**2)
        return DistantCells(
            rows=distant,
            model_weights=model_weights[distant],
            table=distant_rows,
            from_neighbours=MeanAndVariance(prediction.expected[0], variances).take(distant),
            residual=prediction.residual.take(distant),
        )

    def in_table_units(self, task: Task, held: HeldOut) -> tuple[Task, HeldOut]:
        """Return a task on a view, and its held-out predictions, with the column and its SDs in the table's units."""
        if not self.is_relative:
            return task, held
        view = task.table
        assert isinstance(view, Completed) and held.predictions is not None
        offsets, scales = self._to_table_units(view)
        values = view.values.copy(order="F")
        values[:, self.column] = offsets + scales * values[:, self.column]
        restored_view = replace(view, values=values, conditional_sd=view.conditional_sd * scales)
        predictions = offsets[held.rows] + scales[held.rows] * held.predictions
        return replace(task, table=restored_view), HeldOut(held.rows, predictions)

    def _to_table_units(self, view: Matrix) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's offset and scale, with which y = offset + scale z for the column's value z in the view.

        For a relative column, z = ((y - y_hat) / s - centre) / scale, and y_hat and log s are the first added features.
        """
        if not self.is_relative:
            return np.zeros(len(view)), np.ones(len(view))

        def unstandardised(column: int) -> np.ndarray:
            return view.values[:, column] * self.scales[column] + self.centres[column]

        first_added = len(self.centres) - len(self.features())
        expected = unstandardised(first_added)
        sds = np.exp(unstandardised(first_added + 1))
        return expected + sds * self.centres[self.column], sds * self.scales[self.column]


def _standardise(view: Matrix, centres: np.ndarray, scales: np.ndarray) -> None:
    view.values -= centres
    view.values /= scales
