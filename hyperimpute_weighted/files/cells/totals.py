"""Find the rows that only add up others. The rules and their thresholds are our heuristics."""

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
    """A table's numbers, as columns x rows, and the rows that are known to be totals so far."""

    def __init__(self, columns: list[Column]) -> None:
        self._values = np.array([column.values.to_numpy(float, na_value=np.nan) for column in columns])
        self._values[~np.isfinite(self._values)] = np.nan
        self.is_total = np.zeros(self._values.shape[1], dtype=bool)  # a total is no part of another

    def agree(self, index: int, span: slice, least: int) -> np.ndarray:
        """Return, for each number of a row that has `least` others in the span, whether it is their sum."""
        numbers = self._values[:, index]
        addends = np.nan_to_num(self._values[:, span][:, ~self.is_total[span]])
        telling = ~np.isnan(numbers) & (np.count_nonzero(addends, axis=1) >= least)
        with np.errstate(over="ignore"):
            return np.isclose(numbers, addends.sum(axis=1), 1e-9, 0)[telling]

    def add_named(self, texts: pa.Array, leads: bool) -> None:
        """Mark the rows that a column of labels calls totals. Only one that `leads` the table may name a mean too."""
        mentions = np.flatnonzero(matching(texts, f"{_MENTION}|{_SUMMARY}|{_STATISTIC}"))
        named = dict(zip(mentions.tolist(), texts.take(mentions).to_pylist(), strict=True))
        footer = _footer_start(named, len(texts), leads)
        inner = {text for index, text in named.items() if 0 < index < footer}
        votes = defaultdict(list)
        section_start = 0
        for count, (index, text) in enumerate(list(named.items())[:_MOST_CHECKED]):
            total = re.match(_TOTAL, text)
            spans = [slice(section_start, index)]
            if count in (0, len(named) - 1):  # the first and the last may sum all the rows above, or all below
                spans += [slice(index), slice(index + 1, None)]
            qualified = bool(total and total["kind"])  # "grand total" or "subtotal"
            only_at_an_end = text not in inner and (index >= footer or bool(total and index == 0))
            self.is_total[index] = qualified or only_at_an_end or any(self._adds_up(index, span) for span in spans)
            votes[text].append(self.is_total[index])
            section_start = index + 1
        # All the rows with one label go the same way.
        total_labels = [text for text, verdicts in votes.items() if np.mean(verdicts) >= 0.5]
        self.is_total[mentions] = among(texts, total_labels)[mentions]

    def _adds_up(self, index: int, span: slice) -> bool:
        agreeing = self.agree(index, span, 2)
        return bool(len(agreeing) and agreeing.mean() >= 0.5)


def _footer_start(named: dict[int, str], n_rows: int, leads: bool) -> int:
    """Return the first of the rows at the end whose labels all name totals, or summaries if the column `leads`."""
    start = n_rows
    while re.match(_TOTAL, text := named.get(start - 1, "")) or (leads and _is_summary(text)):
        start -= 1
    if start == n_rows - 1 and re.match(_STATISTIC, named[start]):  # by itself, "Max" may be a name
        return n_rows
    return start


def totals(cells: Cells, rows: np.ndarray, places: dict[str, int], columns: dict[str, Column]) -> np.ndarray:
    """Return the rows that are called a total and stand at an end or add up, and an end row that is all sums."""
    numeric = [column for column in columns.values() if column.kind == "number"]
    if not numeric or len(rows) < 3:
        return rows[:0]
    sums = _Sums(numeric[:_MOST_SUMMED])
    is_total = np.zeros(len(rows), dtype=bool)
    labels = [places[label] for label, column in columns.items() if column.kind != "number" or column.strays.any()]
    for place in labels[:_MOST_LABELS]:
        sums.add_named(cells.column(place, rows), place == min(places.values()))
        is_total |= sums.is_total
        sums.is_total = is_total.copy()
    for index, others in ((len(rows) - 1, slice(-1)), (0, slice(1, None))):
        agreeing = sums.agree(index, others, 3)
        is_total[index] |= agreeing.sum() >= 2 and agreeing.mean() >= 0.75
    return rows[is_total] if not is_total.all() else rows[:0]


def _is_summary(text: str) -> bool:
    return bool(re.match(_SUMMARY, text) or re.match(_STATISTIC, text))
