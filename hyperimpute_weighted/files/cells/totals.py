"""The rows that only add up others."""

import re
from collections import defaultdict

import numpy as np
import pyarrow as pa

from .parsing import Column
from .texts import Cells, among, matching

_MOST_LABELS, _MOST_SUMMED, _MOST_CHECKED = 3, 20, 1000  # columns that may name a total, columns and rows to add up
_SUMS = r"totals?|totale|totaal|totalt|summe|summa|gesamt|insgesamt|razem|итого|всего|合計|合计"
_TOTAL = rf"(?i)^(?P<kind>(grand|sub|overall)[- ]?)?({_SUMS}):?$"
_SUMMARY = r"(?i)^(sum|all|overall|mean|average|median|ensemble):?$"
_STATISTIC = r"(?i)^(n|count|min(imum)?|max(imum)?|range|s\.?[de]\.?|std?\.? ?dev\.?|std|variance):?$"  # or a name
_MENTION = rf"(?i)(^|\PL)(sub)?({_SUMS}|sum|all)($|\PL)"


class _Sums:
    def __init__(self, columns: list[Column]) -> None:
        self._values = np.array([column.values.to_numpy(float, na_value=np.nan) for column in columns])
        self._values[~np.isfinite(self._values)] = np.nan
        self.found = np.zeros(self._values.shape[1], dtype=bool)  # the totals, which are no part of another

    def agree(self, index: int, span: slice, least: int) -> np.ndarray:
        """For each number of a row that has `least` others in the span, whether it is their sum."""
        own, addends = self._values[:, index], np.nan_to_num(self._values[:, span][:, ~self.found[span]])
        telling = ~np.isnan(own) & (np.count_nonzero(addends, axis=1) >= least)
        with np.errstate(over="ignore"):
            return np.isclose(own, addends.sum(axis=1), 1e-9, 0)[telling]

    def add_named(self, texts: pa.Array, leads: bool) -> None:
        """By a column of labels. Only one that `leads` the table may name a mean or the like."""
        mentions = np.flatnonzero(matching(texts, f"{_MENTION}|{_SUMMARY}|{_STATISTIC}"))
        named, size = dict(zip(mentions.tolist(), texts.take(mentions).to_pylist(), strict=True)), len(texts)
        last = size
        while re.match(_TOTAL, text := named.get(last - 1, "")) or (leads and _is_summary(text)):
            last -= 1
        last += last == size - 1 and bool(re.match(_STATISTIC, named[last]))
        inner, votes, since = {text for index, text in named.items() if 0 < index < last}, defaultdict(list), 0
        for count, (index, text) in enumerate(list(named.items())[:_MOST_CHECKED]):
            plain = re.match(_TOTAL, text)
            spans = [slice(since, index), *[slice(index), slice(index + 1, None)] * (count in (0, len(named) - 1))]
            self.found[index] = (
                bool(plain and plain["kind"])
                or (text not in inner and (index >= last or bool(plain and not index)))
                or any(len(own := self.agree(index, span, 2)) and own.mean() >= 0.5 for span in spans)
            )
            votes[text].append(self.found[index])
            since = index + 1
        self.found[mentions] = among(texts, [text for text, own in votes.items() if np.mean(own) >= 0.5])[mentions]


def totals(cells: Cells, rows: np.ndarray, places: dict[str, int], columns: dict[str, Column]) -> np.ndarray:
    """Rows that are called a total at an end of the table or that add up to one, and an end that is all sums."""
    numeric = [column for column in columns.values() if column.kind == "number"]
    if not numeric or len(rows) < 3:
        return rows[:0]
    sums, found = _Sums(numeric[:_MOST_SUMMED]), np.zeros(len(rows), dtype=bool)
    labels = [places[label] for label, column in columns.items() if column.kind != "number" or column.strays.any()]
    for place in labels[:_MOST_LABELS]:
        sums.add_named(cells.column(place, rows), place == min(places.values()))
        sums.found = (found := found | sums.found).copy()
    for index, others in ((len(rows) - 1, slice(-1)), (0, slice(1, None))):
        agreeing = sums.agree(index, others, 3)
        found[index] |= agreeing.sum() >= 2 and agreeing.mean() >= 0.75
    return rows[found] if not found.all() else rows[:0]


def _is_summary(text: str) -> bool:
    return bool(re.match(_SUMMARY, text) or re.match(_STATISTIC, text))
