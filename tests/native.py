"""The real tables with holes of their own, each read as its source describes. They are not part of the project."""

from pathlib import Path

import pandas as pd

FOLDER = Path(__file__).parents[2] / "shared" / "data" / "native"
_SPACED = {"header": None, "sep": r"\s+", "na_values": "?"}
TABLES = {
    "adult-test.csv": {"header": None, "skipinitialspace": True, "na_values": "?"},
    "AirQualityUCI.csv": {"sep": ";", "decimal": ",", "na_values": [-200]},
    "AmesHousing.txt": {"sep": "\t"},
    "auto-mpg.data": _SPACED,
    "horse-colic.data": _SPACED,
    "airquality.csv": {},
    "boys.csv": {},
    "nhanes.csv": {},
    "penguins-raw.csv": {},
    "titanic3.csv": {},
}


def read(name):
    return pd.read_csv(FOLDER / name, **TABLES[name])
