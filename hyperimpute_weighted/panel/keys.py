"""Detection of keys: columns with more levels than the design has indicators, such as a customer's id or a postcode.

A key predicts other columns through target encoding (see `target_encoder`). A nominal column is a key by its number of
levels. A column of integers may be a key or a measurement, and a heuristic of ours tells them apart: rows with the same
key are alike, while rows with successive keys are not. With a measurement, successive values are nearly as alike.
"""

import numpy as np

from ..numerics.matrix import MAX_INDICATORS, Matrix

# When a column of integers is a key. These are heuristics.
_MIN_REPEATED_SHARE = 0.75  # of its distinct values, that occur in more than one row
_MAX_DIFFERENCE_RATIO = 0.9  # of the mean difference within a value to that between successive values
_MIN_Z_SCORE = 3.5  # by which the differences must fall short of that ratio
_MIN_DIFFERENCE = 0.3  # between successive values, in SDs. A number that merely rises with the key differs less
_MIN_PAIRS = MAX_INDICATORS // 4

# Limits on the work of that test. These are heuristics.
_TESTED_ROWS = 20_000  # roughly
_MAX_TESTED_ROWS = 10 * _TESTED_ROWS
_MIN_TESTED_VALUES = 2 * MAX_INDICATORS
_PILOT_ROWS = 2000
_MAX_TESTED_COLUMNS = 64


def nominal_keys(table: Matrix) -> np.ndarray:
    """Return the nominal columns that have more levels than the design has indicators."""
    return np.flatnonzero(table.layout.levels > MAX_INDICATORS)


def integer_keys(table: Matrix, integers: tuple[int, ...]) -> list[int]:
    """Return those of the columns of `integers` whose values are names, and not measurements."""
    rng = np.random.default_rng(0)
    return [column for column in integers if _is_key(table, column, rng)]


def _is_key(table: Matrix, column: int, rng: np.random.Generator) -> bool:
    """Return whether most values repeat, and some other number differs less within a value than between values."""
    rows = _rows_to_test(table, column)
    if rows is None:
        return False
    values = table.values[:, column]
    rows = rng.permutation(rows)[:_MAX_TESTED_ROWS]
    rows = rows[np.argsort(values[rows], kind="stable")]
    starts = np.flatnonzero(np.diff(values[rows], prepend=-np.inf))  # of each distinct value
    repeated_starts = starts[:-1][np.diff(starts) > 1]
    if len(repeated_starts) < max(MAX_INDICATORS, _MIN_REPEATED_SHARE * len(starts)):
        return False

    numbers = table.layout.numbers
    others = numbers[numbers != column][:_MAX_TESTED_COLUMNS]
    within = _absolute_differences(table, rows[repeated_starts], rows[repeated_starts + 1], others)
    between = _absolute_differences(table, rows[starts[1:] - 1], rows[starts[1:]], others)

    n_pairs = np.minimum(within.count(axis=0), between.count(axis=0))
    standard_errors = np.ma.sqrt((within.var(axis=0) + between.var(axis=0)) / np.maximum(n_pairs, 1))
    mean_between = between.mean(axis=0)
    shortfalls = _MAX_DIFFERENCE_RATIO * mean_between - within.mean(axis=0)
    follows_key = (shortfalls > _MIN_Z_SCORE * standard_errors) & (mean_between > _MIN_DIFFERENCE)
    return bool((np.ma.filled(follows_key, False) & (n_pairs >= _MIN_PAIRS)).any())


def _rows_to_test(table: Matrix, column: int) -> np.ndarray | None:
    """Return the observed rows, or in a long table those of the lowest values, so that each value keeps its repeats.

    The result is None if a pilot sample of a long table has too few distinct values for a key.
    """
    rows = np.flatnonzero(table.observed(column))
    if len(rows) <= _TESTED_ROWS:
        return rows
    values = table.values[:, column][rows]
    pilot = values[:: len(rows) // _PILOT_ROWS]
    distinct = np.unique(pilot)
    if len(distinct) <= MAX_INDICATORS:
        return None
    n_values = max(len(pilot) * _TESTED_ROWS // len(rows), _MIN_TESTED_VALUES)
    highest = distinct[min(n_values, len(distinct) - 1)]
    return rows[values <= highest]


def _absolute_differences(
    table: Matrix, first_rows: np.ndarray, second_rows: np.ndarray, columns: np.ndarray
) -> np.ma.MaskedArray:
    """Return the absolute differences between paired rows, as pairs x columns, masked where either has a hole."""
    first = np.ix_(first_rows, columns)
    second = np.ix_(second_rows, columns)
    differences = np.abs(table.values[second] - table.values[first])
    return np.ma.array(differences, mask=table.holes[second] | table.holes[first])
