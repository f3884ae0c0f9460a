"""The features of one column's view: the row itself, then the predictions of its series, then target encodings.

A view has the table's columns at their usual indices, and the added features after them. With a timeline, a numeric
column y is replaced by its standardised residual

    (y - y_hat) / s

where y_hat is the prediction from its series (see `series`), and s its standard error. So one model serves short gaps
and long ones, and where it learns nothing the fill is about y_hat. A related number x becomes its change against the
same neighbours, (x - x_hat) / s, where x_hat is predicted with the weights of y_hat. This is our own design.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..numerics.matrix import DesignLayout, Matrix
from .cells import NO_LEVEL, PanelCells, blanked
from .neighbour_prediction import NeighbourPrediction
from .series import SeriesModel
from .target_encoder import TargetEncoder
from .windows import ENDLESS, Windows

# The kinds of added feature, as the plots name them.
PREDICTION = "nearby"  # a channel's prediction from the neighbours
LOG_SD = "gap"  # log s
CORRECTIONS = ("line", "residual", "cycle")  # `NeighbourPrediction.corrections`, over s
CHANGE = "change"  # the indicator of a related level minus its prediction, over s
ENCODING = "mean"  # a feature of a target encoder, over s if the column is relative


class Feature(NamedTuple):
    """What an added column of a view means, so that it can be named."""

    kind: str
    column: int  # of the table, from which it is made
    level: int = NO_LEVEL


@dataclass
class ColumnFeatures:
    """Which features a column's model sees, and how they are computed. `ColumnFeaturiser` standardises them."""

    column: int
    hidden: np.ndarray  # the columns that the model does not see
    series: SeriesModel | None  # None without a timeline
    keys: list[TargetEncoder]
    time_invariant: bool = False  # constant within each group, so a model is needed only where a whole group lacks it
    constants: np.ndarray | None = None  # a time-invariant column's value in each group at `fit`, or NaN

    @property
    def is_relative(self) -> bool:
        """Whether the view holds the column as a standardised residual from its series' prediction."""
        return self.series is not None and self.series.is_numeric

    def features(self) -> list[Feature]:
        """Return the added features, in their order in the view."""
        features = []
        if self.series is not None:
            features += [Feature(PREDICTION, self.column, level) for level in self.series.levels.tolist()]
            features.append(Feature(LOG_SD, self.column))
            if self.is_relative:
                features += [Feature(kind, self.column) for kind in CORRECTIONS]
            for channel in self.series.related_channels:
                kind = CHANGE if self.is_relative and not channel.is_numeric else PREDICTION
                features.append(Feature(kind, channel.column, channel.level))
        for encoder in self.keys:
            features += [Feature(ENCODING, encoder.key)] * encoder.n_features
        return features

    def layout(self, levels: np.ndarray) -> DesignLayout:
        """Return the view's layout, given the number of levels of each of the table's columns."""
        is_hidden = np.isin(np.arange(len(levels)), self.hidden)
        added = np.zeros(len(self.features()), dtype=int)
        return DesignLayout(np.append(np.where(is_hidden, 0, levels), added))

    def changed(self) -> np.ndarray:
        """Return the table's columns that the view holds as changes: the column itself, then the related numbers."""
        if self.series is None or not self.is_relative:
            return np.empty(0, dtype=int)
        related = [channel.column for channel in self.series.related_channels if channel.is_numeric]
        return np.array([self.column, *related])

    def default_windows(self, n_rows: int) -> Windows:
        """Return windows that hide only the cell, or its whole group if that would give the cell's value away."""
        return Windows.uniform(n_rows, ENDLESS if self.time_invariant else 1)

    def raw_view(
        self,
        table: Matrix,
        cells: PanelCells | None,
        rows: np.ndarray,
        windows: Windows,
        encodings: list[np.ndarray],
        last_times: np.ndarray | None,
    ) -> tuple[Matrix, NeighbourPrediction | None]:
        """Return the view of some rows before it is standardised, and the series' prediction if there is one.

        `encodings` has rows x features for each key. For `last_times`, see `SeriesModel.predict`. Holes hold NaN.
        """
        n_columns = len(table.layout.levels)
        shown = blanked(table.take(rows), self.hidden)
        values = np.empty((len(rows), n_columns + len(self.features())), order="F")
        values[:, :n_columns] = np.where(shown.holes, np.nan, shown.values)

        added = [feature for encoding in encodings for feature in encoding.T]
        prediction = None
        if self.series is not None and table.timeline is not None:
            assert cells is not None
            targets = table.timeline.positions[rows]
            prediction = self.series.predict(cells, table.timeline, targets, windows, last_times)
            sds = prediction.sds
            related = prediction.related
            if self.is_relative:
                related = _make_relative(self.series, values, prediction)
                added = [feature / sds for feature in added]
            corrections = [correction / sds for correction in prediction.corrections]
            added = [*prediction.expected, np.log(sds), *corrections, *related, *added]
        for index, feature in enumerate(added, start=n_columns):
            values[:, index] = feature

        view = Matrix(
            values,
            np.isnan(values),
            self.layout(table.layout.levels),
            structurally_missing=shown.structurally_missing,
            level_likelihoods=shown.level_likelihoods,
        )
        return view, prediction


def _make_relative(series: SeriesModel, values: np.ndarray, prediction: NeighbourPrediction) -> list[np.ndarray]:
    """Turn the column and its related numbers into changes, in place, and return each related channel's feature.

    A related number's feature is its prediction, since its column now holds the change. A nominal column has to keep
    its codes, so the feature of one of its levels is the change in that level's indicator.
    """
    sds = prediction.sds
    values[:, series.column] = (values[:, series.column] - prediction.expected[0]) / sds
    features = []
    for channel, predicted in zip(series.related_channels, prediction.related, strict=True):
        current = values[:, channel.column]
        if channel.is_numeric:
            values[:, channel.column] = (current - predicted) / sds
            features.append(predicted)
        else:
            change = np.where(np.isnan(current), np.nan, (current == channel.level) - predicted)
            features.append((change / sds).astype(predicted.dtype))
    return features
