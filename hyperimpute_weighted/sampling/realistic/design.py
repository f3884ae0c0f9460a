"""What tree donors see of a row: its predictors' one-hot design, but a key's code in place of most of its indicators.

A key is a category with many levels. A tree needs a split for each level's indicator, but a few splits on the code
isolate any level, however rare.
"""

import numpy as np

from ...numerics.matrix import DesignLayout, Matrix

# Heuristics.
MOST_PLAIN_LEVELS = 32  # a category with more is a key
_KEY_INDICATORS = 8  # of its commonest levels


def keys_among(layout: DesignLayout, columns: np.ndarray) -> np.ndarray:
    """Return those of the columns that are keys."""
    return columns[layout.levels[columns] > MOST_PLAIN_LEVELS]


def donor_design(table: Matrix, rows: np.ndarray, predictors: np.ndarray) -> np.ndarray:
    """Return some rows' features. The keys' codes come last."""
    codes = table.values[np.ix_(rows, keys_among(table.layout, predictors))]
    return np.column_stack([table.design(rows, _features(table.layout, predictors)), codes])


def design_columns(layout: DesignLayout, predictors: np.ndarray) -> np.ndarray:
    """Return the column that each feature of `donor_design` comes from."""
    return np.append(layout.column_of_feature[_features(layout, predictors)], keys_among(layout, predictors))


def _features(layout: DesignLayout, predictors: np.ndarray) -> np.ndarray:
    features = layout.features(predictors)
    columns = layout.column_of_feature[features]
    return features[
        (layout.levels[columns] <= MOST_PLAIN_LEVELS) | (features - layout.starts[columns] < _KEY_INDICATORS)
    ]
