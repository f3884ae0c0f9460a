"""Which of a file's rows are its header and its data."""

from dataclasses import dataclass, field

import numpy as np

from ...table.frames import listing
from ..options import Reading
from . import asides, header
from .body import Body
from .texts import Cells, among


@dataclass
class Layout:
    """Rows count from 0."""

    header: int | None
    names: list[str]
    rows: np.ndarray  # those of data
    width: int
    settled: bool = True  # the format or the user has said which rows are data
    remarks: list[str] = field(default_factory=list)
    margin: int = 0  # the columns beyond the table's

    @classmethod
    def find(cls, cells: Cells, reading: Reading, even: bool = False) -> "Layout":
        """With `even`, a short row is an error, since nothing says which of its fields are absent."""
        used = np.flatnonzero(cells.counts)
        if not len(used):
            raise ValueError("It is empty.")
        skipped, headed = header.first_row(cells, used, reading), reading.header is not False
        top, rows = int(used[skipped]), used[skipped + headed :]
        if reading.rows:
            rows = rows if headed else used
            rows = rows[np.any([(rows + 1 >= own.start) & (rows + 1 < own.stop) for own in reading.rows], axis=0)]
        if not len(rows):
            raise ValueError("--rows names no row of data." if reading.rows else "It has no rows under its header.")
        names, width = cells.row(top) if headed else [], header.usual_width(cells, np.append(top, rows))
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
        if 0 < len(rows) < len(self.rows):
            self.rows = self.rows[~np.isin(self.rows, rows)]
            self.remarks.append(f"left {_rows(rows)} alone and unused, as {kind}; see --rows")

    def _without_margin(self, cells: Cells) -> Cells:
        """What stands to the right of the named columns, past an empty one, is no part of the table."""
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
        self.leave(repeats, asides.HEADER)
        if self.header is not None:
            self.leave(list(asides.further_headers(cells, self.rows, body)), asides.HEADER)
        self.leave(asides.notes(cells, self.rows, body, self.width), asides.NOTE)
        found, unclear = asides.lone_rows(cells, self.rows, body, self.width)
        for kind in (asides.TITLE, asides.NOTE):
            self.leave(sorted(row for row in found if found[row] == kind), kind)
        if unclear:
            self.remarks.append(f"took {_rows(unclear)} for data with a name alone; for a section title, see --rows")

    def _check_lengths(self, cells: Cells, even: bool) -> None:
        lengths = cells.lengths[self.rows]
        short, long = self.rows[lengths < self.width], self.rows[lengths > self.width]
        wrong = [long[~among(cells.column(place, long), [""])] for place in range(self.width, len(cells.columns))]
        for row in np.unique(np.concatenate([short[: len(short) * even], *wrong]))[:1]:
            raise ValueError(
                f"Row {row + 1} has {cells.lengths[row]} fields, and the table {self.width}. Mend it, or check --sep."
            )
        if len(short):
            self.remarks.append(
                f"{len(short)} row(s), from row {short[0] + 1}, end early; the rest of each counts as holes"
            )


def _rows(rows: np.ndarray | list[int]) -> str:
    return f"row{'s' * (len(rows) > 1)} {listing([int(row) + 1 for row in rows])}"
