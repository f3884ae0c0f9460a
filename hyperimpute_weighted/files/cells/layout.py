"""Decide which of a file's rows are its header and its data."""

from dataclasses import dataclass, field

import numpy as np

from ...table.frames import listing
from ..options import Reading
from . import asides, header
from .body import Body
from .texts import Cells, among


@dataclass
class Layout:
    """Where a table stands among a file's cells. Rows count from 0."""

    header: int | None
    names: list[str]
    rows: np.ndarray  # those of data
    width: int
    settled: bool = True  # the format or the user has said which rows are data
    remarks: list[str] = field(default_factory=list)
    margin: int = 0  # the columns beyond the table's

    @classmethod
    def find(cls, cells: Cells, reading: Reading, even: bool = False) -> "Layout":
        """Find the header and the rows of data.

        With `even`, a short row is an error, since nothing says which of its fields are absent.
        """
        used = np.flatnonzero(cells.counts)
        if not len(used):
            raise ValueError("It is empty.")
        headed = reading.header is not False
        skipped = header.first_row(cells, used, reading, even) if headed or not reading.rows else 0
        top = int(used[skipped])
        rows = _candidate_rows(used, skipped, reading)
        names = cells.row(top) if headed else []
        width = header.usual_width(cells, np.append(top, rows) if headed else rows)
        if len(names) == width - 1 and not among(cells.column(width - 1, rows[:100]), [""]).all():
            names = ["", *names]  # R leaves the row names' column out of the header
        layout = cls(top if headed else None, names, rows, max(width, len(names)), bool(reading.rows))
        cells = layout._without_margin(cells)
        rows = layout.rows
        if skipped and not reading.header_row:
            layout.remarks.append(f"skipped {skipped} title row(s); see --header-row")

        body = Body(cells, rows, reading.markers)
        repeats = asides.repeats_of(layout.names, cells, rows) if headed else rows[:0]
        if headed and header.looks_like_data(layout.names, body, len(repeats), reading):
            if reading.header is None and not reading.header_row:
                raise ValueError(f"Row {top + 1} looks like data. Pass --no-header, or --header if it holds names.")
            repeats = rows[:0]
        if not layout.settled:
            layout._sift(cells, body, repeats)
        layout._check_lengths(cells, even)
        return layout

    def leave(self, rows: np.ndarray | list[int], kind: str) -> None:
        """Take rows out of the data and remark on it, unless no row would be left."""
        if 0 < len(rows) < len(self.rows):
            self.rows = self.rows[~np.isin(self.rows, rows)]
            self.remarks.append(f"left {_rows(rows)} alone and unused, as {kind}; see --rows")

    def _without_margin(self, cells: Cells) -> Cells:
        """Drop what stands to the right of the named columns, past an empty one, and return the other cells."""
        named = max((place + 1 for place, name in enumerate(self.names) if name), default=self.width)
        empty = [bool(among(cells.column(place, self.rows), [""]).all()) for place in range(named, self.width)]
        if True not in empty or all(empty[empty.index(True) :]):
            return cells
        self.margin = self.width - named - empty.index(True)
        self.width -= self.margin
        inside = Cells(cells.columns[: self.width], np.minimum(cells.lengths, self.width))
        if not inside.counts[self.rows].any():
            raise ValueError("Its header stands over no values. Name it with --header-row, or pass --no-header.")
        self.names, self.rows = self.names[: self.width], self.rows[inside.counts[self.rows] > 0]
        self.remarks.append(
            f"left the cells to the right of column {self.width} alone and unused, as they have no name"
        )
        return inside

    def _sift(self, cells: Cells, body: Body, repeats: np.ndarray) -> None:
        """Take further headers, notes and section titles out of the data."""
        self.leave(repeats, asides.HEADER)
        if self.header is not None:
            self.leave(list(asides.further_headers(cells, self.rows, body)), asides.HEADER)
        self.leave(asides.notes(cells, self.rows, body, self.width), asides.NOTE)
        kinds, unclear = asides.lone_rows(cells, self.rows, body, self.width)
        for kind in (asides.TITLE, asides.NOTE):
            self.leave(sorted(row for row in kinds if kinds[row] == kind), kind)
        if unclear:
            self.remarks.append(f"took {_rows(unclear)} for data with a name alone; for a section title, see --rows")

    def _check_lengths(self, cells: Cells, even: bool) -> None:
        """Raise for a row with a value beyond the table's width, and remark on the rows that end early."""
        lengths = cells.lengths[self.rows]
        short, long = self.rows[lengths < self.width], self.rows[lengths > self.width]
        wrong = [long[~among(cells.column(place, long), [""])] for place in range(self.width, len(cells.columns))]
        if even and self.header is not None and len(short) == len(self.rows):
            raise ValueError(
                f"Row {self.header + 1}, taken for the header, has {self.width} fields, and the rows under it have "
                "fewer. Put quotes around any name with a space, or name the header with --header-row."
            )
        if even:
            wrong.append(short)
        if any(map(len, wrong)):
            row = np.concatenate(wrong).min()
            ending = f": it ends in {cells.row(row)[-1][:40]!r}" if even and row in long else ""
            raise ValueError(
                f"Row {row + 1} has {cells.lengths[row]} fields, and the table {self.width}{ending}. "
                "Mend it, or check --sep."
            )
        if len(short):
            self.remarks.append(
                f"{len(short)} row(s), from row {short[0] + 1}, end early; the rest of each counts as holes"
            )


def _candidate_rows(used: np.ndarray, skipped: int, reading: Reading) -> np.ndarray:
    """Return the rows that may be data: those past the titles and the header, within any ranges that the user gave."""
    rows = used[skipped:] if reading.header is False else used[skipped + 1 :]
    if reading.rows:
        rows = rows[np.any([(rows + 1 >= span.start) & (rows + 1 < span.stop) for span in reading.rows], axis=0)]
    if not len(rows):
        raise ValueError("--rows names no row of data." if reading.rows else "It has no rows under its header.")
    return rows


def _rows(rows: np.ndarray | list[int]) -> str:
    return f"row{'s' * (len(rows) > 1)} {listing([int(row) + 1 for row in rows])}"
