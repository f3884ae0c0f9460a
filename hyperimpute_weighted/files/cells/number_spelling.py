"""Write a fill as its column's numbers are written."""

import re
from collections import Counter
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .texts import flags, joined, replaced, strings


@dataclass
class NumberSpelling:
    """How a column writes its numbers."""

    mark: str
    fewest: int  # decimal places
    most: int
    group: str
    width: int  # to which the whole part is padded with zeros
    power: str  # "e" or "E" where numbers have exponents
    prefix: str
    suffix: str

    @classmethod
    def of(cls, matches: dict[re.Match[str], int], mark: str) -> "NumberSpelling":
        """Learn the spelling from the column's shapes, each matched as a number, and how many cells have each."""

        def usual(part: str) -> str:
            counts = Counter[str]()
            for shape, count in matches.items():
                counts[shape[part]] += count
            return counts.most_common(1)[0][0]

        powered = [shape for shape in matches if shape["power"]]
        if scientific := sum(matches[shape] for shape in powered) > sum(matches.values()) / 2:
            places = [len(shape["fraction"] or "") for shape in powered]
        else:
            places = [max(0, len(shape["fraction"] or "") - int((shape["power"] or "e0")[1:])) for shape in matches]
        return cls(
            mark=mark,
            fewest=min(places),
            most=max(places),
            group=next((shape["group"] for shape in matches if shape["group"]), ""),
            width=max((len(shape["whole"]) for shape in matches if re.match(r"0\d", shape["whole"])), default=0),
            power=powered[0]["power"][0] if scientific else "",
            prefix=usual("prefix"),
            suffix=usual("suffix"),
        )

    def __call__(self, numbers: np.ndarray) -> pa.Array:
        """Spell all the numbers. Arrow spells the plain ones, as `one` would."""
        if self.power or self.group or self.width or self.prefix:
            return strings(map(self.one, numbers.tolist()))
        rounded = numbers
        if numbers.dtype.kind == "f" and self.most <= 22:
            with np.errstate(over="ignore", invalid="ignore"):
                rounded = np.where(np.abs(numbers) < 1e15 / 10.0**self.most, numbers.round(self.most), numbers) + 0.0
        texts = pc.cast(pa.array(rounded), pa.string())
        point, length = pc.find_substring(texts, ".").to_numpy(), pc.binary_length(texts).to_numpy()
        places = np.where(point < 0, 0, length - point - 1)
        odd = np.flatnonzero((places > self.most) | flags(pc.match_substring(texts, "e")))
        if self.fewest:
            ends = strings(
                ["." + "0" * self.fewest, *("0" * (self.fewest - present) for present in range(1, self.fewest + 1))]
            )
            texts = joined(texts, ends.take(np.minimum(places, self.fewest)))
        texts = pc.replace_substring(texts, ".", self.mark) if self.mark != "." else texts
        texts = joined(texts, self.suffix) if self.suffix else texts
        return replaced(texts, odd, strings(map(self.one, numbers[odd].tolist())))

    def one(self, number: float) -> str:
        exact = Decimal(str(number))
        if self.power:
            body = f"{abs(float(exact)):.{self.most}{self.power}}".replace(".", self.mark)
        else:
            whole, _, fraction = f"{abs(exact):,.{self.most}f}".partition(".")
            fraction = fraction.rstrip("0").ljust(self.fewest, "0")
            body = whole.replace(",", self.group).zfill(self.width) + (self.mark + fraction if fraction else "")
        sign = "-" if exact < 0 and re.search("[1-9]", body) else ""
        return f"{sign}{self.prefix}{body}{self.suffix}"
