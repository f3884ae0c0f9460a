"""What pooling needs of a fitted statsmodels result, on the scale and under the names that its summary shows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Analysis:
    """statsmodels is not imported, so any result with `params` and `bse` will do."""

    result: Any

    @classmethod
    def each(cls, results: Any, otherwise: str) -> list["Analysis"]:
        listed = list(results) if pd.api.types.is_list_like(results) else [results]
        if not all(hasattr(result, "params") and hasattr(result, "bse") for result in listed):
            raise ValueError(otherwise)
        return [cls(result) for result in listed]

    def estimates(self) -> pd.Series:
        return self._named(self.result.params) * self._units()

    def variances(self) -> pd.Series:
        return (self._named(self.result.bse) * self._units()) ** 2

    def covariance(self) -> np.ndarray:
        """In the order of the estimates."""
        if not hasattr(self.result, "cov_params"):
            raise ValueError("A joint test needs each fit's covariance matrix, and these have no cov_params().")
        return np.asarray(self.result.cov_params(), dtype=float) * np.outer(self._units(), self._units())

    def df(self) -> float:
        """The degrees of freedom of its tests. Errors that are clustered rest on the clusters, not on the rows."""
        result, model = self.result, getattr(self.result, "model", None)
        if (clustered := getattr(result, "df_resid_inference", None)) is not None:
            return max(float(clustered), 1)
        groups = getattr(model, "groups", None)
        by_cluster = np.inf if groups is None else max(len(pd.unique(np.ravel(groups))) - 1, 1)
        if hasattr(model, "cov_struct") and result.cov_type != "naive":  # estimating equations
            return by_cluster
        if model is not None and hasattr(model, "surv"):  # a Cox model learns from the events alone
            return min(max(float(np.sum(model.status)) - np.size(result.params), 1), by_cluster)
        return float(getattr(result, "df_resid", np.inf))

    def _units(self) -> np.ndarray:
        """A mixed model's `params` give the variances of its random effects as multiples of the residual one."""
        units = np.ones(np.size(self.result.params))
        if hasattr(self.result, "cov_re"):
            units[len(self.result.fe_params) :] = self.result.scale
        return units

    def _named(self, values: Any) -> pd.Series:
        if np.ndim(values) == 2:  # a multinomial model's table of coefficients becomes a term for each cell
            return pd.DataFrame(values).unstack()
        data = getattr(getattr(self.result, "model", None), "data", None)
        if data is None or isinstance(values, pd.Series) or not isinstance(data.orig_exog, pd.DataFrame | pd.Series):
            return pd.Series(values)
        return pd.Series(values, data.param_names if len(data.param_names) == len(values) else None)
