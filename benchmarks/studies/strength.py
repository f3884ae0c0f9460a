"""The gain from weighting against the strength of the shift."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..drawing import ratio_curves
from ..methods import MODELS
from ..summaries import intervals, ratios, twins

SOURCE = "twins"
_EDGES = np.array([0, 1, 4, 16, 64, 256, np.inf])
_BANDS = ["under 1", "1 to 4", "4 to 16", "16 to 64", "64 to 256", "over 256"]


def _banded(results: pd.DataFrame) -> pd.DataFrame:
    runs = ratios(results, twins(MODELS))
    return runs.assign(band=np.digitize(runs["q95"], _EDGES) - 1)


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    runs = _banded(results).sort_values("band", kind="stable")
    return {"bands": intervals(runs.assign(q95=runs["band"].map(_BANDS.__getitem__)), ["q95", "method"])}


def figure(results: pd.DataFrame) -> Figure:
    drawn = ratio_curves({"95th percentile of the true weights": _banded(results)}, "band")
    for axis in drawn.axes:
        axis.set_xticks(range(len(_BANDS)), _BANDS, rotation=20)
    return drawn
