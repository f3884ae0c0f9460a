"""Public series and panels, each with its time, its groups and the measured columns that get holes."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from statsmodels import datasets

from hyperimpute_weighted.evaluation.gaps import dropout, gaps, scattered

from .tables import DIALECTS, TableError

PATTERNS: dict[str, Callable[..., pd.DataFrame]] = {"scattered": scattered, "gaps": gaps, "dropout": dropout}


@dataclass(frozen=True)
class SeriesTable:
    frame: pd.DataFrame
    time: str
    groups: str | None
    measured: list[str]
    period: int | None = None  # the steps in a cycle, for a peer that has to be told

    @property
    def keys(self) -> dict[str, Any]:
        """The arguments that tell an imputer of the table's structure."""
        return {"time": self.time, "groups": self.groups}

    @property
    def patterns(self) -> tuple[str, str]:
        return "scattered", "dropout" if self.groups else "gaps"

    def holed(self, pattern: str, seed: int) -> pd.DataFrame:
        """The frame without a fifth of its measured cells."""
        return PATTERNS[pattern](self.frame, **self.keys, columns=self.measured, rate=0.2, seed=seed)

    def errors(self, holed: pd.DataFrame, filled: pd.DataFrame) -> pd.DataFrame:
        """In each column's standard deviations. NaN but for the cells that were hidden."""
        truth = self.frame[self.measured]
        if filled[self.measured].isna().to_numpy()[truth.notna()].any():
            raise ValueError("The fill still has holes.")
        return ((filled[self.measured] - truth) / truth.std(ddof=0)).where(holed[self.measured].isna())

    def rmse(self, holed: pd.DataFrame, filled: pd.DataFrame) -> float:
        return float(np.sqrt(np.nanmean(self.errors(holed, filled).to_numpy(dtype=float) ** 2)))


def air_quality(data: Path | None) -> SeriesTable:
    """A year of hourly gas sensors, with holes of their own. De Vito et al. (2008), UCI Air Quality."""
    read = pd.read_csv(_file("AirQualityUCI", data), **DIALECTS["AirQualityUCI"]).dropna(subset="Date")
    frame = read.dropna(axis=1, how="all").drop(columns=["Date", "Time", "NMHC(GT)"])  # NMHC is 90% empty
    measured = list(frame.columns)
    hours = read["Date"] + " " + read["Time"].str.replace(".", ":")
    frame.insert(0, "time", pd.to_datetime(hours, format="%d/%m/%Y %H:%M:%S"))
    return SeriesTable(frame, "time", None, measured, period=24)


def macrodata(data: Path | None) -> SeriesTable:
    """203 quarters of the US economy, from the Federal Reserve Bank of St. Louis and the Bureau of Labor Statistics.

    The real interest rate is left out, because it is the difference of two other columns.
    """
    read = datasets.macrodata.load_pandas().data
    frame = read.drop(columns=["year", "quarter", "realint"])
    measured = list(frame.columns)
    starts = pd.DataFrame({"year": read["year"], "month": 3 * read["quarter"] - 2, "day": 1}).astype(int)
    frame.insert(0, "quarter", pd.to_datetime(starts))
    return SeriesTable(frame, "quarter", None, measured)


def gapminder(data: Path | None) -> SeriesTable:
    """142 countries in 12 years, with population and GDP as logs. The Gapminder Foundation; excerpt by J. Bryan."""
    frame = pd.read_csv(_file("gapminder", data))
    frame[["pop", "gdpPercap"]] = np.log(frame[["pop", "gdpPercap"]])
    return SeriesTable(frame, "year", "country", ["lifeExp", "pop", "gdpPercap"])


def sleepstudy(data: Path | None) -> SeriesTable:
    """18 subjects' reaction times on 10 days of little sleep. Belenky et al. (2003), through R's lme4."""
    frame = pd.read_csv(_file("sleepstudy", data), dtype={"Subject": str})
    return SeriesTable(frame, "Days", "Subject", ["Reaction"])


def grunfeld(data: Path | None) -> SeriesTable:
    """11 firms' investment, value and capital in 20 years, as logs. Grunfeld (1958); Kleiber and Zeileis (2010)."""
    frame, measured = datasets.grunfeld.load_pandas().data, ["invest", "value", "capital"]
    frame[measured] = np.log(frame[measured])
    return SeriesTable(frame.astype({"year": int}), "year", "firm", measured)


LOADERS = {
    "AirQualityUCI": air_quality,
    "macrodata": macrodata,
    "gapminder": gapminder,
    "sleepstudy": sleepstudy,
    "grunfeld": grunfeld,
}
BUNDLED = ("macrodata", "grunfeld")  # with statsmodels


def load(name: str, data: Path | None) -> SeriesTable:
    """`data` is the folder that holds the tables that are not bundled."""
    return LOADERS[name](data)


def _file(name: str, data: Path | None) -> Path:
    if data and (file := next(data.rglob(f"{name}.csv*"), None)):
        return file
    raise TableError(f"The table {name!r} has no fetcher. Pass --data with a folder that holds {name}.csv.")
