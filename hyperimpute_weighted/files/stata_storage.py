"""Give a new Stata file the storage types and the names of label sets that pyreadstat's writer cannot be told.

That writer stores every number as a long or a double, and makes a set of labels for each column. The layout here is
that of format 118, in Stata's `help dta`: sections between tags, and a map of the offsets at which they start.
"""

import re
from collections.abc import Sequence
from itertools import accumulate, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

# The places of some sections in the map, which has 14 offsets. The last is the end of the file.
_MAP, _TYPES, _SET_NAMES, _DATA, _SETS = 1, 2, 6, 9, 11
_NAME_BYTES = 129
_LONG_STRING = 32768  # the type of a strL, whose cell is a reference of 8 bytes


class _Number(NamedTuple):
    """A storage type. Its missing values `.`, `.a`, ... `.z` lie above all its numbers."""

    code: int
    dtype: str
    first_missing: int  # the bits of `.`, as an integer
    step: int  # from the bits of one missing value to those of the next

    def bits(self, cells: np.ndarray) -> np.ndarray:
        return cells.view(f"i{cells.itemsize}")


_NUMBERS = {  # by pyreadstat's names
    "double": _Number(65526, "f8", 0x7FE0_0000_0000_0000, 1 << 40),
    "float": _Number(65527, "f4", 0x7F00_0000, 1 << 11),
    "int32": _Number(65528, "i4", 2_147_483_621, 1),
    "int16": _Number(65529, "i2", 32_741, 1),
    "int8": _Number(65530, "i1", 101, 1),
}
_BY_CODE = {number.code: number for number in _NUMBERS.values()}


def restore(path: Path, types: Sequence[str], set_names: Sequence[str] | None = None) -> None:
    """Rewrite a file that this machine has just written, and that so has its byte order.

    `types` and `set_names` have an entry for each column. A column whose type cannot hold it exactly stays wide.
    """
    sections = _sections(memoryview(path.read_bytes()))
    contents = dict(zip((_TYPES, _DATA), _narrowed(sections, types), strict=True))
    if set_names is not None:
        contents |= zip((_SET_NAMES, _SETS), _renamed(sections, set_names), strict=True)
    pieces = [[section] for section in sections]
    for index, content in contents.items():
        opening, _, closing = _split(sections[index])
        pieces[index] = [opening, content, closing]
    offsets = accumulate((sum(map(len, parts)) for parts in pieces), initial=0)
    pieces[_MAP] = [memoryview(b"<map>" + np.array(list(offsets), np.uint64).tobytes() + b"</map>")]
    with path.open("wb") as file:
        file.writelines(part for parts in pieces for part in parts)


def _sections(data: memoryview) -> list[memoryview]:
    start = re.search(rb"</timestamp></header><map>", data)
    assert start is not None
    offsets = np.frombuffer(data, np.uint64, 14, start.end()).tolist()
    return [data[first:last] for first, last in pairwise(offsets)]


def _split(section: memoryview) -> tuple[memoryview, memoryview, memoryview]:
    """Return a section's opening tag, its content and its closing tag."""
    length = bytes(section[:32]).index(b">") + 1
    return section[:length], section[length : -length - 1], section[-length - 1 :]


def _narrowed(sections: list[memoryview], types: Sequence[str]) -> tuple[memoryview, memoryview]:
    """Return the new contents of the sections of types and of data."""
    codes = np.frombuffer(_split(sections[_TYPES])[1], np.uint16).copy()
    stored = np.frombuffer(_split(sections[_DATA])[1], _row_dtype(codes))
    columns = [stored[str(place)] for place in range(len(codes))]
    for place, name in enumerate(types):
        wide, narrow = _BY_CODE.get(int(codes[place])), _NUMBERS.get(name)
        if wide and narrow and wide != narrow and (cells := _converted(columns[place], wide, narrow)) is not None:
            columns[place] = cells
            codes[place] = narrow.code
    rows = np.empty(len(stored), _row_dtype(codes))
    for place, column in enumerate(columns):
        rows[str(place)] = column
    return codes.view(np.uint8).data, rows.view(np.uint8).data


def _row_dtype(codes: np.ndarray) -> np.dtype:
    def cell(code: int) -> str:
        if code in _BY_CODE:
            return _BY_CODE[code].dtype
        return "V8" if code == _LONG_STRING else f"V{code}"

    return np.dtype([(str(place), cell(code)) for place, code in enumerate(codes.tolist())])


def _converted(cells: np.ndarray, wide: _Number, narrow: _Number) -> np.ndarray | None:
    """Return the cells in the narrow type, with the same missing values, or None if a number would change."""
    missing = wide.bits(cells) >= wide.first_missing
    numbers = np.where(missing, 0, cells)
    with np.errstate(over="ignore", invalid="ignore"):
        new = numbers.astype(narrow.dtype)
    is_lowest_integer = new.dtype.kind == "i" and (new == np.iinfo(new.dtype).min).any()  # Stata does not allow it
    if (new != numbers).any() or (narrow.bits(new) >= narrow.first_missing).any() or is_lowest_integer:
        return None
    letters = (wide.bits(cells)[missing] - wide.first_missing) // wide.step
    narrow.bits(new)[missing] = narrow.first_missing + letters * narrow.step
    return new


def _renamed(sections: list[memoryview], set_names: Sequence[str]) -> tuple[memoryview, memoryview]:
    """Return the new contents of the sections of the columns' set names, and of the sets. A shared set is kept once."""
    old_names = np.frombuffer(_split(sections[_SET_NAMES])[1], f"S{_NAME_BYTES}").tolist()
    new_names = [name.encode().ljust(_NAME_BYTES, b"\0")[:_NAME_BYTES] for name in set_names]
    new_of_old = dict(zip(old_names, new_names, strict=True))
    sets: dict[bytes, bytes] = {}
    rest = bytes(_split(sections[_SETS])[1])
    start = 0
    while start < len(rest):  # a set is <lbl>, its table's length in 4 bytes, its name, 3 bytes, the table and </lbl>
        name_start = start + len(b"<lbl>") + 4
        name_end = name_start + _NAME_BYTES
        end = name_end + 3 + int(np.frombuffer(rest, np.int32, 1, name_start - 4)[0]) + len(b"</lbl>")
        name = new_of_old[rest[name_start:name_end].partition(b"\0")[0]]
        sets.setdefault(name, rest[start:name_start] + name + rest[name_end:end])
        start = end
    return memoryview(b"".join(new_names)), memoryview(b"".join(sets.values()))
