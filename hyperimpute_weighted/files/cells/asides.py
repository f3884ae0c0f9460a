"""Find the rows under a header that are not data: further headers, section titles and notes.

The rules and their thresholds are our heuristics. They compare a row's cells with the columns of the table's `Body`.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from .body import CREDIT, LIKE, UNLIKE, UNSURE, Body, is_note, is_prose
from .header import COMMENT
from .numbers import is_number
from .texts import Cells, among, matching

HEADER, TITLE, NOTE, TOTAL = "a further header", "a section title", "a note", "a total"
Asides = dict[int, str]  # for each row that is not data, which of the above it is

_MOST_HEADERS = 4
_MOST_NOTES = 200
_MOST_COMPARED = 100  # cells of one row


def repeats_of(names: list[str], cells: Cells, rows: np.ndarray) -> np.ndarray:
    """Return the rows that repeat the header, as where files were joined."""
    for place, name in enumerate(names):
        rows = rows[among(cells.column(place, rows), [name])]
    return rows


def further_headers(cells: Cells, rows: np.ndarray, body: Body) -> Iterator[int]:
    """Yield the rows of units or questions straight under the header: words that the columns do not otherwise hold."""
    for row in rows[: min(_MOST_HEADERS, len(rows) - 1)]:
        texts = cells.row(row)
        if body.names_years(texts) and body.likeness(0, texts[0]) != LIKE:
            yield row
            continue
        if body.has_number(texts):
            return
        likenesses = [body.likeness(place, text) for place, text in enumerate(texts[:_MOST_COMPARED]) if text]
        over_numbers = any(body.profiles[place].numeric for place, text in enumerate(texts) if text)
        single_unit = likenesses == [UNLIKE] and over_numbers and not texts[0]
        mostly_unlike = likenesses.count(UNLIKE) > max(1, 2 * likenesses.count(LIKE))
        if not (single_unit or mostly_unlike):
            return
        yield row


def notes(cells: Cells, rows: np.ndarray, body: Body, width: int) -> np.ndarray:
    """Return the last rows, from the first that opens a note and has no row of data under it.

    The search goes up from the end, and stops at a row of data. A row that is not clearly either becomes part of the
    notes only if a note opens above it.
    """
    start = len(rows)
    scattered_below = False
    for index in range(len(rows) - 1, max(0, len(rows) - _MOST_NOTES), -1):
        row = rows[index]
        texts = cells.row(row)
        place, first = next((place, text) for place, text in enumerate(texts) if text)
        alone = cells.counts[row] == 1
        if alone and body.profiles[place].numeric and is_number(first):
            break

        after_empty_row = row > rows[index - 1] + 1
        like_record = len(texts) == width and body.has_number(texts)
        unusual_prose = is_prose(first) and not body.profiles[place].prose
        set_apart = alone or after_empty_row or len(texts) != width
        lone_cell = alone and (len(texts) == 1 < width or after_empty_row or scattered_below)
        if unusual_prose and (is_note(first) or (set_apart and not like_record)):
            start = index
        elif place > 0 and _is_scattered(texts, body, width):
            start = index
            scattered_below = True
        elif lone_cell and not body.counts(place, [first]):
            if width > 1 and not is_number(first):
                start = index
        elif cells.counts[row] == 2 and _is_key_and_value(texts, place, body, width):
            if after_empty_row:
                start = index
        elif like_record or (not alone and _has_usual_cell(texts, body)):
            break
    return rows[start:]


def _is_key_and_value(texts: list[str], place: int, body: Body, width: int) -> bool:
    """Return whether a row with two cells, of which the first is at `place`, reads as "Exported by, Ann" does."""
    key = texts[place]
    if width <= 2 or is_number(key):
        return False
    likeness = body.likeness(place, key)
    return likeness == UNLIKE or (likeness == UNSURE and len(texts) < width)


def _has_usual_cell(texts: list[str], body: Body) -> bool:
    return any(body.likeness(place, text) == LIKE for place, text in enumerate(texts[:_MOST_COMPARED]))


def _is_scattered(texts: list[str], body: Body, width: int) -> bool:
    """Return whether a row is a few words, none like its column, with one where numbers or dates belong."""
    cells = [(place, text) for place, text in enumerate(texts[:width]) if text]
    if len(cells) > min(width / 2, _MOST_COMPARED) or any(is_number(text) for _, text in cells):
        return False
    likenesses = {place: body.likeness(place, text) for place, text in cells}
    if LIKE in likenesses.values():
        return False
    unlike = [body.profiles[place] for place, likeness in likenesses.items() if likeness == UNLIKE]
    return any(profile.numeric or profile.has_digits for profile in unlike)


def lone_rows(cells: Cells, rows: np.ndarray, body: Body, width: int) -> tuple[Asides, list[int]]:
    """Find comments, credits, and rows whose only cell is unlike its column.

    Return what each of them is, and also the rows with a name alone, which may be titles but are kept as data.
    """
    asides = dict.fromkeys(_comments_and_credits(cells, rows, body, width), NOTE)
    unclear: list[int] = []
    places = [place for place, profile in enumerate(body.profiles) if profile.filled]
    if len(places) < 2:
        return asides, unclear
    over_two_columns = len(places) > 2
    last_searched = places[0] + 1 if over_two_columns else places[0]
    lone = rows[cells.counts[rows] == 1]
    for place in range(last_searched + 1):
        profile = body.profiles[place]
        words = _words_by_row(cells, lone, place, profile.numeric)
        counts = body.counts(place, set(words.values()))
        likenesses = {
            row: body.likeness(place, text, counts[text]) for row, text in words.items() if not body.is_blank(text)
        }
        titles = {row for row, likeness in likenesses.items() if likeness == UNLIKE}
        # Of two columns, one is often empty, so a rare word is not enough.
        if not (over_two_columns or profile.numeric or rows[0] in likenesses):
            titles = {row for row in titles if is_prose(words[row])}

        # Among unique names, a title is like the rest. It shows only where the table starts with one.
        names: set[int] = set()
        if not profile.has_digits:
            names = {row for row, likeness in likenesses.items() if likeness == UNSURE and not counts[words[row]]}
        if len(names) > 1 and rows[0] in names:
            titles |= names
        elif over_two_columns and place == places[0]:
            unclear += sorted(names)

        for row in titles:
            asides[row] = NOTE if is_prose(words[row]) and not words[row].endswith(":") else TITLE
    return asides, unclear


def _comments_and_credits(cells: Cells, rows: np.ndarray, body: Body, width: int) -> list[int]:
    """Return the rows that open as a comment or as "Source:" does, unless the first column holds prose anyway."""
    if body.profiles[0].prose:
        return []
    first = cells.column(0, rows)
    commented = matching(first, COMMENT) & (cells.lengths[rows] != width)
    return rows[commented | matching(first, CREDIT)].tolist()


def _words_by_row(cells: Cells, rows: np.ndarray, place: int, numeric: bool) -> dict[int, str]:
    """Return a column's texts in these rows, without the empty ones and, in a `numeric` column, the numbers."""
    texts = cells.column(place, rows)
    is_word = ~matching(texts, r"^[-+.,\d]*$" if numeric else "^$")
    return dict(zip(rows[is_word].tolist(), texts.filter(pa.array(is_word)).to_pylist(), strict=True))
