"""Read a column's texts as numbers: with either decimal mark, thousands marks, and one unit."""

import re
from collections import Counter
from collections.abc import Callable
from decimal import Decimal
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .number_spelling import NumberSpelling
from .texts import contents, factorized, flags, matching, of_contents

Match = re.Match[str]

_SIGN = "[$¢£¤¥֏؋৳฿៛₠-₿%‰]"
_CURRENCY = r"(?:[A-Z]{1,2}\$|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|SEK|NOK|DKK|PLN|BRL|ZAR|Rs\.?|kr\.?)"
_WORD = "[A-Za-z°µμΩłč][A-Za-z°µμΩłč²³/]{0,9}(?:(?<=m)[23])?"
_SPACE = "[ \u00a0\u202f]"
_LONGEST = 60
_EXACT_DIGITS = 15


@cache
def _pattern(mark: str) -> re.Pattern[str]:
    groups, point = "[ \u00a0\u202f'\u2019" + ("," if mark == "." else ".") + "]", re.escape(mark)
    return re.compile(
        rf"(?P<sign>[-+\u2212]?)(?P<prefix>(?:(?:{_SIGN}|{_CURRENCY}){_SPACE}?)?)(?P<late_sign>-?)(?={point}?\d)"
        rf"(?P<whole>[1-9]\d{{0,2}}(?P<group>{groups})(?:\d{{2,3}}(?P=group))*\d{{3}}|\d*)"
        rf"(?:{point}(?P<fraction>\d*))?(?P<power>[eE][-+]?\d{{1,3}})?"
        rf"(?P<suffix>(?:{_SPACE}?(?:{_SIGN}|(?P<word>{_WORD})))?)",
        re.ASCII,
    )


def match(text: str, mark: str) -> Match | None:
    """Match `text` as a number whose decimal mark is `mark`, with any unit. The match names the number's parts."""
    return _pattern(mark).fullmatch(text) if len(text) < _LONGEST else None


def value(parts: Match) -> Decimal:
    sign = "-" if parts["sign"] in ("-", "\u2212") or parts["late_sign"] else ""
    whole = parts["whole"].replace(parts["group"], "") if parts["group"] else parts["whole"]
    return Decimal(f"{sign}{whole}.{parts['fraction'] or ''}{parts['power'] or ''}")


def is_number(text: str) -> bool:
    """Return whether a text is a number by itself. Only a whole column can show that a word after it is a unit."""
    return any((parts := match(text, mark)) and not parts["word"] for mark in ".,")


def values_of(texts: tuple[str, ...]) -> list[float]:
    """Return the values that the texts have with either decimal mark."""
    return [float(value(parts)) for text in texts for mark in ".," if is_number(text) and (parts := match(text, mark))]


def _unit(parts: Match) -> str:
    """Return a number's unit, which is the same for "1 year" and "2 Years"."""
    return parts["prefix"].strip() + re.sub(r"(?<=\w\w)s$", "", parts["suffix"].strip().lower())


class Shapes:
    """A column's texts with their digits made alike. However long it is, few are left for the pattern to read."""

    def __init__(self, texts: pa.Array) -> None:
        self.texts, (data, starts) = texts, contents(texts)
        digit = data - np.uint8(48) < 10
        follows = np.zeros(len(data) + 1, dtype=bool)
        follows[1:], follows[starts] = digit, False
        alike = np.where(digit & (follows[:-1] | (data != 48)), np.uint8(49), data)  # a leading zero tells
        powers = np.flatnonzero((data | 32 == 101) & follows[:-1])  # and so does an exponent
        for ahead in range(1, 5):
            places = np.minimum(powers + ahead, len(data) - 1)
            alike[places] = data[places]
        powers = np.flatnonzero(digit[1:] & (data[:-1] == ord("m"))) + 1  # or a unit's
        alike[powers] = data[powers]
        self.codes, self.distinct = factorized(of_contents(alike, starts))
        self.counts = np.bincount(self.codes, minlength=len(self.distinct))

    def matches(self, mark: str) -> list[Match | None]:
        """Match each shape as a number, with None for one in another unit than the usual one.

        A number may go without a unit such as $ or %, but not without one that is a word.
        """
        matches = [match(shape, mark) for shape in self.distinct]
        units = Counter[tuple[str, bool]]()  # the cells that have each unit, and whether it is a word
        for parts, count in zip(matches, self.counts.tolist(), strict=True):
            if parts and _unit(parts):
                units[_unit(parts), bool(parts["word"])] += count
        n_filled = self.counts[[bool(shape) for shape in self.distinct]].sum() if matches else 0
        allowed = {""}
        for (unit, is_word), count in units.most_common():
            if not is_word or count > n_filled / 2:
                allowed = {unit} if is_word else {unit, ""}
                break
        return [parts if parts and _unit(parts) in allowed else None for parts in matches]

    def marks(self) -> np.ndarray:
        """Return for each shape the decimal mark that it needs, "either" if its value changes with that, or ""."""
        marked = ["." in shape or "," in shape for shape in self.distinct]
        pairs = zip(marked, *(self.matches(mark) if any(marked) else marked for mark in ".,"), strict=True)
        return np.array(
            [
                "" if not has else "either" if point and comma else "." if point else "," if comma else ""
                for has, point, comma in pairs
            ]
        )

    def example(self, chosen: np.ndarray) -> str:
        return self.texts[int(chosen[self.codes].argmax())].as_py()


class Numbers:
    """A column's texts, read with one decimal mark. `values` is NaN where a text is no number."""

    def __init__(self, shapes: Shapes, mark: str) -> None:
        self.shapes, self.mark, self._matches = shapes, mark, shapes.matches(mark)
        read = self._where(lambda parts: True)
        self.values, self.remark = np.full(len(read), np.nan), ""
        self.values[read] = pc.cast(self._bare(read), pa.float64()).to_numpy()

    @property
    def worded(self) -> bool:
        return any(parts and parts["word"] for parts in self._matches)

    def drop(self, holes: np.ndarray) -> None:
        """Blank the cells that only stand for holes, and bring fractions among percentages onto their scale."""
        self.values[holes] = np.nan
        self._counts = np.bincount(self.shapes.codes[~np.isnan(self.values)], minlength=len(self._matches))
        self._spelled = self._counts > 0
        if not any(parts and _unit(parts) == "%" for parts in self._matches):
            return
        marked, sizes = self._where(_unit), np.abs(self.values)
        percents, bare = sizes[marked & (sizes > 0)], sizes[~marked & (sizes > 0)]
        if len(bare) and len(percents) and bare.max() <= 1 and np.median(bare) < np.median(percents) / 10:
            self.values[~marked] = (100 * self.values[~marked]).round(12)
            self._spelled &= [bool(parts and _unit(parts)) for parts in self._matches]
            self.remark = "has fractions beside percentages, and 0.15 was read as 15%; see --categorical"

    def integers(self) -> np.ndarray | None:
        """Return the exact values if they are all whole, with 0 where a cell has none."""
        values = np.nan_to_num(self.values, posinf=np.inf, neginf=np.inf)
        if (values != np.rint(values)).any() or np.abs(values).max() > 2**63:
            return None
        long = self._long() & ~np.isnan(self.values)
        exact = [Decimal(text) for text in self._bare(long).to_pylist()]
        if not all(abs(number) < 2**63 and number == number.to_integral_value() for number in exact):
            return None
        integers = np.where(long, 0, values).astype(np.int64)
        integers[long] = list(map(int, exact))
        return integers

    def spelling(self) -> NumberSpelling:
        return NumberSpelling.of({parts: self._counts[code] for code, parts in self._used(self._spelled)}, self.mark)

    def keeps(self) -> bool:
        """Return whether int64, or float64, holds all that the texts say."""
        matches, seen = [parts for _, parts in self._used(self._counts > 0)], ~np.isnan(self.values)
        if not all(map(_is_bare, matches)):
            return False
        # Beside 1.9, a 1.10 may be a version. With places that are fixed, as in prices, its last zero says nothing.
        places = {len(parts["fraction"]) for parts in matches if parts["fraction"] and not parts["power"]}
        if len(places) > 1 and (seen & matching(self.shapes.texts, rf"[{self.mark}]\d+0$")).any():
            return False
        if self.integers() is not None:
            return True
        long = seen & self._long()
        texts, values = self._bare(long), self.values[long]
        odd = flags(pc.not_equal(texts, pc.cast(pa.array(values), pa.string())))
        pairs = zip(texts.filter(pa.array(odd)).to_pylist(), values[odd].tolist(), strict=True)
        return all(Decimal(text) == Decimal(repr(number)) for text, number in pairs)

    def _used(self, chosen: np.ndarray) -> list[tuple[int, Match]]:
        return [(code, parts) for code, parts in enumerate(self._matches) if parts and chosen[code]]

    def _where(self, test: Callable[[Match], object]) -> np.ndarray:
        return np.array([bool(parts and test(parts)) for parts in self._matches], dtype=bool)[self.shapes.codes]

    def _long(self) -> np.ndarray:
        """Return a mask of the cells that a float might not hold."""
        return self._where(
            lambda parts: parts["power"] or len(parts["whole"] + (parts["fraction"] or "")) > _EXACT_DIGITS
        )

    def _bare(self, chosen: np.ndarray) -> pa.Array:
        """Return the chosen cells in the plain spelling that Arrow and Python read as a number."""
        texts, matches = self.shapes.texts.filter(pa.array(chosen)), list(filter(None, self._matches))
        if self.worded:
            texts = pc.replace_substring_regex(texts, rf"(\d)[{self.mark}]?{_SPACE}?(?:[a-zA-Z/°µμ]*m[23]|\D+)$", r"\1")
        dropped = {parts[part] for parts in matches for part in ("prefix", "group", *["suffix"] * (not self.worded))}
        changes = dict.fromkeys(sorted(filter(None, dropped), key=len, reverse=True), "")
        if any(parts["sign"] not in "-" or (parts["sign"] and parts["late_sign"]) for parts in matches):
            changes |= {"\u2212": "-", "+": "", "--": "-"}
        for old, new in (changes | ({",": "."} if self.mark == "," else {})).items():
            texts = pc.replace_substring(texts, old, new)
        return texts


def _is_bare(parts: Match) -> bool:
    """Return whether a number has no unit, and is no code such as +15550100, 007, 12E3, 10.20.30.100 or 20 digits."""
    whole, group = parts["whole"], parts["group"]
    return not (
        _unit(parts)
        or parts["sign"] == "+"
        or re.match(r"0\d|\d{20}", whole)
        or (parts["power"] and len(whole) > 1 and not parts["fraction"])
        or (group and group != "," and any(len(digits) != 3 for digits in whole.split(group)[1:]))
    )
