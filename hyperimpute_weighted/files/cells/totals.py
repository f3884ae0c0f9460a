"""The rows that only add up others."""

import re

import numpy as np

from .parsing import Column
from .texts import Cells, among, matching

_MOST_LABELS, _MOST_CHECKED = 3, 200  # columns that may name a total, and rows to add up for each
_SUMS = r"totals?|totale|totaal|totalt|summe|summa|gesamt|insgesamt|razem|итого|всего|合計|合计"
_TOTAL = rf"(?i)^((grand|sub|overall)[- ]?)?({_SUMS}):?$"
_SUMMARY = r"(?i)^(sum|all|overall|mean|average|median|ensemble):?$"
_STATISTIC = r"(?i)^(n|count|min(imum)?|max(imum)?|range|s\.?[de]\.?|std?\.? ?dev\.?|std|variance):?$"  # or a name
_MENTION = rf"(?i)(^|\PL)(sub)?({_SUMS}|sum|all)($|\PL)"


def totals(cells: Cells, rows: np.ndarray, places: dict[str, int], columns: dict[str, Column]) -> np.ndarray:
    """Rows that are called a total at an end of the table or that add up to one, and an end that is all sums."""
    numeric = [column.values for column in columns.values() if column.kind == "number"]
    if not numeric or len(rows) < 3:
        return rows[:0]
    found = np.zeros(len(rows), dtype=bool)

    def sums(index: int, parts: slice, least: int) -> list[bool]:
        """For each number of the row that has enough others to add up, whether it is their sum."""
        agreeing = []
        for values in numeric[:100]:
            own, addends = values.iloc[[index]].dropna(), values.iloc[parts][~found[parts]].dropna()
            if len(own) and np.count_nonzero(addends) >= least:
                agreeing.append(bool(np.isclose(float(own.iloc[0]), addends.astype(float).sum(), 1e-9, 0)))
        return agreeing

    labels = [places[label] for label, column in columns.items() if column.kind != "number" or column.strays.any()]
    for place in labels[:_MOST_LABELS]:
        texts = cells.column(place, rows)
        mentions = np.flatnonzero(matching(texts, f"{_MENTION}|{_SUMMARY}|{_STATISTIC}"))
        named, since = dict(zip(mentions.tolist(), texts.take(mentions).to_pylist(), strict=True)), 0
        plain = among(texts, [text for text in set(named.values()) if re.match(_TOTAL, text)])
        heads = place == min(places.values()) and bool(named)
        closing, weak = plain | (heads and matching(texts, _SUMMARY)), heads and matching(texts, _STATISTIC)
        last = len(rows) - int((~(closing | weak | found))[::-1].argmax())
        last += last == len(rows) - 1 and not closing[-1]
        inner = {text for index, text in named.items() if 0 < index < last}
        for index, text in list(named.items())[:_MOST_CHECKED]:
            at_end = (index >= last or (index == 0 and plain[0])) and text not in inner
            spans = [slice(since, index), slice(0, index), slice(index + 1, None)]
            if at_end or (plain[index] and text.lower().startswith(("sub", "grand"))):
                found[index] = True
            else:
                found[index] |= any(sum(own := sums(index, span, 2)) > len(own) / 3 for span in spans)
            since = index + 1
        sure = [
            text for text in set(named.values()) if found[[i for i, own in named.items() if own == text]].mean() >= 0.5
        ]
        found |= among(texts, sure) if sure else False
    for index, others in ((len(rows) - 1, slice(0, -1)), (0, slice(1, None))):
        agreeing = sums(index, others, 3)
        found[index] |= sum(agreeing) >= 2 and sum(agreeing) >= 0.75 * len(agreeing)
    return rows[found] if not found.all() else rows[:0]
