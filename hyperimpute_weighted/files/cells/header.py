"""Where a table starts: under any comments, titles and lines of keys and values."""

import re
from collections import Counter

import numpy as np

from ..options import Reading
from .body import Body, is_prose
from .numbers import is_number
from .texts import Cells, matching

COMMENT = r"^(#($|[^A-Z])|#[A-Z][a-z]|//|%[ %]|%$)"  # and not #N/A
_TITLE_ROWS = 200
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}\b")


def usual_width(cells: Cells, used: np.ndarray) -> int:
    last = used[-1000:]
    notes = np.array([is_prose(text) for text in cells.column(0, last).to_pylist()]) & (cells.counts[last] <= 3)
    return Counter(cells.lengths[last if notes.all() else last[~notes]].tolist()).most_common(1)[0][0]


def first_row(cells: Cells, used: np.ndarray, reading: Reading) -> int:
    """The place among the `used` rows of the header, or else of the first row of data."""
    if reading.header_row:
        if reading.header_row - 1 not in used:
            raise ValueError(f"--header-row {reading.header_row} names a row that is empty, or past the end.")
        return int(np.searchsorted(used, reading.header_row - 1))
    width, start = usual_width(cells, used), int(matching(cells.column(0, used), COMMENT).argmin())
    if start and cells.lengths[used[start - 1]] == width > 1 and cells.counts[used[start - 1]] > 1:
        last, following = cells.row(used[start - 1]), cells.row(used[start])
        start -= start == 1 and not any(map(is_number, following)) and last[0][:2] != "# "  # a name such as #id
        start -= start > 0 and any(map(is_number, following))  # the last comment names the columns
    top = used[start : start + _TITLE_ROWS]
    rows = [cells.row(row) for row in top]
    titles = _title_rows(rows, width)
    return start + titles + _key_rows(rows[titles:], top[titles:], reading.markers)


def _title_rows(top: list[list[str]], width: int) -> int:
    """How many rows come before the table. Each is too short for it, or holds words in its first cell alone."""
    fullest = max(sum(map(bool, texts[:width])) for texts in top)
    first = min(next(place for place, text in enumerate(texts) if text) for texts in top)
    full = [texts for texts in top if sum(map(bool, texts)) > fullest / 2]  # and not the notes under a short table
    has_numbers = any(is_number(text) for texts in full[-3:] + top[-3:] for text in texts)
    for index, texts in enumerate(top[:-1]):
        filled, following = [text for text in texts if text], top[index + 1]
        words_follow = not any(map(is_number, following))
        alone = len(filled) == 1 < fullest and bool(texts[first : first + 1] == filled) and not is_number(filled[0])
        uneven = len(texts) != width and (words_follow or len(texts) < width - 1)
        sparse = len(filled) <= fullest / 2 and words_follow and has_numbers
        if not (alone or uneven or sparse):
            return index
    return 0


def _key_rows(top: list[list[str]], numbers: np.ndarray, markers: tuple[str, ...]) -> int:
    """How many rows such as "Station,North" stand over the header, which is the last row of names above the numbers."""
    for index in range(1, len(top) - 2):
        keyed, names = [text for text in top[index - 1] if text], top[index]
        if is_number(keyed[0]) or (len(keyed) > 2 and sum(map(is_number, keyed)) > len(keyed) / 2):
            break
        if not (numeric := _named_numbers(names, top[index + 1 :], markers)) or names == top[0]:
            continue
        valued = any(is_number(text) for texts in top[:index] for text in texts)
        *above, own = (len(set(texts) - {""}) for texts in top[: index + 1])  # a merged range counts once
        if max(above) < own >= 2 * above[-1] and all(names) and not valued:
            return index
        if any(_is_record(texts, numeric, markers) for texts in top[:index]):
            break
        apart = numbers[index] > numbers[index - 1] + 1
        if index > 1 and (numeric[0] == 0 or len(numeric) > 1 or sum(map(bool, names)) > 2) and (apart or valued):
            return index
        if apart and index == 1 and numeric[0] == 0 and numbers[2] == numbers[1] + 1:
            return index
        if apart and index > 1 and len(keyed) <= 2:
            raise ValueError(
                f"Row {numbers[0] + 1} or row {numbers[index] + 1} may be the header. Name it with --header-row."
            )
    return 0


def _named_numbers(names: list[str], below: list[list[str]], markers: tuple[str, ...]) -> list[int]:
    """The places of the numbers under a row, if it gives each a name. A word for a hole would recur, and is none."""
    if any(map(is_number, names)):
        return []
    columns = [[texts[place] for texts in below if place < len(texts)] for place in range(len(names))]
    numeric = [place for place, own in enumerate(columns) if sum(map(is_number, own[:5])) > len(below[:5]) / 2]
    named = {names[place] for place in numeric if names[place] not in (*markers, *columns[place])}
    return numeric if sum(any(map(str.isalpha, name)) for name in named) == len(numeric) else []


def _is_record(texts: list[str], numeric: list[int], markers: tuple[str, ...]) -> bool:
    cells = (text for place, text in enumerate(texts) if place in numeric and text not in ("", *markers))
    return sum(map(bool, texts)) > 2 and all(map(is_number, cells))


def looks_like_data(names: list[str], body: Body, repeats: int, reading: Reading) -> bool:
    """Whether a header has numbers or dates above such columns, or words that its columns hold too.

    `repeats` rows are the same as the header, so they show nothing.
    """
    named = [
        (place, name) for place, name in enumerate(names[: len(body.habits)]) if name not in ("", *reading.markers)
    ]
    over_numbers = [name for place, name in named if body.habits[place].numeric]
    if over_numbers:
        return all(map(is_number, over_numbers)) and not (body.names_years(names) and len(named) > len(over_numbers))
    if over_figures := [name for place, name in named if body.habits[place].figured]:
        return all(map(_DATE.match, over_figures))
    recurring = sum(body.counts(place, [name])[name] > repeats for place, name in named[:20])
    return recurring > 0 and recurring >= sum(body.habits[place].closed for place, _ in named[:20]) / 2
