"""Find the row at which a table starts, under any comments, titles and lines of keys and values.

The rules and their thresholds are our heuristics. `used` is always the ascending numbers of the rows that are not
empty.
"""

import re
from collections import Counter
from itertools import pairwise

import numpy as np

from ..options import Reading
from .body import Body, is_prose
from .numbers import is_number
from .texts import Cells, matching

COMMENT = r"^(#($|[^A-Z])|#[A-Z][a-z]|//|%[ %]|%$)"  # and not #N/A
_TITLE_ROWS = 200
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}\b")


def usual_width(cells: Cells, used: np.ndarray) -> int:
    """Return the commonest number of fields among the last rows, leaving out those that read as notes."""
    last = used[-1000:]
    starts_with_prose = np.array([is_prose(text) for text in cells.column(0, last).to_pylist()])
    notes = starts_with_prose & (cells.counts[last] <= 3)
    if not notes.all():
        last = last[~notes]
    return Counter(cells.lengths[last].tolist()).most_common(1)[0][0]


def first_row(cells: Cells, used: np.ndarray, reading: Reading, spaced: bool) -> int:
    """Return the index in `used` of the header or, if there is none, of the first row of data.

    With `spaced`, spaces separate the fields, and so each word of a title is one.
    """
    if reading.header_row:
        if reading.header_row - 1 not in used:
            raise ValueError(f"--header-row {reading.header_row} names a row that is empty, or past the end.")
        return int(np.searchsorted(used, reading.header_row - 1))
    width = usual_width(cells, used)
    n_comments = _comment_rows(cells, used, width)
    row_numbers = used[n_comments : n_comments + _TITLE_ROWS]
    top = [cells.row(row) for row in row_numbers]
    n_prose = _prose_rows(top, width, reading.markers) if spaced else 0
    n_titles = n_prose + _title_rows(top[n_prose:], width)
    n_keys = _key_rows(top[n_titles:], row_numbers[n_titles:], reading.markers)
    return n_comments + n_titles + n_keys


def _comment_rows(cells: Cells, used: np.ndarray, width: int) -> int:
    """Count the comments that open the file. The last is not counted if it is the header."""
    count = int(matching(cells.column(0, used), COMMENT).argmin())
    if not count:
        return 0
    last = used[count - 1]
    as_wide_as_table = cells.lengths[last] == width and width > 1 and cells.counts[last] > 1
    if not as_wide_as_table:
        return count
    if any(map(is_number, cells.row(used[count]))):  # data follows, so the last comment names the columns
        return count - 1
    if count == 1 and not cells.row(last)[0].startswith("# "):  # a name such as #id
        return 0
    return count


def _prose_rows(top: list[list[str]], width: int, markers: tuple[str, ...]) -> int:
    """Count the rows down to the last line of prose over the header, in text that spaces separate.

    Prose is a sentence, or has more words than the table has columns. Such a line, or one above it, may by accident
    have a word for each column.
    """
    numeric = [[is_number(text) or text in markers for text in texts] for texts in top]
    alike = (index for index, (row, following) in enumerate(pairwise(numeric)) if row == following and any(row))
    data_start = next((index for index in alike if len(top[index]) == width), 0)
    names_below = False
    for index in reversed(range(data_start)):
        texts = top[index]
        if len(texts) > width or _is_sentence(texts):
            if names_below:
                return index + 1
        elif len(texts) == width and not any(numeric[index]):
            names_below = True
    return 0


def _is_sentence(words: list[str]) -> bool:
    """Return whether words read as a sentence, and not as abbreviated names such as "No. Min. Max." do."""
    has_one_stop = words[-1].endswith((".", ":")) and not any(word.endswith(".") for word in words[:-1])
    return has_one_stop and words[0][:1].isupper() and any(word.isalpha() and word.islower() for word in words[1:-1])


def _title_rows(top: list[list[str]], width: int) -> int:
    """Count the titles above the table. Each is too short for it, or holds words in its first cell alone."""
    most_filled = max(_count_filled(texts[:width]) for texts in top)
    first_place = min(next(place for place, text in enumerate(texts) if text) for texts in top)
    # The last rows may be the notes under a short table, so the last of the full rows are searched too.
    full = [texts for texts in top if _count_filled(texts) > most_filled / 2]
    has_numbers = any(is_number(text) for texts in full[-3:] + top[-3:] for text in texts)
    for index, texts in enumerate(top[:-1]):
        filled = [text for text in texts if text]
        words_follow = not any(map(is_number, top[index + 1]))
        only_first_cell = len(filled) == 1 and texts[first_place : first_place + 1] == filled
        alone = only_first_cell and most_filled > 1 and not is_number(filled[0])
        uneven = len(texts) != width and (words_follow or len(texts) < width - 1)
        sparse = len(filled) <= most_filled / 2 and words_follow and has_numbers
        if not (alone or uneven or sparse):
            return index
    return 0


def _key_rows(top: list[list[str]], row_numbers: np.ndarray, markers: tuple[str, ...]) -> int:
    """Count the rows such as "Station,North" over the header, which is the last row of names above the numbers."""
    for index in range(1, len(top) - 2):
        names = top[index]
        above = top[:index]
        previous = [text for text in above[-1] if text]
        mostly_numbers = len(previous) > 2 and sum(map(is_number, previous)) > len(previous) / 2
        if is_number(previous[0]) or mostly_numbers:  # the data has begun
            break
        numeric = _named_numbers(names, top[index + 1 :], markers)
        if not numeric or names == top[0]:
            continue

        numbers_above = any(is_number(text) for texts in above for text in texts)
        if all(names) and not numbers_above and _is_much_fuller(names, above):
            return index
        if any(_is_record(texts, numeric, markers) for texts in above):
            break

        after_empty_row = row_numbers[index] > row_numbers[index - 1] + 1
        if index == 1:
            data_follows_at_once = row_numbers[2] == row_numbers[1] + 1
            if after_empty_row and numeric[0] == 0 and data_follows_at_once:
                return index
            continue
        unlike_key_and_value = numeric[0] == 0 or len(numeric) > 1 or _count_filled(names) > 2
        if unlike_key_and_value and (after_empty_row or numbers_above):
            return index
        if after_empty_row and len(previous) <= 2:
            raise ValueError(
                f"Row {row_numbers[0] + 1} or row {row_numbers[index] + 1} may be the header. "
                "Name it with --header-row."
            )
    return 0


def _is_much_fuller(names: list[str], above: list[list[str]]) -> bool:
    """Return whether a row has more texts than any above it, and at least twice those of the nearest.

    Only distinct texts are counted, so that a merged range counts once.
    """
    count = len(set(names) - {""})
    counts_above = [len(set(texts) - {""}) for texts in above]
    return count > max(counts_above) and count >= 2 * counts_above[-1]


def _named_numbers(names: list[str], below: list[list[str]], markers: tuple[str, ...]) -> list[int]:
    """Return the places of the columns of numbers under a row, or none unless the row gives each a distinct name.

    A word that recurs in its column is no name, since it may stand for a hole.
    """
    if any(map(is_number, names)):
        return []
    columns = [[texts[place] for texts in below if place < len(texts)] for place in range(len(names))]
    n_sampled = min(len(below), 5)
    numeric = [place for place, column in enumerate(columns) if sum(map(is_number, column[:5])) > n_sampled / 2]
    distinct = {names[place] for place in numeric if names[place] not in (*markers, *columns[place])}
    with_letters = [name for name in distinct if any(map(str.isalpha, name))]
    return numeric if len(with_letters) == len(numeric) else []


def _is_record(texts: list[str], numeric: list[int], markers: tuple[str, ...]) -> bool:
    """Return whether a row could be data: it has over two cells, and only numbers or holes in the `numeric` places."""
    cells = (text for place, text in enumerate(texts) if place in numeric and text not in ("", *markers))
    return _count_filled(texts) > 2 and all(map(is_number, cells))


def _count_filled(texts: list[str]) -> int:
    return sum(map(bool, texts))


def looks_like_data(names: list[str], body: Body, repeats: int, reading: Reading) -> bool:
    """Return whether a header has numbers or dates above such columns, or words that its columns hold too.

    `repeats` rows are the same as the header, so they show nothing.
    """
    blank = ("", *reading.markers)
    named = [(place, name) for place, name in enumerate(names[: len(body.profiles)]) if name not in blank]

    over_numbers = [name for place, name in named if body.profiles[place].numeric]
    if over_numbers:
        if not all(map(is_number, over_numbers)):
            return False
        is_wide_table_of_years = body.names_years(names) and len(named) > len(over_numbers)
        return not is_wide_table_of_years

    over_digits = [name for place, name in named if body.profiles[place].has_digits]
    if over_digits:
        return all(map(_DATE.match, over_digits))

    n_recurring = sum(body.counts(place, [name])[name] > repeats for place, name in named[:20])
    n_categorical = sum(body.profiles[place].categorical for place, _ in named[:20])
    return n_recurring > 0 and n_recurring >= n_categorical / 2
