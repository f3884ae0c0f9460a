"""How well the filled table's correlation matrix matches the true one, weighted over unweighted."""

import pandas as pd
from matplotlib.figure import Figure

from ..drawing import ratio_dots
from ..methods import MODELS
from ..summaries import intervals, ratios, twins

SOURCE = "twins"
_MEASURE = ["frobenius"]


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {"ratios": intervals(ratios(results, twins(MODELS), _MEASURE), ["method"], _MEASURE)}


def figure(results: pd.DataFrame) -> Figure:
    return ratio_dots(ratios(results, twins(MODELS), _MEASURE), "table", "gamma=0", measures=_MEASURE)
