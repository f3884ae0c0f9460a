"""The one imputer class, with the public methods that fit, fill and draw. `methods.py` gives it its models."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..isolation import import_for_fitting
from ..numerics.threads import cores
from ..table.frames import as_row_weights, is_lazy
from ..weights.odds import LIGHT_CLIP
from . import as_fitted, notices, output, size
from .arguments import as_seed, check_arguments
from .draw_plan import DrawPlan
from .hints import AnalysisFamily, DrawMethod, ModelName, PandasLike, Table, TableOrDask
from .imputed_tables import ImputedTables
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
            [Dask](large-tables.md#tables-larger-than-memory) frame, an array, or a list of rows.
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
            A frame like X, filled: Polars if X is, lazy if X is [a Dask
            one](large-tables.md#tables-larger-than-memory), and otherwise pandas. `set_output` works as in
            scikit-learn, but a Dask frame is refused unless it is `"default"`.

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
        by: Hashable | None = None,
        reference: Mapping[Any, Any] | None = None,
        assumption: Hashable | None = None,
        models: Mapping[Any, ModelName] | None = None,
        sweeps: int | None = None,
    ) -> ImputedTables[pd.DataFrame]: ...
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
        by: Hashable | None = None,
        reference: Mapping[Any, Any] | None = None,
        assumption: Hashable | None = None,
        models: Mapping[Any, ModelName] | None = None,
        sweeps: int | None = None,
    ) -> "ImputedTables[pl.DataFrame]": ...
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
        by: Hashable | None = None,
        reference: Mapping[Any, Any] | None = None,
        assumption: Hashable | None = None,
        models: Mapping[Any, ModelName] | None = None,
        sweeps: int | None = None,
    ) -> ImputedTables[Any]: ...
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
        by: Hashable | None = None,
        reference: Mapping[Any, Any] | None = None,
        assumption: Hashable | None = None,
        models: Mapping[Any, ModelName] | None = None,
        sweeps: int | None = None,
    ) -> ImputedTables[Any]:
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
            prediction, and `"pmm"` takes a donor's value. Those two take no `formula`, `delta`, `reference` or
            `models`. Without those, an imputer with `as_published=True` takes `"auto"` for `"residual"`.
        sample_weight : array-like of shape (n_rows,), optional
            Row weights, as in `fit`. They are needed if `fit` had them.
        formula : str, optional
            The analysis to come, such as `"y ~ x * z"`, so that the draws keep its interactions and curves. It may
            have random effects, such as `(1 + x | site)`, and for a Cox model `strata(site)` and
            `Surv(start, stop, event)`. It runs as Python code.
        family : {"gaussian", "binomial", "ordinal", "poisson", "cox"}, default="gaussian"
            The family of the analysis in `formula`.
        delta : dict, optional
            `{column: shift}`, for a sensitivity analysis. A number's draws are shifted in its units, a time's by a
            `Timedelta`, and those of a category with two levels in the log odds of the later one. A shift may also be a
            Series by row, which is matched by label, or an expression such as `"4 * (arm == 'drug')"`.
        refit : bool, default=True
            False draws from the models as they were fitted, for [new rows](inference.md#draws-for-new-rows) or a single
            one. That is for prediction: the models' parameters are not drawn, so pooled intervals would be too narrow.
            Of the other keywords it takes only `delta`.
        by : label, optional
            A column without holes. Each of its levels is imputed by itself.
        reference : dict, optional
            `{column: level}`: the arm of [a trial](trials.md) that `assumption` refers to, such as `{"arm":
            "placebo"}`.
        assumption : str or label, optional
            What follows a subject's last observed visit: `"jump_to_reference"`, `"copy_reference"`, `"copy_increments"`
            or `"missing_at_random"`. Or a column that names each subject's, where a blank is missing at random.
        models : dict, optional
            `{column: model}`, to fix some models in advance. A model is `"linear"`, `"logistic"`, `"ordinal"`,
            `"multinomial"`, `"count"`, `"pmm"` or `"trees"`. The data then choose no transform or curve for it.
        sweeps : int, optional
            A fixed number of sweeps for each chain. By default the chains run until they have mixed.

        Returns
        -------
        list of DataFrame
            `m` frames like X. The list also has `summary()`, a frame that says how each column was drawn, and
            `describe()`, a paragraph for the methods of a paper.

        Examples
        --------
        >>> import pandas as pd
        >>> from hyperimpute_weighted import WeightedICE
        >>> X = pd.DataFrame({"x": [1, 2, 3, 4, 5, 6], "y": [2, 4, None, 8, 10, 12]})
        >>> tables = WeightedICE().fit(X).impute_multiple(X, m=3)
        >>> [int(table["y"].count()) for table in tables]
        [6, 6, 6]
        """
        fit = self._fitted()
        check_arguments({**self.get_params(deep=False), "m": m, "refit": refit})
        plan = DrawPlan(method, formula, family, delta, by, reference, assumption, models, sweeps)
        if not refit:
            refitting_arguments = [name for name in plan.given if name != "delta"]
            as_fitted.refuse_unless_usable(fit, refitting_arguments + ["sample_weight"] * (sample_weight is not None))
            codec, table = self._enter(X)
            notices.warn_of_batch(codec)
            with cores(self.n_jobs), shown_progress(self.verbose, self.name()):
                return as_fitted.draw_tables(fit, codec, table, m, delta, as_seed(self.random_state))
        plan.refuse_conflicts()
        if method == "auto" and not plan.needs_auto and fit.model.is_published:
            plan = replace(plan, method="residual")
        if method == "pmm" and fit.schema.periodic:
            raise ValueError("method='pmm' has no donors for a periodic column. Leave method out.")
        if fit.row_weighted and sample_weight is None:
            raise ValueError("fit was given sample_weight, so the draws need it too. Pass X's row weights.")
        size.refuse_if_too_wide(len(fit.schema.modelled), "impute_multiple with refit=True")
        codec, table = self._enter(X)
        row_weights, settings = as_row_weights(sample_weight, len(table)), self._settings(codec, LIGHT_CLIP)
        notices.warn_of_row_order(X, sample_weight=sample_weight)
        notices.warn_of_batch(codec)
        from .multiple import MultipleImputation  # point fills need not wait for the samplers to load

        import_for_fitting()
        imputation = MultipleImputation(fit, plan, m, self._learner, self.bounds, self.predictors)
        with cores(self.n_jobs), shown_progress(self.verbose, self.name()):
            return imputation.run(codec, table, row_weights, settings)

    def set_output(self, *, transform: str | None = None) -> "Self":
        """Choose the container of `transform` and `fit_transform`, as in scikit-learn.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, optional
            The library whose frame they give, with the names of `get_feature_names_out`. `None` changes nothing.

        Returns
        -------
        self
            The imputer.

        Examples
        --------
        >>> from hyperimpute_weighted import WeightedICE
        >>> imputer = WeightedICE().set_output(transform="pandas")
        >>> imputer.fit_transform([[1, 2], [2, None], [3, 6]]).columns.tolist()
        ['x0', 'x1']
        """
        from .containers import OutputProbe

        vars(self).update(OutputProbe(self).choose(transform))
        return self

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
