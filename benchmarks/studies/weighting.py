"""What the importance weights add once the holes are rehearsed: each default imputer over its `gamma=0` twin."""

import pandas as pd

from ..summaries import intervals, ratios, twins
from .patterns import WEIGHTED

SOURCE = "patterns"


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {"ratios": intervals(ratios(results, twins({name: name for name in WEIGHTED})), ["method"])}
