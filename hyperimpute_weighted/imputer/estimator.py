"""The one imputer class, with the public methods that fit, fill and draw. `methods.py` gives it its models."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..numerics.threads import cores
from ..table.frames import as_row_weights, is_lazy
from ..weights.odds import LIGHT_CLIP
from ..weights.split import usable_rows
from . import as_fitted, notices, output, size
from .arguments import as_seed, check_arguments
from .hints import AnalysisFamily, DrawMethod, PandasLike, Table, TableOrDask
from .progress import shown_progress
from .uncertainty import WithUncertainty

if TYPE_CHECKING:
    import polars as pl
    from typing_extensions import Self


class Imputer(WithUncertainty):
    """Iterative imputation with importance weights in every column fit."""

    @classmethod
    def name(cls) -> str:
        """Return the name under which the host's `Imputers` lists this imputer.

        Returns
        -------
        str
            The plugin's name.

        Examples
        --------
        >>> from hyperimpute_weighted import WeightedICE
        >>> WeightedICE.name()
        'weighted_ice'
        """
        return cls._name

    def fit(self, X: TableOrDask, y: object = None, sample_weight: ArrayLike | None = None) -> "Self":
        """Learn to fill the holes of X. A bad argument of the imputer raises `ValueError` here, before any work.

        Parameters
        ----------
        X : DataFrame or array-like
            The table, with NaN, None or NA in its holes: a pandas, Polars or
            [Dask](guide.md#tables-larger-than-memory) frame, an array, or a list of rows.
        y : None
            Ignored. It is there for scikit-learn's pipelines.
        sample_weight : array-like of shape (n_rows,), optional
            Row weights, such as a survey's. They multiply the importance weights. They are matched to the rows by
            position, and a Series that has X's labels in another order gets a warning.

        Returns
        -------
        self
            The fitted imputer.

        Examples
        --------
        >>> import pandas as pd
        >>> from hyperimpute_weighted import WeightedICE
        >>> X = pd.DataFrame({"x": [1, 2, 3, 4, 5, 6], "y": [2, 4, None, 8, 10, 12]})
        >>> WeightedICE().fit(X, sample_weight=[1, 1, 1, 2, 2, 2]).converged_
        True
        """
        return self._fit(X, sample_weight)

    @overload
    def transform(self, X: PandasLike) -> pd.DataFrame: ...
    @overload
    def transform(self, X: "pl.DataFrame") -> "pl.DataFrame": ...
    @overload
    def transform(self, X: TableOrDask) -> Any: ...
    def transform(self, X: TableOrDask) -> Any:
        """Return a copy of X with its holes filled by the fitted models.

        Parameters
        ----------
        X : DataFrame or array-like
            A table with the columns that `fit` was given. They are matched by label, or by position where labels
            repeat or there are none.

        Returns
        -------
        DataFrame
            A frame like X, filled: Polars if X is, lazy if X is [a Dask one](guide.md#tables-larger-than-memory), and
            otherwise pandas. `set_output` works as in scikit-learn, but a Dask frame is refused unless it is
            `"default"`.

        Notes
        -----
        If X's columns are in another order than at `fit`, the result keeps X's order, with a warning. After
        `set_output`, or as a step of a scikit-learn pipeline or union, it has the order of `get_feature_names_out`.

        Examples
        --------
        >>> import pandas as pd
        >>> from hyperimpute_weighted import WeightedICE
        >>> X = pd.DataFrame({"x": [1, 2, 3, 4, 5, 6], "y": [2, 4, None, 8, 10, 12]})
        >>> new = pd.DataFrame({"x": [4], "y": [float("nan")]})
        >>> WeightedICE().fit(X).transform(new).round()
           x    y
        0  4  8.0
        """
        return self._transform(X)

    @overload
    def fit_transform(
        self, X: PandasLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> pd.DataFrame: ...
    @overload
    def fit_transform(
        self, X: "pl.DataFrame", y: object = None, sample_weight: ArrayLike | None = None
    ) -> "pl.DataFrame": ...
    @overload
    def fit_transform(self, X: TableOrDask, y: object = None, sample_weight: ArrayLike | None = None) -> Any: ...
    def fit_transform(self, X: TableOrDask, y: object = None, sample_weight: ArrayLike | None = None) -> Any:
        """Fit on X and fill it: `fit(X).transform(X)`, without the second pass.

        Parameters
        ----------
        X : DataFrame or array-like
            The table, as in `fit`.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_rows,), optional
            Row weights, as in `fit`.

        Returns
        -------
        DataFrame
            A frame like X, filled, as from `transform`.

        Examples
        --------
        >>> import pandas as pd
        >>> from hyperimpute_weighted import WeightedICE
        >>> X = pd.DataFrame({"x": [1, 2, 3, 4, 5, 6], "y": [2, 4, None, 8, 10, 12]})
        >>> WeightedICE().fit_transform(X)["y"].round().tolist()
        [2.0, 4.0, 6.0, 8.0, 10.0, 12.0]
        """
        if is_lazy(X):
            output.refuse_container_for_dask(self)  # now, and not after a long fit
            return self._fit(X, sample_weight)._transform(X)
        return output.transformed(self, *self._learn(X, sample_weight))

    @overload
    def impute_multiple(
        self,
        X: PandasLike,
        m: int = 20,
        *,
        method: DrawMethod = "auto",
        sample_weight: ArrayLike | None = None,
        formula: str | None = None,
        family: AnalysisFamily = "gaussian",
        delta: Mapping[Any, Any] | None = None,
        refit: bool = True,
    ) -> list[pd.DataFrame]: ...
    @overload
    def impute_multiple(
        self,
        X: "pl.DataFrame",
        m: int = 20,
        *,
        method: DrawMethod = "auto",
        sample_weight: ArrayLike | None = None,
        formula: str | None = None,
        family: AnalysisFamily = "gaussian",
        delta: Mapping[Any, Any] | None = None,
        refit: bool = True,
    ) -> "list[pl.DataFrame]": ...
    @overload
    def impute_multiple(
        self,
        X: Table,
        m: int = 20,
        *,
        method: DrawMethod = "auto",
        sample_weight: ArrayLike | None = None,
        formula: str | None = None,
        family: AnalysisFamily = "gaussian",
        delta: Mapping[Any, Any] | None = None,
        refit: bool = True,
    ) -> list[Any]: ...
    def impute_multiple(
        self,
        X: Table,
        m: int = 20,
        *,
        method: DrawMethod = "auto",
        sample_weight: ArrayLike | None = None,
        formula: str | None = None,
        family: AnalysisFamily = "gaussian",
        delta: Mapping[Any, Any] | None = None,
        refit: bool = True,
    ) -> list[Any]:
        """Return `m` copies of X whose holes hold random draws, for [multiple imputation](inference.md).

        By default every model is fitted anew on X. Analyse each copy, and combine the analyses with `pool`.

        Parameters
        ----------
        X : DataFrame or array-like
            The whole table, in memory, with the columns that `fit` was given. With `refit=False`, any rows.
        m : int, default=20
            The number of imputed tables.
        method : {"auto", "residual", "pmm"}, default="auto"
            `"auto"` draws from a Bayesian model that suits each column. `"residual"` adds a donor's residual to the
            prediction, and `"pmm"` takes a donor's value. Those two take no `formula` or `delta`. Without either, an
            imputer with `as_published=True` takes `"auto"` for `"residual"`.
        sample_weight : array-like of shape (n_rows,), optional
            Row weights, as in `fit`. They are needed if `fit` had them.
        formula : str, optional
            The analysis to come, such as `"y ~ x * z"`, so that the draws keep its interactions and curves. It runs
            as Python code.
        family : {"gaussian", "binomial", "ordinal", "poisson", "cox"}, default="gaussian"
            The family of the analysis in `formula`.
        delta : dict, optional
            `{column: shift}`, for a sensitivity analysis. A number's draws are shifted in its units, a time's by a
            `Timedelta`, and those of a category with two levels in the log odds of the later one.
        refit : bool, default=True
            False draws from the models as they were fitted, for [new rows](inference.md#draws-for-new-rows) or a single
            one. That is for prediction: the models' parameters are not drawn, so pooled intervals would be too narrow.
            It takes no `method`, `sample_weight`, `formula` or `family`.

        Returns
        -------
        list of DataFrame
            `m` frames like X.

        Examples
        --------
        >>> import pandas as pd
        >>> from hyperimpute_weighted import WeightedICE
        >>> X = pd.DataFrame({"x": [1, 2, 3, 4, 5, 6], "y": [2, 4, None, 8, 10, 12]})
        >>> tables = WeightedICE().fit(X).impute_multiple(X, m=3)
        >>> [int(table["y"].count()) for table in tables]
        [6, 6, 6]
        """
        fit, analysis = self._fitted(), {"formula": formula, "family": family, "delta": delta}
        check_arguments(arguments := {**self.get_params(deep=False), "m": m, "method": method, **analysis})
        check_arguments({"refit": refit})
        if not refit:
            as_fitted.refuse_unless_usable(
                fit,
                method=method != "auto",
                sample_weight=sample_weight is not None,
                formula=formula is not None,
                family=family != "gaussian",
            )
            codec, table = self._enter(X)
            notices.warn_of_batch(codec, table)
            with cores(self.n_jobs), shown_progress(self.verbose, self.name()):
                return as_fitted.draw_tables(fit, codec, table, m, delta, as_seed(self.random_state))
        if formula is None and family != "gaussian":
            raise ValueError(f"family={family!r} describes an analysis. Give its formula too.")
        if (formula is not None or delta is not None) and method != "auto":
            raise ValueError(f"formula and delta do not work with method={method!r}. Leave method out.")
        if method == "auto" and formula is None and delta is None and fit.model.is_published:
            method = "residual"
        if method == "pmm" and fit.schema.periodic:
            raise ValueError("method='pmm' has no donors for a periodic column. Leave method out.")
        if fit.row_weighted and sample_weight is None:
            raise ValueError("fit was given sample_weight, so the draws need it too. Pass X's row weights.")
        size.refuse_if_too_wide(len(fit.schema.modelled), "impute_multiple with refit=True")
        codec, table = self._enter(X)
        row_weights, settings = as_row_weights(sample_weight, len(table)), self._settings(codec, LIGHT_CLIP)
        notices.warn_of_row_order(X, sample_weight=sample_weight)
        notices.warn_of_batch(codec, table)
        learners = {c: self._learner(c) for c in np.flatnonzero(table.holes.any(axis=0)).tolist()}
        if bare := [column for column in learners if not usable_rows(table, column, row_weights).any()]:
            raise ValueError(
                f"Column {fit.schema.names[bare[0]]!r} has no observed value to learn from in X. "
                "Draws refit each model on X, so pass the whole table. For prediction, pass refit=False."
            )
        from .multiple import draw_donors, draw_posterior  # point fills need not wait for the samplers to load

        draw = draw_posterior if method == "auto" else draw_donors
        with cores(self.n_jobs), shown_progress(self.verbose, self.name()):
            return draw(fit, codec, table, m, row_weights, settings, learners, {**arguments, "method": method})

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> np.ndarray:
        """Return the names of the columns that `transform` gives, as in scikit-learn.

        Parameters
        ----------
        input_features : array-like of str, optional
            The input's names. They must equal `feature_names_in_`, if that is set. The default is that, or else
            `x0`, `x1` and so on.

        Returns
        -------
        numpy.ndarray
            The input's names, and then those of any indicators.

        Examples
        --------
        >>> import pandas as pd
        >>> from hyperimpute_weighted import WeightedICE
        >>> X = pd.DataFrame({"x": [1, 2, 3, 4, 5, 6], "y": [2, 4, None, 8, 10, 12]})
        >>> WeightedICE(add_indicator=True).fit(X).get_feature_names_out().tolist()
        ['x', 'y', 'missingindicator_y']
        """
        return output.feature_names(self._fitted().schema, getattr(self, "feature_names_in_", None), input_features)
