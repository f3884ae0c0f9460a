"""One sheet of an xlsx workbook as a table, and the same workbook with its holes filled."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO
from xml.parsers.expat import ExpatError

import numpy as np
import pandas as pd

from . import limits, packing
from .options import Reading
from .sheets import Spreadsheet, chosen_sheet
from .sources import Target
from .xlsx.book import Book, Worksheet
from .xlsx.formulas import Formulas, results_of
from .xlsx.patching import patched, recalculating
from .xlsx.writing import write

__all__ = ["read", "write"]


class Workbook(Spreadsheet):
    format = "workbook"

    def __init__(self, book: Book, sheet: Worksheet, formulas: Formulas, reading: Reading) -> None:
        sheet.computed = {cell for stored in sheet.formulas for cell in results_of(stored)}
        super().__init__(sheet, len(book.titles) > 1, reading)
        self._book, self._title, self._formulas, grid = book, sheet.title, formulas, self._grid
        # A formula that gave "" has a type of text. The others have values that the file does not tell.
        self._uncomputed = sum(not stored.text and stored.kind == "n" for stored in sheet.formulas)
        holes = ((row, place) for label, place in grid.places.items() for row in grid.rows[grid.columns[label].holes])
        self._unsound = (
            formulas.dependent(sheet.title, holes, surely=True).get(sheet.title, set()) if sheet.formulas else set()
        )
        for label, place in grid.places.items() if self._unsound else ():  # such a result took its hole for 0
            self.frame[label] = self.frame[label].mask(
                np.isin(grid.rows, [row for row, at in self._unsound if at == place])
            )

    def check(self, target: Target) -> list[str]:
        remarks = super().check(target)
        is_copy = target.copies(self)
        archive = self._book.archive
        keeps_macros = is_copy and self._extension(target) not in (".xlsx", ".xltx")
        if is_copy and not keeps_macros and self._book.has_macro_sheets:
            raise ValueError(f"It has macro sheets, which {target.name} cannot hold. End that name in .xlsm.")
        if archive.macros and not keeps_macros:
            remarks.append("the workbook's macros are not in the output")
        if is_copy and any(part.startswith("_xmlsignatures/") for part in archive.parts):
            remarks.append("the workbook's digital signature does not hold for the filled one")
        if not is_copy and self._uncomputed:
            remarks.append(
                f"{self._uncomputed:,} formula(s) have no stored result, and are written as empty cells; "
                "open and save the workbook in Excel first"
            )
        if not is_copy and self._unsound:
            remarks.append(
                f"{len(self._unsound):,} formula(s) use a hole, and are written with the result from before its fill"
            )
        return remarks

    def rewrite(self, filled: pd.DataFrame, target: Target, path: Path) -> list[str]:
        book, fills, archive = self._book, self._fills(filled), self._book.archive
        stale = self._formulas.dependent(self._title, fills)
        with _readable():
            changed = archive.retyped(self._extension(target))
            for title in {self._title, *stale}:
                sheet_fills = fills if title == self._title else {}
                changed[book.parts[title]] = patched(book, title, sheet_fills, stale.get(title, set()))
            if stale:
                changed[archive.main] = recalculating(archive.read(archive.main))
            archive.save(path, changed)
        count = sum(map(len, stale.values()))
        return [
            f"{count:,} formula(s) may depend on a fill, so their stored results are dropped: other programs see empty "
            "cells there until Excel has opened and saved the file"
        ] * bool(count)

    def _extension(self, target: Target) -> str:
        """Return the extension that the output must suit, or "" in place, where nothing of its type changes."""
        return "" if target.in_place else target.name.suffix.lower()


def read(file: IO[bytes], reading: Reading) -> Workbook:
    limits.check_file(file, limits.MOST_TEXT_BYTES)
    with _readable():
        book = Book(file.read())
        formulas = Formulas(book)
    return Workbook(book, book.sheet(chosen_sheet(book.visible, book.sheet, reading.sheet).title), formulas, reading)


@contextmanager
def _readable() -> Iterator[None]:
    """Report an error as damage to the workbook, unless it is a limit's or the operating system's."""
    try:
        yield
    except limits.LimitError:
        raise
    except (*packing.DAMAGE, LookupError, SyntaxError, ExpatError, StopIteration, TypeError, ValueError) as error:
        if getattr(error, "errno", None):
            raise
        raise ValueError(f"It is not a readable xlsx workbook ({error}). Save it again as xlsx or CSV.") from error
