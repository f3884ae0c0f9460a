"""What a run of the benchmarks is told."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, TypeVar

PROFILES = ("smoke", "standard", "paper")
SMALLER = ("blood", "airfoil", "california", "letter")
PAPER = (*SMALLER, "mnist")
EXTRA = ("abalone", "concrete", "diamonds", "flights", "power_plant", "protein", "wine_white")
NATIVE = ("AirQualityUCI", "AmesHousing", "airquality", "auto-mpg", "boys", "horse-colic", "penguins-raw", "titanic3")
WHOLE = 0  # as a row cap
PAPER_RUNS = 245  # 35 seeds x 7 alphas

Job = dict[str, Any]
T = TypeVar("T")


@dataclass(frozen=True)
class Setting:
    profile: str = "standard"
    data: Path | None = None
    files: tuple[Path, ...] = ()  # the user's own tables

    def pick(self, smoke: T, standard: T, paper: T) -> T:
        return (smoke, standard, paper)[PROFILES.index(self.profile)]

    def tables(self, names: Sequence[str]) -> list[str]:
        """The tables of a study that takes any table. Those of `EXTRA` have no fetcher."""
        if self.profile == "smoke":
            names = ["diabetes"]
        return [*(name for name in names if self.data or name not in EXTRA), *(file.name for file in self.files)]

    def incomplete_tables(self, names: Sequence[str]) -> list[str]:
        """Those with holes of their own, which have no fetcher. The penguins come with a package."""
        return list(names) if self.data and self.profile != "smoke" else ["penguins"]


def grid(**axes: Any) -> Iterator[Job]:
    """Every combination, with the last axis varying fastest."""
    return (dict(zip(axes, values, strict=True)) for values in product(*axes.values()))
