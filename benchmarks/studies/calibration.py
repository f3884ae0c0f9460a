"""Whether `intervals` cover, and whether `error` is the true one, under each pattern of holes."""

import pandas as pd

from ..methods import OURS
from .patterns import finished

SOURCE = "patterns"


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    results = finished(results[results["method"].isin(OURS)])
    by_table = (
        results.groupby(["method", "pattern", "table"])[["coverage", "width"]].mean().groupby(["method", "pattern"])
    )
    shown = {
        "coverage": by_table["coverage"].mean().map("{:.1%}".format),
        "on the worst table": by_table["coverage"].min().map("{:.1%}".format),
        "width, in SDs": by_table["width"].mean().map("{:.2f}".format),
        "error over the true one, median": results.groupby(["method", "pattern"])["error"]
        .median()
        .map("{:.2f}".format),
    }
    return {"intervals": pd.DataFrame(shown)}
