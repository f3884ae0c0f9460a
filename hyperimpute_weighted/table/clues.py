"""Signs that a table means something other than what it says, for warnings and notes."""

from typing import Any

import numpy as np
import pandas as pd

from ..numerics.matrix import Matrix
from . import dtypes, markers
from .columns import NominalColumn, OrdinalColumn, UnusedColumn
from .schema import Schema

_GLANCE = 200
_MOSTLY = 0.5
_MOST_WORDS = 5
_FEWEST_NUMBERS = 5
_FEWEST_CELLS = 3
_SAMPLE_CELLS = 2_000_000
_SAMPLE_ROWS = 5000
_MOST_LEVELS = 40
_ALWAYS = 0.98
_CHANCE = 1e-5


def numbers_as_text(schema: Schema, frame: pd.DataFrame, declared: list[int]) -> dict[Any, list[str]]:
    """The columns of numbers that were taken for text or levels, each with the words that stand among its numbers."""
    found = {}
    for place, column in enumerate(schema.columns):
        unused = isinstance(column, UnusedColumn) and column.reason == "text"
        worded = isinstance(column, NominalColumn) and any(isinstance(level, str) for level in column.levels)
        if place in declared or not (unused or worded):
            continue
        seen = dtypes.dense(frame.iloc[:, place]).dropna()
        glance = seen.iloc[:: 1 + len(seen) // _GLANCE].astype(str)
        if isinstance(seen.dtype, pd.CategoricalDtype) or markers.numerals(glance).mean() < _MOSTLY:
            continue
        texts = pd.Series(seen.astype(str).unique())
        numeral = markers.numerals(texts)
        words = [text for text in texts[~numeral] if not any(map(str.isdigit, text))]
        only_strays = 0 < len(words) <= _MOST_WORDS and len(words) == (~numeral).sum()
        measured = unused and numeral.all() and glance.str.contains(".", regex=False).any()  # whole ones may be ids
        if (only_strays or measured) and numeral.sum() >= _FEWEST_NUMBERS:
            found[schema.labels[place]] = words
    return found


def unmatched(schema: Schema, frame: pd.DataFrame, places: list[int], table: Matrix) -> list[Any]:
    """The categories in which no value is one of the levels at `fit`."""
    found = []
    for index, (place, column) in enumerate(schema.modelled.items()):
        if isinstance(column, NominalColumn | OrdinalColumn) and (seen := table.observed(index)).sum() >= _FEWEST_CELLS:
            codes = table.values[:, index]
            if isinstance(column, OrdinalColumn):
                codes = column.codes(dtypes.dense(frame.iloc[:, places[place]]), schema.labels[place])
            if (codes[seen] < 0).all():
                found.append(schema.labels[place])
    return found


def deciders(table: Matrix, columns: list[int]) -> dict[int, tuple[int, list[int]]]:
    """For each column whose holes lie mostly where a category has certain levels, and fill those rows: both of them."""
    layout, found = table.layout, dict[int, tuple[int, list[int]]]()
    gates = [gate for gate in layout.categories.tolist() if layout.levels[gate] <= _MOST_LEVELS]
    if not gates or not columns:
        return found
    rows = slice(None, None, 1 + len(table) // min(_SAMPLE_ROWS, _SAMPLE_CELLS // len(columns)))
    holes, best = table.holes[rows][:, columns].astype(np.float32), np.full(len(columns), _MOSTLY)
    for gate in gates:
        known = table.observed(gate, rows)
        members = known & (table.values[rows, gate] == np.arange(layout.levels[gate])[:, None])
        sizes, counts = members.sum(axis=1)[:, None], members.astype(np.float32) @ holes
        shares = counts.sum(axis=0) / max(sizes.sum(), 1)
        always = (counts >= _ALWAYS * sizes) & (sizes >= _FEWEST_CELLS)
        decided = (counts * always).sum(axis=0)
        explained = decided / np.maximum(counts.sum(axis=0), 1)
        for own in np.flatnonzero((explained > best) & (shares.astype(float) ** decided < _CHANCE)):
            best[own], found[columns[own]] = explained[own], (gate, np.flatnonzero(always[:, own]).tolist())
    return found
