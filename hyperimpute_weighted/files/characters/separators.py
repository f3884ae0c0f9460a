"""Detect which separator a text has."""

import csv
import re
from collections import Counter
from itertools import dropwhile, islice

from ..cells.header import COMMENT
from .records import LINE, QUOTED, SPACES

NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", SPACES: "spaces"}  # in order of trust
_SNIFFED_LINES = 400


def named(option: str) -> str:
    sep = {r"\t": "\t", "tab": "\t", " ": SPACES, "space": SPACES}.get(option, option)
    if sep != SPACES and (len(sep) > 1 or sep in '"\r\n\0'):
        raise ValueError(f"--sep {sep!r} is not allowed. Give one character, tab or space.")
    return sep


def detected(text: str, skipped: int) -> str:
    """Return the separator that cuts the most lines into equally many fields, past comments and `skipped` lines."""
    if declared := re.match(r'sep=([^"\r\n])[\r\n]', text):  # Excel's hint
        return declared[1]
    lines = (line[1][:100_000] for line in islice(LINE.finditer(text), skipped, None) if line[1].strip())
    sample = list(islice(dropwhile(re.compile(COMMENT).match, lines), _SNIFFED_LINES))
    sample = sample or [line[:100_000] for line in text.splitlines()[:_SNIFFED_LINES] if line.strip()]

    def agreement(sep: str) -> float:
        lines = [" ".join(line.split()) for line in sample] if sep == SPACES else sample
        rows = csv.reader(lines, delimiter=" " if sep == SPACES else sep, skipinitialspace=sep != "\t")
        try:
            widths = list(map(len, rows))
        except csv.Error:
            return 0.0
        # What stands over a table may be longer than it, so the last lines count apart.
        return max(_share(widths), _share(widths[-5:]) - 0.3 if sep != SPACES else 0)

    def width(sep: str) -> int:
        line = re.sub(QUOTED, "x", sample[len(sample) // 2])
        return len(line.split(None if sep == SPACES else sep))

    scores = {sep: agreement(sep) for sep in NAMES}
    if max(scores.values()) <= 0.5:
        return next((sep for sep in ",;\t" if sample and sep in sample[0]), ";")  # uneven rows, or one column
    best = next(sep for sep, score in scores.items() if score >= max(scores.values()) - 0.05 * (sep != SPACES))
    if best == "\t" and scores[SPACES] >= scores[best] and width(best) == 2 and width(SPACES) > 3:
        return SPACES  # columns lined up by spaces, with a tab before the last
    return best


def _share(widths: list[int]) -> float:
    return max((count for width, count in Counter(widths).items() if width > 1), default=0) / max(1, len(widths))
