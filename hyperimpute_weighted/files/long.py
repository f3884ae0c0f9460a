"""A file's table and its draws as one file, in the long layout of R's mice."""

from numbers import Real
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ..pooling.long_format import IMPUTATION, ROW
from . import formats
from .cells import numbers
from .cells.texts import strings
from .parquet import Parquet
from .sources import Export, Source, Target

_HOLE = "NA"  # in a column of words, R takes an empty field for a word


def write_long(source: Source, draws: list[pd.DataFrame], target: Target, path: Path) -> list[str]:
    """Write the table with its holes, and then each draw. Return remarks for the summary."""
    tables, n = [source.frame, *draws], len(source.frame)
    marks = {IMPUTATION: np.repeat(np.arange(len(tables)), n), ROW: np.tile(np.arange(n) + 1, len(tables))}
    if isinstance(source, Parquet) and target.format == source.format:
        long = pa.concat_tables(map(source.with_fills, tables), promote_options="default")
        for place, (label, values) in enumerate(marks.items()):
            long = long.add_column(place, label, pa.array(values))
        pq.write_table(long.replace_schema_metadata(), path)  # pandas' metadata is of the short table's index
        return []
    return formats.write_export(
        _stacked([source.export(table) for table in tables], tables, marks, target), target, path
    )


def _stacked(exports: list[Export], tables: list[pd.DataFrame], marks: dict[str, np.ndarray], target: Target) -> Export:
    first, untyped = exports[0], list(dict.fromkeys(label for export in exports for label in export.untyped))
    columns = {label: (list(map(str, values)), pd.Series(values)) for label, values in marks.items()}
    for index, (label, place, _) in enumerate(first.columns):
        parts = [export.columns[index][2] for export in exports]
        values = pd.concat([part.astype(parts[-1].dtype) if part.isna().all() else part for part in parts])
        texts = [text for export in exports for text in export.texts[place].take(export.rows).to_pylist()]
        if label in untyped and target.format == "text" and _is_measured(label, tables[0], texts):
            values = pd.concat([table[label] for table in tables])
            texts = [f"{value:.15g}" for value in values.to_numpy(float, na_value=np.nan)]
            untyped.remove(label)
        elif label in untyped:
            values = pd.Series(texts, values.index, dtype=object).where(values.notna().to_numpy())
        columns[label] = list(map(_plain, texts, values.tolist())), values

    remarks = [remark for export in exports for remark in export.remarks]
    hole = _HOLE if target.format == "text" else ""
    if hole and any(value == hole for _, values in columns.values() for value in values if isinstance(value, str)):
        hole = ""
        remarks.append(f'{_HOLE} is a value, so holes are empty fields; in R, read the file with na.strings=""')
    if first.outside():
        remarks.append("the long file holds the table alone, without the rows around it")
    table = [
        (label, strings(np.where(values.isna(), hole, np.array(texts, dtype=object))), values)
        for label, (texts, values) in columns.items()
    ]
    return Export.of_table(table, untyped=untyped, remarks=remarks, codebook=first.codebook)


def _is_measured(label: str, table: pd.DataFrame, texts: list[str]) -> bool:
    """Return whether a column holds numbers that are text only because of their unit."""
    if label not in table or table[label].dtype.kind not in "if":
        return False
    matches = (numbers.match(text.strip(), ".") or numbers.match(text.strip(), ",") for text in texts[: len(table)])
    parsed = list(filter(None, matches))
    return len(parsed) == table[label].count() and any(parts["prefix"] or parts["suffix"] for parts in parsed)


def _plain(text: str, value: object) -> str:
    """Spell a number as other programs read it: with a decimal point, and without thousands marks or a unit."""
    if not isinstance(value, Real):
        return text
    readings = [parts for mark in ".," if (parts := numbers.match(text.strip(), mark))]
    if not readings:
        return text
    return str(min(map(numbers.value, readings), key=lambda reading: abs(float(reading) - float(value))))
