"""Delimited text, cut block by block into fields that join up to the very same text again.

pyarrow's reader cuts a regular block. Any other, as with a title or a stray quote, is cut field by field.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from .. import limits
from ..cells.texts import contents, flags, joined, matching, of_contents, replaced, strings, whole
from ..progress import bar
from .decoding import Text

SPACES = "spaces"  # as a separator: any run of them, which belongs to the field after it
QUOTED = r'"[^"]*(?:""[^"]*)*"'
LINE = re.compile(r"([^\r\n]*)(\r\n|\r|\n|\Z)")
_FIRST_BYTES, _BLOCK_BYTES = 1 << 14, 1 << 21
_BLOCK_CELLS = 4_000_000


@dataclass
class Block:
    """Consecutive records of a text, cut into fields."""

    fields: list[pa.Array]  # by place, with their quotes and padding. Null where a record has ended
    lengths: np.ndarray
    endings: pa.Array | str

    def text(self, sep: str) -> bytes:
        return contents(joined(joined(*self.fields, sep="" if sep == SPACES else sep), self.endings))[0].tobytes()


def blocks(text: Text, sep: str, doing: str) -> Iterator[Block]:
    start, row, size = 0, 0, _FIRST_BYTES
    with bar(doing, text.size, "B") as progress:
        while start < text.size:
            data = text.read(start, size)
            last = start + len(data) == text.size
            data = data if last else data[: 1 + max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1))]
            block, taken = regular(data, sep) or careful(data, sep, row, last)
            if not taken:
                limits.check_line(size + 1, row)
                size *= 2
                continue
            for fields in block.fields if taken > limits.MOST_CELL_LENGTH else ():
                lengths = pc.utf8_length(fields).fill_null(0).to_numpy()
                limits.check_cell(lengths.max(), row + int(lengths.argmax()))
            start, row = start + taken, row + len(block.lengths)
            size = (
                min(4 * size, _BLOCK_BYTES)
                if text.size - start > _BLOCK_BYTES
                else max((text.size - start) // 2, _FIRST_BYTES)
            )
            progress.update(taken)
            yield block


def regular(data: bytes, sep: str) -> tuple[Block, int] | None:
    """Cut a block with pyarrow, and return it with the number of bytes taken.

    Return None unless the records have one length and one line end, and quotes only around whole fields.
    """
    if len(sep.encode()) > 1 or len(data) < _FIRST_BYTES // 2:
        return None
    if quoted := b'"' in data:
        # What stands inside quotes is hidden as bytes that UTF-8 lacks, and the quotes stay in the fields.
        codes = np.frombuffer(data, np.uint8)
        data = np.where(np.logical_xor.accumulate(codes == 34), _swaps(sep)[codes], codes).tobytes()
    ending = "\r\n" if b"\r\n" in data else "\n" if b"\n" in data else "\r"
    data = data[: data.rfind(ending.encode()) + len(ending)]
    width = data.count(sep.encode(), 0, max(data.find(ending.encode()), 0)) + 1
    if not 1 < width <= limits.MAX_COLUMNS:
        return None
    names = list(map(str, range(width)))
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(data),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            pyarrow.csv.ParseOptions(delimiter=sep, quote_char=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    fields = list(map(whole, table.columns))
    size = sum(len(contents(column)[0]) for column in fields) + len(table) * (width - 1 + len(ending))
    if size != len(data) or data.count(ending.encode()) != len(table):
        return None
    for place, column in enumerate(fields if quoted else ()):
        codes, starts = contents(column)
        if (codes == 34).any():
            fields[place] = of_contents(_swaps(sep, back=True)[codes], starts)
            if not matching(fields[place], f'^( *{QUOTED} *|[^"]*)$').all():
                return None
    return Block(fields, np.full(len(table), width), ending), len(data)


@cache
def _swaps(sep: str, back: bool = False) -> np.ndarray:
    shown, hidden, table = list(f"{sep}\r\n".encode()), [0xF8, 0xF9, 0xFA], np.arange(256, dtype=np.uint8)
    table[hidden if back else shown] = shown if back else hidden
    return table


def careful(data: bytes, sep: str, row: int, last: bool) -> tuple[Block, int]:
    """Cut the whole records field by field, and return them with the number of bytes that they take.

    `row` is the number of the first record. With `last`, no more data follows.
    """
    text, position, widest = data.decode(), 0, 1
    records: list[list[str]] = []
    endings: list[str] = []
    while position < len(text) and len(records) * widest < _BLOCK_CELLS:
        fields, line = _record(text, position, sep)
        if line[1].strip():
            if last or len(text) - line.start() > 2 * limits.MOST_CELL_LENGTH:
                raise ValueError(
                    f"Row {row + len(records) + 1} has a quote that is not closed. Mend it, or check --sep."
                )
            break
        if records and len(records) * len(fields) > _BLOCK_CELLS:
            break
        records.append(fields or [""])
        endings.append(line[0])
        position, widest = line.end(), max(widest, len(fields))
    block = Block(list(map(strings, zip_longest(*records))), np.array(list(map(len, records))), strings(endings))
    return block, len(text[:position].encode())


def _record(text: str, position: int, sep: str) -> tuple[list[str], re.Match[str]]:
    """Return the fields of the record that starts at `position`, and the rest of its last line."""
    line, fields = _line(text, position), list[str]()
    if sep != SPACES and '"' not in line[1]:
        limits.check_width(line[1].count(sep) + 1)
        return line[1].split(sep), _line(text, line.end(1))
    while len(fields) <= limits.MAX_COLUMNS and (field := _field(sep).match(text, position)):
        fields.append(field[0])
        position = field.end()
        if sep != SPACES:
            if not text.startswith(sep, position):
                break
            position += 1
    limits.check_width(len(fields))
    return fields, _line(text, position)


@cache
def _field(sep: str) -> re.Pattern[str]:
    """Return the pattern of a field. A quote that closes within it, as in `"Big" box`, is one more character."""
    if sep == SPACES:
        return re.compile(rf'[ \t]*(?:{QUOTED}|[^ \t\r\n"][^ \t\r\n]*)')
    mark = re.escape(sep)
    plain = rf"[^{mark}\r\n]*"
    return re.compile(rf' *{QUOTED} *(?={mark}|[\r\n]|\Z)|(?! *"){plain}| *"[^"\r\n]*"[^"{mark}\r\n]{plain}')


def _line(text: str, position: int) -> re.Match[str]:
    line = LINE.match(text, position)
    assert line is not None
    return line


def unquoted(fields: pa.Array) -> pa.Array:
    """Return the fields without their quotes. Padding stays, unless it is outside quotes."""
    if not (contents(fields)[0] == 34).any():
        return fields
    bare = pc.utf8_trim_whitespace(fields)
    inner = pc.replace_substring(pc.utf8_slice_codeunits(bare, 1, -1), '""', '"')
    return pc.if_else(matching(bare, f"^{QUOTED}$"), inner, fields)


def quoted(texts: pa.Array, separators: str, always: bool = False) -> pa.Array:
    special = "".join(f"\\x{{{ord(letter):x}}}" for letter in f'"\r\n{separators}')
    rows = np.flatnonzero(flags(texts.is_valid()) if always else matching(texts, f"[{special}]"))
    return (
        replaced(texts, rows, joined('"', pc.replace_substring(texts.take(rows), '"', '""'), '"'))
        if len(rows)
        else texts
    )
