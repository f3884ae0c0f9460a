"""SPSS system files."""

import re
from functools import partial
from pathlib import Path
from typing import IO, Any

import pandas as pd
import pyarrow as pa
import pyreadstat

from .labelled import Clock, Labelled, Package, Written, write_errors
from .options import Reading
from .sources import Export, Target

_SPSS = Package(
    "SPSS",
    partial(pyreadstat.read_sav, user_missing=True),
    (
        Clock(r"(DATETIME|YMDHMS)[\d.]*", "DATETIME23.2", pa.timestamp("us"), "1582-10-14", 10**6),
        Clock(r"([AEJS]?DATE|QYR|MOYR|WKYR)[\d.]*", "SDATE10", pa.date32(), "1582-10-14", 10**6),
        Clock(r"[DM]?TIME[\d.]*", "TIME11.2", pa.duration("us"), "1970-01-01", 10**6),
    ),
)
_RESERVED = ("ALL", "AND", "BY", "EQ", "GE", "GT", "LE", "LT", "NE", "NOT", "OR", "TO", "WITH")


class Spss(Labelled):
    format = "spss"

    def __init__(self, file: IO[bytes], reading: Reading) -> None:
        header = file.read(80)
        file.seek(0)
        super().__init__(_SPSS, file, reading)
        self._zipped, self._weighted = header.startswith(b"$FL3"), any(header[76:80])

    def check(self, target: Target) -> list[str]:
        lost = {"sets of multiple responses": getattr(self._about, "mr_sets", None), "weights in force": self._weighted}
        return self._unless_in_place([name for name, present in lost.items() if present], target)

    def rewrite(self, filled: pd.DataFrame, target: Target, path: Path) -> list[str]:
        about, suffix = self._about, target.name.suffix.lower()
        arguments = {
            "file_label": about.file_label or "",
            "note": about.notes or None,
            "column_labels": about.column_names_to_labels,
            "variable_value_labels": about.variable_value_labels,
            "missing_ranges": about.missing_ranges,
            "variable_display_width": about.variable_display_width,
            "variable_measure": about.variable_measure,
            "variable_format": {label: form for label, form in about.original_variable_types.items() if form},
        }
        zipped = suffix == ".zsav" or (self._zipped and (target.in_place or suffix != ".sav"))
        cells = self._filled_cells(filled)
        self._keep_widths(cells)
        _save(cells, arguments, zipped, target.name, path)
        return []

    def _keep_widths(self, cells: pd.DataFrame) -> None:
        """Pad each first string to its column's width, as SPSS pads all. The writer takes the width from the cells."""
        for label, form in self._about.original_variable_types.items():
            if string := re.fullmatch(r"A(HEX)?(\d+)", form or ""):
                width = int(string[2]) // 2 if string[1] else int(string[2])
                cells.loc[0, label] = cells.loc[0, label].encode().ljust(width).decode()


def read(file: IO[bytes], reading: Reading) -> Spss:
    return Spss(file, reading)


def write(export: Export, name: Path, path: Path) -> list[str]:
    cells, arguments, remarks = Written.of(export, _SPSS, _name)
    _save(cells, arguments, name.suffix.lower() == ".zsav", name, path)
    return remarks


def _save(cells: pd.DataFrame, arguments: dict[str, Any], zipped: bool, name: Path, path: Path) -> None:
    with write_errors(name, path):
        pyreadstat.write_sav(cells, str(path), compress=zipped, row_compress=not zipped, **arguments)
    _SPSS.check_written(cells, path, name)


def _name(label: str) -> str:
    name = re.sub(r"[^\w.]", "_", label).rstrip(".")
    name = name if name[:1].isalpha() and name.upper() not in _RESERVED else f"v{name}"
    return name.encode()[:64].decode(errors="ignore")
