"""A finding about a table, and the argument that acts on it."""

import keyword
import shlex
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...state import saved
from ...table.frames import listing
from ...table.schema import Schema
from ...table.sentinels import spelled_code

# The kinds of finding, in the order in which they are shown.
CODE = "code for missing"
DOES_NOT_APPLY = "does not apply"
TICKED_BOX = "ticked box"
ONCE_PER_ID = "recorded once per id"
REPEATED_ID = "repeated id"
SERIES = "time series"
OUTLIER = "outlier"
RELATION = "relation"
KINDS = (CODE, DOES_NOT_APPLY, TICKED_BOX, ONCE_PER_ID, REPEATED_ID, SERIES, OUTLIER, RELATION)
BLANKS = (DOES_NOT_APPLY, TICKED_BOX, ONCE_PER_ID)  # these say that some blanks are no missing values

_BLOCK_COLUMNS, _MARGIN_COLUMNS = 300, 100


@saved("finding")
@dataclass
class Finding:
    """Something that the user should know of a column before filling it."""

    kind: str
    column: Any  # its label
    evidence: str  # a clause about that column, without a full stop
    arguments: dict[str, Any]  # of an imputer, which act on it
    is_sure: bool  # whether the table leaves little doubt
    is_applied: bool = False  # whether a fit acted on it
    also_a_value_of: list[Any] = field(default_factory=list)  # the columns in which a code is an ordinary value

    @property
    def title(self) -> str:
        return self.kind.capitalize() + "?" * (not self.is_sure)

    def as_python(self) -> str:
        """Return the arguments as they are written in a call."""
        return ", ".join(f"{name}={value!r}" for name, value in self.arguments.items())

    def as_options(self) -> str:
        """Return the arguments as the command's options."""
        if self.also_a_value_of:
            return f"Blank those cells first: --na would also take values of {listing(self.also_a_value_of, 3)}."
        words = []
        for name, value in self.arguments.items():
            if name == "missing_values":
                words += [f"--na={_for_shell(spelled_code(code))}" for codes in value.values() for code in codes]
            elif name == "where":
                names = [quoted(label) if set("=<>!`") & set(str(label)) else label for label in value]
                words += [
                    f"--where {_for_shell(f'{name}={text}')}" for name, text in zip(names, value.values(), strict=True)
                ]
            elif name == "outliers":
                words.append("--keep-outliers")
            else:
                option = "constraint" if name == "constraints" else name
                items = value if isinstance(value, list) else [value]
                words += [f"--{option} {_for_shell(str(item))}" for item in items]
        return " ".join(words)


def merged_arguments(findings: Iterable[Finding]) -> dict[str, Any]:
    """Return the arguments that act on all these findings."""
    merged: dict[str, Any] = {}
    for finding in findings:
        for name, value in finding.arguments.items():
            if isinstance(value, dict):
                merged[name] = {**merged.get(name, {}), **value}
            elif isinstance(value, list):
                merged[name] = [*merged.get(name, []), *value]
            else:
                merged[name] = value
    return merged


def can_be_named(schema: Schema, column: int) -> bool:
    """Return whether an expression can name a column of the matrix."""
    name = str(schema.names[column])
    return bool(name) and schema.label_counts[name] == 1


def quoted(label: Any) -> str:
    """Return a column's label as an expression names it."""
    name = str(label)
    is_plain = name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
    return name if is_plain else f"`{name.replace('`', '``')}`"


def plain(value: Any) -> Any:
    """Return a whole number as an int, and any other value in Python's own type."""
    value = value.item() if isinstance(value, np.number | np.str_ | np.bool_) else value
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value


def neighbourhoods(n_columns: int) -> Iterator[tuple[slice, slice]]:
    """Yield blocks of a table's columns, each with the columns that it is compared with: itself, and some on each side.

    So the work grows with the number of columns, and not with its square.
    """
    for start in range(0, n_columns, _BLOCK_COLUMNS):
        stop = min(start + _BLOCK_COLUMNS, n_columns)
        yield slice(start, stop), slice(max(start - _MARGIN_COLUMNS, 0), min(stop + _MARGIN_COLUMNS, n_columns))


def _for_shell(word: str) -> str:
    return f'"{word}"' if "'" in word and not set('"`$!\\') & set(word) else shlex.quote(word)
