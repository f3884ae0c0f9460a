"""What each column's missingness depends on: the columns that differ between its missing and observed rows.

For a feature x, and the indicator r of the column's holes, the score test of a logistic regression of r on x is
z = sqrt(n) corr(r, x), over the n rows that have x. It is a test of MCAR against MAR, one feature at a time, with
Bonferroni's correction for the whole table. No table can show whether a hole depends on its own value.
"""

import numpy as np
from scipy.special import ndtri

from ...numerics.fences import spaced_sample
from ...numerics.matrix import Matrix
from ...table.schema import Schema
from .finding import neighbourhoods, plain

_SIGNIFICANCE = 0.01
_WINSORISING_LIMIT = 3.0  # in SDs. The test needs light tails,
_MIN_EXPECTED_COUNT = 4.0  # and so many of a level in the smaller group
_MAX_LEVELS = 20  # the commonest ones
_MAX_NAMED = 3
_SAMPLED_ROWS = 10_000


def dependences(schema: Schema, table: Matrix) -> dict[int, list[str]]:
    """Return for some columns of the matrix what goes with their holes, the strongest first, such as "high age"."""
    sample = table.take(spaced_sample(len(table), _SAMPLED_ROWS))
    is_incomplete = np.array([table.n_missing(column) > 0 for column in range(table.values.shape[1])], dtype=bool)
    by_column = {}
    for block, nearby in neighbourhoods(len(is_incomplete)):
        targets = block.start + np.flatnonzero(is_incomplete[block])
        if not len(targets):
            continue
        features, owners, codes = _features(sample, nearby)
        z_scores = _z_scores(features, sample.holes[:, targets])
        z_scores[owners[:, None] == targets] = 0
        z_scores[codes >= 0] = np.maximum(z_scores[codes >= 0], 0)  # a level is named where it has more holes
        critical = -ndtri(_SIGNIFICANCE / (2 * len(owners) * is_incomplete.sum()))
        for index in np.flatnonzero((np.abs(z_scores) > critical).any(axis=0)).tolist():
            strengths = np.abs(z_scores[:, index])
            words: dict[int, str] = {}
            for feature in np.argsort(-strengths, kind="stable")[: np.count_nonzero(strengths > critical)].tolist():
                if len(words) < _MAX_NAMED:
                    described = _described(schema, owners[feature], codes[feature], z_scores[feature, index])
                    words.setdefault(owners[feature], described)
            by_column[int(targets[index])] = list(words.values())
    return by_column


def _features(sample: Matrix, columns: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return rows x features with NaN in the holes, each feature's column, and its level's code or -1."""
    levels = sample.layout.levels[columns]
    widths = np.clip(levels, 1, _MAX_LEVELS)
    owners = np.repeat(np.arange(columns.start, columns.stop), widths)
    codes = np.where(
        np.repeat(levels > 0, widths), np.arange(len(owners)) - np.repeat(widths.cumsum() - widths, widths), -1
    )
    cells = sample.values[:, columns].astype(np.float32)[:, owners - columns.start]
    features = np.where(codes >= 0, cells == codes, np.clip(cells, -_WINSORISING_LIMIT, _WINSORISING_LIMIT))
    return np.where(np.isnan(cells), np.float32(np.nan), features), owners, codes


def _z_scores(features: np.ndarray, holes: np.ndarray) -> np.ndarray:
    """Return features x targets, with 0 where too few rows make the test unreliable."""
    is_known = ~np.isnan(features)
    n_rows = np.maximum(is_known.sum(axis=0, dtype=np.float32), 1)
    centred = np.where(is_known, features - np.nansum(features, axis=0) / n_rows, 0)
    variances = (centred**2).sum(axis=0) / n_rows
    indicators = holes.astype(np.float32)
    n_missing = is_known.T.astype(np.float32) @ indicators
    n_observed = n_rows[:, None] - n_missing
    is_testable = np.minimum(variances, 1)[:, None] * np.minimum(n_missing, n_observed) >= _MIN_EXPECTED_COUNT
    null_variances = variances[:, None] * n_missing * n_observed / n_rows[:, None]
    return np.where(is_testable, centred.T @ indicators / np.sqrt(np.where(is_testable, null_variances, 1)), 0)


def _described(schema: Schema, column: int, code: int, z_score: float) -> str:
    kind, label = schema.kind_of(column), schema.names[column]
    if code >= 0:
        return f"{label} = {plain(kind.nominal_levels[code])}"
    low, high = ("early", "late") if kind.family == "times" else ("low", "high")
    return f"{high if z_score > 0 else low} {label}"
