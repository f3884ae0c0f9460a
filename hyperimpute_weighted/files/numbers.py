"""Numbers as a column spells them."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from decimal import Decimal
from functools import cache

_UNIT = "[$€£¥%]"
_SPACE = "[ \u00a0\u202f]"


@cache
def _pattern(mark: str) -> re.Pattern[str]:
    groups, point = "[ \u00a0\u202f'\u2019" + ("," if mark == "." else ".") + "]", re.escape(mark)
    return re.compile(
        rf"(?P<sign>[-+\u2212]?)(?P<prefix>(?:{_UNIT}{_SPACE}?)?)(?P<late_sign>-?)(?={point}?\d)"
        rf"(?P<whole>[1-9]\d{{0,2}}(?P<group>{groups})(?:\d{{2,3}}(?P=group))*\d{{3}}|\d*)"
        rf"(?:{point}(?P<fraction>\d*))?(?P<power>[eE][-+]?\d{{1,3}})?(?P<suffix>(?:{_SPACE}?{_UNIT})?)",
        re.ASCII,
    )


def match(text: str, mark: str) -> re.Match[str] | None:
    """`text` as a number whose decimal mark is `mark`."""
    return _pattern(mark).fullmatch(text) if len(text) < 60 else None


def value(found: re.Match[str]) -> Decimal:
    sign = "-" if found["sign"] in ("-", "\u2212") or found["late_sign"] else ""
    whole = found["whole"].replace(found["group"], "") if found["group"] else found["whole"]
    return Decimal(f"{sign}{whole}.{found['fraction'] or ''}{found['power'] or ''}")


def is_whole(number: Decimal) -> bool:
    return abs(number) < 2**63 and number == number.to_integral_value()


def is_number(text: str) -> bool:
    return bool(match(text, ".") or match(text, ","))


def evidence(texts: list[str]) -> Counter[str]:
    """How many texts need each decimal mark, and under "either" how many change their value with it."""
    votes: Counter[str] = Counter()
    for text in texts:
        if "." in text or "," in text:
            marks = [mark for mark in ".," if match(text, mark)]
            votes.update(["either"] if len(marks) == 2 else marks)
    return votes


@dataclass
class NumberSpelling:
    mark: str
    fewest: int  # decimal places
    most: int
    group: str
    width: int  # to which the whole part is padded with zeros
    power: str  # "e" or "E" where numbers have exponents
    prefix: str
    suffix: str

    @classmethod
    def of(cls, matches: list[re.Match[str]], mark: str) -> "NumberSpelling":
        def usual(part: str) -> str:
            return Counter(found[part] or "" for found in matches).most_common(1)[0][0]

        powered = [found for found in matches if found["power"]]
        if scientific := len(powered) > len(matches) / 2:
            places = [len(found["fraction"] or "") for found in powered]
        else:
            places = [max(0, len(found["fraction"] or "") - int((found["power"] or "e0")[1:])) for found in matches]
        return cls(
            mark=mark,
            fewest=min(places),
            most=max(places),
            group=next((found["group"] for found in matches if found["group"]), ""),
            width=max((len(found["whole"]) for found in matches if re.match(r"0\d", found["whole"])), default=0),
            power=powered[0]["power"][0] if scientific else "",
            prefix=usual("prefix"),
            suffix=usual("suffix"),
        )

    def __call__(self, number: float) -> str:
        exact = Decimal(str(number))
        if self.power:
            body = f"{abs(float(exact)):.{self.most}{self.power}}".replace(".", self.mark)
        else:
            whole, _, fraction = f"{abs(exact):,.{self.most}f}".partition(".")
            fraction = fraction.rstrip("0").ljust(self.fewest, "0")
            body = whole.replace(",", self.group).zfill(self.width) + (self.mark + fraction if fraction else "")
        sign = "-" if exact < 0 and re.search("[1-9]", body) else ""
        return f"{sign}{self.prefix}{body}{self.suffix}"

    def keeps(self, texts: Collection[str]) -> bool:
        """Whether int64, or float64, holds all that these texts say."""
        matches = [found for text in texts if (found := match(text, self.mark))]
        fractions = [found["fraction"] for found in matches if found["fraction"] and not found["power"]]
        # Beside 1.9, a 1.10 may be a version. With places that are fixed, as in prices, its last zero says nothing.
        if len(set(map(len, fractions))) > 1 and any(len(digits) > 1 and digits[-1] == "0" for digits in fractions):
            return False
        if len(matches) < len(texts) or not all(map(_is_bare, matches)):
            return False
        numbers = list(map(value, matches))
        return all(map(is_whole, numbers)) or all(Decimal(repr(float(number))) == number for number in numbers)


def _is_bare(found: re.Match[str]) -> bool:
    """Whether it has no unit, and no sign of being a code: +15550100, 007, 12E3, 10.20.30.100, twenty digits."""
    whole, group = found["whole"], found["group"]
    return not (
        found["prefix"]
        or found["suffix"]
        or found["sign"] == "+"
        or re.match(r"0\d|\d{20}", whole)
        or (found["power"] and len(whole) > 1 and not found["fraction"])
        or (group and group != "," and any(len(digits) != 3 for digits in whole.split(group)[1:]))
    )
