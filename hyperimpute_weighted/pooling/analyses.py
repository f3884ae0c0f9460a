"""The complete-data analysis of one imputed table: what pooling needs to read from a fitted result."""

import warnings
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Analysis:
    """A fitted result's estimates, variances and degrees of freedom, on the scale that its summary shows.

    statsmodels is not imported, so any result with `params` and `bse` will do, and a kind of model is recognised by
    its attributes.
    """

    result: Any

    def estimates(self) -> pd.Series:
        """Return the estimate of each term, by name."""
        return self._by_term(self.result.params) * self._units()

    def variances(self) -> pd.Series:
        """Return the squared standard error of each term, by name."""
        with np.errstate(invalid="ignore"):  # statsmodels may take the root of a negative variance
            std_errors = self.result.bse
        return (self._by_term(std_errors) * self._units()) ** 2

    def variance_terms_without_error(self) -> list[Any]:
        """Return the variances and covariances of a mixed model's random effects that have no standard error."""
        if not self._is_mixed_model():
            return []
        variances = self.variances().iloc[len(self.result.fe_params) :]
        return variances.index[~np.isfinite(variances)].tolist()

    def covariance(self) -> np.ndarray:
        """Return the covariance matrix of the estimates, in their order."""
        if not hasattr(self.result, "cov_params"):
            raise ValueError("A joint test needs each fit's covariance matrix, and these have no cov_params().")
        units = self._units()
        return np.asarray(self.result.cov_params(), dtype=float) * np.outer(units, units)

    def df(self) -> float:
        """Return the complete-data degrees of freedom, or infinity if the result gives none.

        Standard errors that are clustered rest on the number of clusters, and not on that of the rows.
        """
        clustered_df = getattr(self.result, "df_resid_inference", None)
        if clustered_df is not None:
            return max(float(clustered_df), 1)

        model: Any = getattr(self.result, "model", None)
        groups = getattr(model, "groups", None)
        df_of_clusters = np.inf if groups is None else max(len(pd.unique(np.ravel(groups))) - 1, 1)

        is_robust_gee = hasattr(model, "cov_struct") and self.result.cov_type != "naive"
        if is_robust_gee:
            return df_of_clusters

        is_cox = hasattr(model, "surv")
        if is_cox:  # it learns from the events alone
            n_events = float(np.sum(model.status))
            df_of_events = max(n_events - np.size(self.result.params), 1)
            return min(df_of_events, df_of_clusters)

        return float(getattr(self.result, "df_resid", np.inf))

    def _is_mixed_model(self) -> bool:
        return hasattr(self.result, "cov_re")

    def _units(self) -> np.ndarray:
        """Return the factor that puts each of `params` on the scale of the summary.

        It is 1, except that a mixed model gives the variances of its random effects as multiples of the residual one.
        """
        units = np.ones(np.size(self.result.params))
        if self._is_mixed_model():
            units[len(self.result.fe_params) :] = self.result.scale
        return units

    def _by_term(self, values: Any) -> pd.Series:
        """Return a value for each parameter as a Series, under the model's names if it was fitted to labelled data."""
        if np.ndim(values) == 2:  # a multinomial model's table of coefficients becomes a term for each cell
            table = pd.DataFrame(values)
            return table.set_axis(self._outcome_names() or table.columns, axis=1).unstack()
        model = getattr(self.result, "model", None)
        data = getattr(model, "data", None)
        if data is None or isinstance(values, pd.Series):
            return pd.Series(values)
        has_labels = isinstance(data.orig_exog, pd.DataFrame | pd.Series)
        if has_labels and len(data.param_names) == len(values):
            return pd.Series(values, index=data.param_names)
        return pd.Series(values)

    def _outcome_names(self) -> list[str] | None:
        """Return a multinomial model's outcomes but the reference, as its summary names them. Other models have None.

        The columns of its `params` count from 0, so that of the outcomes 0, 1 and 2, column 1 is outcome 2.
        """
        model: Any = getattr(self.result, "model", None)
        if not hasattr(model, "J"):
            return None
        covariance = self.result.cov_params()
        if isinstance(covariance, pd.DataFrame):
            outcomes = list(covariance.index.unique(level=0))
        else:
            response = np.squeeze(model.data.orig_endog)
            indicators = pd.get_dummies(response) if np.ndim(response) == 1 else pd.DataFrame(response)
            outcomes = [_spelled(level) for level in indicators.columns[1:]]
        return [f"{model.endog_names}={outcome}" for outcome in outcomes]


def _spelled(level: Any) -> str:
    """Return an outcome as statsmodels prints it, with 2.0 as "2"."""
    return str(int(float(level))) if isinstance(level, Real) and float(level).is_integer() else str(level)


class LifelinesAnalysis(Analysis):
    """A fitted survival regression of the lifelines package."""

    def estimates(self) -> pd.Series:
        return self.result.params_

    def variances(self) -> pd.Series:
        return self.result.standard_errors_**2

    def covariance(self) -> np.ndarray:
        covariance = np.asarray(self.result.variance_matrix_, dtype=float)
        if not np.allclose(covariance.diagonal(), self.variances(), atol=0):
            raise ValueError(
                "A joint test needs the robust covariance matrix of these fits, and lifelines keeps only its diagonal. "
                "Fit the model with statsmodels' phreg and its groups."
            )
        return covariance

    def df(self) -> float:
        fit = self.result
        is_cox = hasattr(fit, "baseline_cumulative_hazard_")  # it learns from the events alone
        df = (np.sum(fit.event_observed) if is_cox else len(fit.event_observed)) - len(fit.params_)
        if getattr(fit, "cluster_col", None):
            warnings.warn(
                f"lifelines does not say how many clusters {fit.cluster_col!r} has, so the degrees of freedom are "
                "those of the events. With under 50 clusters, pass their number less one as df_complete.",
                stacklevel=2,
            )
        return max(float(df), 1)


class ContrastAnalysis(Analysis):
    """Linear combinations of a model's coefficients, as statsmodels' `t_test` gives them."""

    def estimates(self) -> pd.Series:
        return self._by_contrast(self.result.effect)

    def variances(self) -> pd.Series:
        return self._by_contrast(self.result.sd) ** 2

    def df(self) -> float:
        return float(getattr(self.result, "df_denom", None) or np.inf)  # a z test keeps none

    def _by_contrast(self, values: np.ndarray) -> pd.Series:
        return pd.Series(np.ravel(values)).add_prefix("c")  # as in its summary


class MarginalEffectsAnalysis(Analysis):
    """Marginal effects, as statsmodels' `get_margeff` gives them."""

    def estimates(self) -> pd.Series:
        return self.result.summary_frame().iloc[:, 0]

    def variances(self) -> pd.Series:
        return self.result.summary_frame().iloc[:, 1] ** 2

    def covariance(self) -> np.ndarray:
        return np.asarray(self.result.margeff_cov, dtype=float)

    def df(self) -> float:
        return Analysis(self.result.results).df()


# A kind of result is known by these attributes.
_KINDS = {
    ("params", "bse"): Analysis,
    ("params_", "standard_errors_"): LifelinesAnalysis,
    ("effect", "sd"): ContrastAnalysis,
    ("margeff", "margeff_se"): MarginalEffectsAnalysis,
}


def as_analyses(results: Any, error_message: str) -> list[Analysis]:
    """Wrap one fitted result, or each of several. Raise a ValueError with the message if they are anything else."""
    analyses = []
    for result in as_list(results):
        if (kind := kind_of(result)) is None:
            raise ValueError(error_message)
        analyses.append(kind(result))
    return analyses


def kind_of(value: Any) -> type[Analysis] | None:
    """Return the class that reads a fitted result, or None if the value is no such result."""
    return next((kind for names, kind in _KINDS.items() if all(hasattr(value, name) for name in names)), None)


def as_list(values: Any) -> list[Any]:
    """Return the values as a list, or a single one in a list."""
    return list(values) if pd.api.types.is_list_like(values) else [values]


def require_several(argument: str, m: int) -> None:
    """Raise a ValueError unless the argument holds two or more imputations."""
    if m < 2:
        raise ValueError(f"{argument} holds {m} imputation(s). Pooling needs at least 2.")
