"""The rows under a header that are not data: further headers, section titles and notes."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from .body import CREDIT, Body, is_note, is_prose
from .header import COMMENT
from .numbers import is_number
from .texts import Cells, among, matching

HEADER, TITLE, NOTE, TOTAL = "a further header", "a section title", "a note", "a total"
Asides = dict[int, str]  # by row

_MOST_HEADERS, _MOST_NOTES = 4, 200


def repeats_of(names: list[str], cells: Cells, rows: np.ndarray) -> np.ndarray:
    """The rows that say what the header does, as where files were joined."""
    for place, name in enumerate(names):
        rows = rows[among(cells.column(place, rows), [name])]
    return rows


def further_headers(cells: Cells, rows: np.ndarray, body: Body) -> Iterator[int]:
    """Units or questions straight under the header: words that the columns do not otherwise hold."""
    for row in rows[: min(_MOST_HEADERS, len(rows) - 1)]:
        if body.names_years(texts := cells.row(row)) and body.fit(0, texts[0]) <= 0:
            yield row
            continue
        if body.has_number(texts):
            return
        fits = [body.fit(place, text) for place, text in enumerate(texts[:100]) if text]
        over_numbers = any(body.habits[place].numeric for place, text in enumerate(texts) if text)
        unit = fits == [-1] and over_numbers and not texts[0]
        if not (unit or fits.count(-1) > max(1, 2 * fits.count(1))):
            return
        yield row


def notes(cells: Cells, rows: np.ndarray, body: Body, width: int) -> np.ndarray:
    """The last rows, from the first that opens a note and has no row of data under it."""
    start, scattered = len(rows), False
    for index in range(len(rows) - 1, max(0, len(rows) - _MOST_NOTES), -1):
        texts = cells.row(rows[index])
        place, first = next((place, text) for place, text in enumerate(texts) if text)
        prose, alone = is_prose(first) and not body.habits[place].prose, cells.counts[rows[index]] == 1
        if alone and body.habits[place].numeric and is_number(first):
            break
        apart, fitting = rows[index] > rows[index - 1] + 1, len(texts) == width and body.has_number(texts)
        if prose and (is_note(first) or not fitting) and (alone or apart or len(texts) != width or is_note(first)):
            start = index
        elif place and _is_scattered(texts, body, width):
            start, scattered = index, True
        elif alone and (len(texts) == 1 < width or apart or scattered) and not body.counts(place, [first]):
            start = index if width > 1 and not is_number(first) else start
        elif (
            cells.counts[rows[index]] == 2 < width
            and not is_number(first)
            and body.fit(place, first) < (len(texts) < width)
        ):
            start = index if apart else start  # a key and its value
        elif fitting or (not alone and any(body.fit(*cell) > 0 for cell in enumerate(texts[:100]))):
            break
    return rows[start:]


def _is_scattered(texts: list[str], body: Body, width: int) -> bool:
    """Whether it is a few words, none like its column, with one where numbers or dates belong."""
    cells = [(place, text) for place, text in enumerate(texts[:width]) if text]
    if len(cells) > min(width / 2, 100) or any(is_number(text) for _, text in cells):
        return False
    fits = {place: body.fit(place, text) for place, text in cells}
    typed = [fit for place, fit in fits.items() if body.habits[place].numeric or body.habits[place].figured]
    return -1 in typed and 1 not in fits.values()


def lone_rows(cells: Cells, rows: np.ndarray, body: Body, width: int) -> tuple[Asides, list[int]]:
    """Comments, credits, and rows with one cell that is unlike its column. Also those that may as well be data."""
    asides, unclear = {}, []
    if not body.habits[0].prose:
        first = cells.column(0, rows)
        commented = matching(first, COMMENT) & (cells.lengths[rows] != width)
        asides = dict.fromkeys(rows[commented | matching(first, CREDIT)].tolist(), NOTE)
    places = [place for place, habit in enumerate(body.habits) if habit.filled]
    if len(places) < 2:
        return asides, []
    lone = rows[cells.counts[rows] == 1]
    for place in range(places[0] + 1 + (len(places) > 2)):
        texts, habit = cells.column(place, lone), body.habits[place]
        words = ~matching(texts, r"^[-+.,\d]*$" if habit.numeric else "^$")
        found = dict(zip(lone[words].tolist(), texts.filter(pa.array(words)).to_pylist(), strict=True))
        counts = body.counts(place, set(found.values()))
        fits = {row: body.fit(place, text, counts[text]) for row, text in found.items() if not body.is_blank(text)}
        # Among unique names, a title is like the rest. It shows only where the table starts with one.
        names = {row for row, fit in fits.items() if not (fit or counts[found[row]] or habit.figured)}
        # Of two columns, one is often empty, so a rare word is not enough.
        telling = len(places) > 2 or habit.numeric or rows[0] in fits
        titles = {row for row, fit in fits.items() if fit < 0 and (telling or is_prose(found[row]))}
        if len(names) > 1 and rows[0] in names:
            titles |= names
        elif len(places) > 2 and place == places[0]:
            unclear += sorted(names)
        asides |= {row: NOTE if is_prose(found[row]) and not found[row].endswith(":") else TITLE for row in titles}
    return asides, unclear
