"""Cell texts as Arrow columns, so that no loop in Python need visit each."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc


def strings(texts: Iterable[str | None]) -> pa.Array:
    return pa.array(list(texts), pa.string())


def whole(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


def flags(booleans: pa.Array | pa.ChunkedArray) -> np.ndarray:
    """Return Arrow's booleans as a numpy mask, with False for a null."""
    return whole(booleans).fill_null(False).to_numpy(zero_copy_only=False, writable=True)


def among(texts: pa.Array | pa.ChunkedArray, words: Collection[str]) -> np.ndarray:
    return flags(pc.is_in(texts, strings(words)))


def matching(texts: pa.Array | pa.ChunkedArray, pattern: str) -> np.ndarray:
    return flags(pc.match_substring_regex(texts, pattern))


def factorized(texts: pa.Array) -> tuple[np.ndarray, list[str]]:
    """Return each text's index among the distinct texts, and the distinct texts."""
    coded = texts.dictionary_encode()
    return coded.indices.to_numpy(), coded.dictionary.to_pylist()


def tally(texts: pa.Array, chosen: np.ndarray) -> Counter[str]:
    return Counter(
        {entry["values"]: entry["counts"] for entry in texts.filter(pa.array(chosen)).value_counts().to_pylist()}
    )


def replaced(texts: pa.Array, rows: np.ndarray, new: pa.Array) -> pa.Array:
    """Return the texts with `new` ones in `rows`, which must ascend."""
    chosen = np.zeros(len(texts), dtype=bool)
    chosen[rows] = True
    return pc.replace_with_mask(whole(texts), pa.array(chosen), whole(new))


def joined(*parts: pa.Array | str, sep: str = "") -> pa.Array:
    """Join the parts row by row. A null part is left out, with its separator."""
    return pc.binary_join_element_wise(*parts, sep, null_handling="skip")


def contents(texts: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Return the bytes of all the texts, and the offsets in them at which each starts and the last ends."""
    _, offsets, data = texts.buffers()
    starts = np.frombuffer(offsets, np.int32)[texts.offset : texts.offset + len(texts) + 1]
    return np.frombuffer(data or b"", np.uint8)[starts[0] : starts[-1]], starts - starts[0]


def of_contents(data: np.ndarray, starts: np.ndarray) -> pa.Array:
    return pa.StringArray.from_buffers(len(starts) - 1, pa.py_buffer(starts), pa.py_buffer(data))


@dataclass
class Cells:
    """The cells of every row of a file. A text has no padding, and is empty where its row has ended."""

    columns: list[pa.Array | pa.ChunkedArray]
    lengths: np.ndarray  # the fields that each row has

    @classmethod
    def of_columns(cls, columns: Sequence[Sequence[str]]) -> "Cells":
        lengths = np.full(len(columns[0]) if columns else 0, len(columns))
        return cls([pc.utf8_trim_whitespace(strings(column)) for column in columns], lengths)

    @cached_property
    def counts(self) -> np.ndarray:
        """The number of cells in each row that are not empty."""
        counts = np.zeros(len(self.lengths), dtype=np.int32)
        for column in self.columns:
            counts += flags(pc.not_equal(column, ""))
        return counts

    def row(self, row: int) -> list[str]:
        return [column[row].as_py() for column in self.columns[: self.lengths[row]]]

    def column(self, place: int, rows: np.ndarray) -> pa.Array:
        """Return a column's texts in `rows`, which must ascend."""
        if place >= len(self.columns) or not len(rows):
            return pa.repeat("", len(rows))
        span = self.columns[place][rows[0] : rows[-1] + 1]
        return whole(span if len(span) == len(rows) else span.take(rows - rows[0]))
