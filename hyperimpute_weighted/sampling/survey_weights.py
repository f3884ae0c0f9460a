"""The user's row weights as a predictor of the imputation models.

A survey's weights stand for its design. Rows of great weight may differ from the others, and respond less often.
Weighting a regression does not mend that, but conditioning on the weights does (Kim, Brick, Fuller and Kalton, 2006).
"""

import numpy as np

WEIGHT_FEATURE = "the log of the row weights"  # its name in the record of the draws

_MIN_SD = 1e-6  # of the log weights, below which they are equal but for rounding. A guard


def weight_features(row_weights: np.ndarray) -> np.ndarray:
    """Return the standardised log weights as rows x 1, or rows x 0 if all positive weights are equal.

    A row of weight 0 is outside the survey, and gets the mean.
    """
    is_positive = row_weights > 0
    log_weights = np.log(row_weights[is_positive])
    if log_weights.std() < _MIN_SD:
        return np.empty((len(row_weights), 0))
    features = np.zeros((len(row_weights), 1))
    features[is_positive, 0] = (log_weights - log_weights.mean()) / log_weights.std()
    return features
