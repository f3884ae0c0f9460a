"""A column of cell texts as typed values, and a fill as a text that fits in."""

from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from . import numbers
from .dates import date_spelling
from .options import Reading

_TRUTH = {"true": True, "false": False}
_CLEAR_MAJORITY = 0.9
_SNIFFED = 5000


@dataclass
class Column:
    kind: str  # "number", "date", "boolean" or "text"
    values: pd.Series  # missing at holes and at strays
    holes: np.ndarray
    strays: np.ndarray  # words among numbers or dates, which are neither used nor changed
    spell: Callable[[Any], str] = str
    keeps: Callable[[Collection[str]], bool] = lambda texts: True  # whether values say all that these texts do
    remark: str = ""


def decimal_marks(columns: dict[str, pd.Series], reading: Reading, usual: str | None) -> dict[str, str]:
    """Each column's decimal mark: by its own cells, else by the other columns', else the `usual` one."""
    if reading.decimal:
        return dict.fromkeys(columns, reading.decimal)
    distinct = {label: texts.unique()[:_SNIFFED].tolist() for label, texts in columns.items()}
    votes = {label: numbers.evidence(texts) for label, texts in distinct.items()}
    overall, marks = sum(votes.values(), Counter[str]()), {}
    for label, own in votes.items():
        decided = next((max(".,", key=count.__getitem__) for count in (own, overall) if count["."] != count[","]), None)
        unclear = next((text for text in distinct[label] if numbers.evidence([text])["either"]), "") if own else ""
        if not decided and unclear and usual != "." and not (usual and "." in unclear):
            raise ValueError(f"Column {label!r} has numbers such as {unclear}. Pass --decimal . or --decimal ,")
        marks[label] = decided or ("," if overall[","] else ".")
    return marks


def read_column(texts: pd.Series, label: str, mark: str, reading: Reading) -> Column:
    codes, distinct = pd.factorize(texts)
    counts, words = np.bincount(codes), distinct.tolist()
    sentinels = {numbers.value(found) for word in reading.markers for m in ".," if (found := numbers.match(word, m))}
    matches = [numbers.match(word, mark) for word in words]
    parsed: list[Any] = [numbers.value(found) if found else None for found in matches]
    missing = np.array([not w or w in reading.markers or x in sentinels for w, x in zip(words, parsed, strict=True)])

    def typed(kind: str, values: list[Any], dtype: Any, spell: Callable[[Any], str], **more: Any) -> Column:
        known = pd.Series([None if gone else value for gone, value in zip(missing, values, strict=True)], dtype=dtype)
        seen = known.notna().to_numpy()
        spelled = {known.iloc[code]: words[code] for code in np.argsort(counts)[-_SNIFFED:] if seen[code]}
        strays, cells = (~seen & ~missing)[codes], known.take(codes).reset_index(drop=True)
        return Column(kind, cells, missing[codes], strays, lambda value: spelled.get(value) or spell(value), **more)

    def prevails(read: np.ndarray) -> bool:
        good, bad = counts[read & ~missing], counts[~read & ~missing]
        if not len(bad) or label in reading.nominal:
            return bool(len(good)) and not len(bad)
        lone_word = len(bad) <= 2 and len(good) >= 5 and good.sum() > bad.sum()
        return lone_word or good.sum() >= _CLEAR_MAJORITY * (good.sum() + bad.sum()) or bad.sum() == 1 < good.sum()

    text = typed("text", words, object, str)
    if missing.all():  # only a formula can fill it
        text.spell = lambda value: f"{value:.15g}".replace(".", mark) if isinstance(value, float) else str(value)
    if label in reading.textual or missing.all():
        return text
    numeric = np.array([found is not None for found in matches])
    if prevails(numeric):
        spelling = numbers.NumberSpelling.of(
            [m for m, gone in zip(matches, missing, strict=True) if m and not gone], mark
        )
        whole = all(numbers.is_whole(value) for value in parsed if value is not None)
        values = [None if value is None else int(value) if whole else float(value) for value in parsed]
        return typed("number", values, "Int64" if whole else float, spelling, keeps=spelling.keeps)
    if prevails(np.array([word.lower() in _TRUTH for word in words])):
        return typed("boolean", [_TRUTH.get(word.lower()) for word in words], "boolean", str)
    if dates := date_spelling(pd.Series(words, dtype=object)[~missing], label, reading.day_first):
        times = dates.parse(pd.Series(words, dtype=object).mask(missing, ""))
        if prevails(times.notna().to_numpy()):
            return typed("date", times.tolist(), times.dtype, dates, keeps=dates.keeps)
    if label not in reading.nominal and counts[numeric & ~missing].sum() > counts[~missing].sum() / 2:
        example = words[int((~numeric & ~missing).argmax())]
        text.remark = f"mixes numbers with words such as {example!r}, and was read as text; --na can make a word a hole"
    return text
