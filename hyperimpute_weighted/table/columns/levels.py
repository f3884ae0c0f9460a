"""Match the cells of a nominal or ordinal column to its levels, however a batch spells them.

One file's reader gives the number 1 where another's gives the string "1". Either stands for the other, and so do True
and "true".
"""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .checks import unhashable_cells_error

_TRUTH_VALUES = {"true": True, "false": False}
_PREVIEW_CELLS = 1000  # searched first for an observed cell; this affects only speed


def factorize(series: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Return each cell's index among the distinct values, with -1 in a hole, and those values."""
    try:
        codes, uniques = pd.factorize(series)
    except NotImplementedError:  # Arrow cannot hash every type
        codes, uniques = pd.factorize(series.astype(object))
    distinct = uniques.tolist()
    for code, value in enumerate(distinct):
        if isinstance(value, float) and value != value:  # nullable floats can hold NaN beside NA
            codes[codes == code] = -1
    return codes, distinct


def level_codes(series: pd.Series, levels: list[Any], label: Any) -> np.ndarray:
    """Return each cell's index among the levels, as a float: -1 if it matches none, and NaN in a hole."""
    try:
        indices, distinct = factorize(series)
    except TypeError as error:
        raise unhashable_cells_error(label) from error
    code_of = {level: code for code, level in enumerate(levels)}
    codes = [code_of.get(value, -1) for value in distinct]
    if -1 in codes:
        # A string may stand only for a level that is no string, and the other way round. The first such level wins.
        by_meaning = {(isinstance(level, str), _meaning(level)): code for level, code in reversed(code_of.items())}
        for index, value in enumerate(distinct):
            if codes[index] < 0:
                codes[index] = by_meaning.get((not isinstance(value, str), _meaning(value)), -1)
    return np.array([*codes, np.nan])[indices]  # the index -1 picks the NaN


def integer_codes(codes: np.ndarray) -> np.ndarray:
    """Return float codes as integers, with -1 in place of NaN."""
    return np.nan_to_num(codes, nan=-1).astype(np.intp)


def spelled_like(levels: list[Any], like: pd.Series) -> np.ndarray:
    """Return the levels as strings if the series writes numbers as strings, and as numbers in the opposite case."""
    first_cells = like.iloc[:_PREVIEW_CELLS].dropna().head(1).tolist() or like.dropna().head(1).tolist()
    if not first_cells:
        return object_array(levels)
    example = first_cells[0]
    holds_strings = isinstance(example, str)
    all_spelled_otherwise = all(isinstance(level, str) != holds_strings for level in levels)
    is_word = isinstance(_meaning(example), str)
    if is_word or not all_spelled_otherwise:
        return object_array(levels)
    if holds_strings:
        return object_array(_as_strings(levels, like))
    return object_array([_meaning(level) for level in levels])


def are_numbers(levels: list[Any]) -> bool:
    return all(isinstance(level, int | float) for level in levels)


def object_array(levels: list[Any]) -> np.ndarray:
    """Return a one-dimensional array, even of levels that are tuples."""
    return np.fromiter(levels, dtype=object, count=len(levels))


def _as_strings(levels: list[Any], like: pd.Series) -> list[str]:
    """Return each level as the series spells it, or else as Python does, with 1.0 as "1"."""
    _, texts = factorize(like)
    spellings = {_meaning(text): text for text in texts}
    plain_levels = [int(level) if isinstance(level, float) and level.is_integer() else level for level in levels]
    return [spellings.get(level, str(level)) for level in plain_levels]


def _meaning(value: Any) -> Any:
    """Return the truth value or the number that a string spells, or else the value itself."""
    if not isinstance(value, str):
        return value
    text = value.strip().lower()
    if text in _TRUTH_VALUES:
        return _TRUTH_VALUES[text]
    for parse in (int, float):
        with suppress(ValueError):
            return parse(text)
    return value
