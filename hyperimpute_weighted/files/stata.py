"""Stata's data files."""

import re
import tempfile
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO, Any

import pandas as pd
import pyarrow as pa
import pyreadstat

from ..table.frames import listing
from . import stata_storage
from .characters.decoding import Encoding
from .labelled import Clock, Labelled, Package, Written, write_errors
from .options import Reading
from .sources import Export, Target

_STATA = Package(
    "Stata",
    partial(pyreadstat.read_dta, user_missing=True),
    (
        Clock("%-?tc.*", "%tc", pa.timestamp("us"), "1960-01-01", 10**3),
        Clock("%-?tC.*", "%tC", pa.timestamp("us"), "1960-01-01", 10**3, counts_leap_seconds=True),
        Clock("%-?t?d.*", "%td", pa.date32(), "1960-01-01", 86_400 * 10**6),
    ),
)
_VERSION = 14  # the first with Unicode
_RESERVED = r"_all|_b|byte|_coef|_cons|double|float|if|in|int|long|_n|_N|_pi|_pred|_rc|_se|_skip|str\d+|strL|using|with"


class Stata(Labelled):
    format = "stata"

    unsure = ""  # its words, if their code page is a guess

    def words(self) -> str:
        """Return all the labels and cells that go beyond ASCII, as one text."""
        codes = (text for meanings in self._codebook.codes.values() for text in meanings.values())
        cells = (cell for _, column in self._stored.select_dtypes(exclude="number").items() for cell in column.unique())
        texts = chain(self._codebook.labels.values(), codes, cells)
        return " ".join(text for text in texts if isinstance(text, str) and not text.isascii())

    def check(self, target: Target) -> list[str]:
        Encoding("cp1252").check_detected(self.unsure)
        forms = self._about.original_variable_types
        counted = [label for label in forms if re.match("%-?t[wmqhb]", forms[label] or "") and not target.copies(self)]
        remarks = [f"wrote {listing(counted)} as Stata counts them, in months or other periods since 1960"] * bool(
            counted
        )
        return remarks + self._unless_in_place(["notes"] * bool(self._about.notes), target)

    def rewrite(self, filled: pd.DataFrame, target: Target, path: Path) -> list[str]:
        about, cells = self._about, self._filled_cells(filled)
        for label, stored_as in about.readstat_variable_types.items():
            if stored_as.startswith("int"):  # the writer takes the type from the cells
                whole = [int(cell) if isinstance(cell, float) and cell == cell else cell for cell in cells[label]]
                cells[label] = pd.Series(whole, dtype=object)
        arguments = {
            "file_label": about.file_label or "",
            "column_labels": about.column_names_to_labels,
            "variable_value_labels": about.variable_value_labels,
            "missing_user_values": {
                label: letters
                for label in cells
                if (letters := sorted({*about.missing_user_values.get(label, ()), *_letters(about, label)}))
            },
            "variable_format": {label: form for label, form in about.original_variable_types.items() if form},
        }
        types = [about.readstat_variable_types[label] for label in cells]
        set_names = [about.variable_to_label.get(label, "") for label in cells]
        _save(cells, arguments, target.name, path, types, set_names)
        return []


def read(file: IO[bytes], reading: Reading) -> Stata:
    """Read a file. One from before version 14 does not declare its encoding, and is taken for UTF-8 if it can be."""
    _check_long_strings(file)
    source = Stata(_STATA, file, reading)
    file.seek(0)
    if reading.encoding or re.search(rb"<release>1(1[89]|2)", file.read(64)) or not (words := source.words()):
        return source
    try:
        words.encode("cp1252").decode()
    except UnicodeError:
        source.unsure = words
        return source
    file.seek(0)
    return Stata(_STATA, file, replace(reading, encoding="utf-8"))


def write(export: Export, name: Path, path: Path) -> list[str]:
    cells, arguments, remarks = Written.of(export, _STATA, _name)
    types = [""] * len(export.columns)
    for place, column in enumerate(export.table.columns if export.table is not None else ()):
        if column.type == pa.float32() and cells.dtypes.iloc[place].kind == "f":
            types[place] = "float"
            cells.isetitem(place, column.to_numpy().astype(float))
    _save(cells, arguments, name, path, types)
    return remarks


def _check_long_strings(file: IO[bytes]) -> None:
    """Refuse a file of format 119 with strLs, if this pyreadstat reads those as empty, as 1.3.4 does."""
    if b"<release>119" in file.read(64) and not _reads_long_strings() and b"<strls>GSO" in file.read():
        raise ValueError("It has long strings that this version of pyreadstat would lose. Upgrade pyreadstat.")
    file.seek(0)


def _reads_long_strings() -> bool:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "sample.dta")
        pd.DataFrame({"words": ["kept"]}).to_stata(path, version=119, convert_strl=["words"])
        return pyreadstat.read_dta(str(path))[0]["words"].tolist() == ["kept"]


def _letters(about: Any, label: str) -> list[str]:
    """Return the missing values .a to .z that have a label in this column."""
    return [code for code in about.variable_value_labels.get(label, ()) if isinstance(code, str)]


def _save(
    cells: pd.DataFrame,
    arguments: dict[str, Any],
    name: Path,
    path: Path,
    types: list[str],
    set_names: list[str] | None = None,
) -> None:
    """Write the cells, with each column's storage type and the name of its set of labels, and check them."""
    with write_errors(name, path):
        pyreadstat.write_dta(cells, str(path), version=_VERSION, **arguments)
    stata_storage.restore(path, types, set_names)
    _STATA.check_written(cells, path, name)


def _name(label: str) -> str:
    name = re.sub(r"\W", "_", label)
    return (name if name[:1].isalpha() and not re.fullmatch(_RESERVED, name) else f"v{name}")[:32]
