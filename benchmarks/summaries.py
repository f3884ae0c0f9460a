"""From results to the figures of a table."""

from collections.abc import Sequence

import pandas as pd

from .methods import twin
from .trials import SCORES

LABELS = {
    "rmse": "RMSE",
    "wasserstein": "Wasserstein",
    "seconds": "Time",
    "error_rate": "Error rate",
    "frobenius": "Correlation error",
}
_SET_UP = ("table", "rows", "seed", "alpha", "axis", "level", "task", "pattern")


def ratios(results: pd.DataFrame, pairs: dict[str, tuple[str, str]], measures: Sequence[str] = SCORES) -> pd.DataFrame:
    """For each set-up and named pair of methods, the first one's measures over the second's."""
    keys, parts = [key for key in _SET_UP if key in results], []
    for name, pair in pairs.items():
        over, under = (results[results["method"] == method].set_index(keys) for method in pair)
        both = over.index.intersection(under.index)
        part = over.loc[both].copy()
        part[list(measures)] /= under.loc[both, list(measures)]
        parts.append(part.reset_index().assign(method=name))
    return pd.concat(parts, ignore_index=True)


def twins(models: dict[str, str]) -> dict[str, tuple[str, str]]:
    return {label: (name, twin(name)) for label, name in models.items()}


def against(results: pd.DataFrame, reference: str, measures: Sequence[str] = SCORES) -> pd.DataFrame:
    """Every method over one of them."""
    return ratios(results, {method: (method, reference) for method in results["method"].unique()}, measures)


def interval(values: pd.Series) -> str:
    """The mean, and 1.96 standard errors."""
    return f"{values.mean():.3f} ± {1.96 * values.sem():.3f}" if values.count() > 1 else f"{values.mean():.3f}"


def intervals(results: pd.DataFrame, by: list[str], measures: Sequence[str] = SCORES) -> pd.DataFrame:
    groups = results.groupby(by, sort=False)
    return groups[list(measures)].agg(interval).rename(columns=LABELS).assign(runs=groups.size())


def improved(runs: pd.DataFrame) -> pd.DataFrame:
    """The paper's summary of ratios: their mean over settings, and how many settings are under 1."""
    means = runs.groupby(["method", "table"])[list(SCORES)].mean().rename(columns=LABELS)
    counts = (means < 1).sum().map(lambda count: f"{count} of {len(means)}")
    return pd.DataFrame({"mean ratio": means.mean().map("{:.3f}".format), "settings improved": counts}).rename_axis(
        "measure"
    )


def across(results: pd.DataFrame, rows: str | list[str], columns: str, measure: str, digits: int = 3) -> pd.DataFrame:
    """Means, with one key down the side and another along the top."""
    means = results.pivot_table(measure, rows, columns, sort=False)
    return means.map(lambda value: "" if pd.isna(value) else f"{value:.{digits}f}")
