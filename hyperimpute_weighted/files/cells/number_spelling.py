"""A fill, written as its column's numbers are."""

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
        """From the cells that have each shape."""

        def usual(part: str) -> str:
            counts = Counter[str]()
            for found, count in matches.items():
                counts[found[part]] += count
            return counts.most_common(1)[0][0]

        powered = [found for found in matches if found["power"]]
        if scientific := sum(matches[found] for found in powered) > sum(matches.values()) / 2:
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

    def __call__(self, numbers: np.ndarray) -> pa.Array:
        """Arrow spells the plain ones, as `one` would."""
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
            ends = strings(["." + "0" * self.fewest, *("0" * (self.fewest - own) for own in range(1, self.fewest + 1))])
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
