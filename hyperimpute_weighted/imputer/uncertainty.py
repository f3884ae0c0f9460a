"""The public methods that say how uncertain each missing cell is: intervals, quantiles and probabilities."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd

from ..numerics.matrix import Matrix
from ..numerics.threads import cores
from ..table.codec import TableCodec
from ..table.intervals import interval_tables, quantile_tables
from .arguments import check_arguments
from .fit import Fit
from .hints import Frame, PandasLike, Table
from .level_probabilities import level_probabilities
from .saving import WithSaving

if TYPE_CHECKING:
    import polars as pl


class WithUncertainty(WithSaving):
    """An imputer that gives the distribution of each missing cell."""

    @overload
    def intervals(self, X: PandasLike, level: float = 0.9) -> tuple[pd.DataFrame, pd.DataFrame]: ...
    @overload
    def intervals(self, X: "pl.DataFrame", level: float = 0.9) -> "tuple[pl.DataFrame, pl.DataFrame]": ...
    @overload
    def intervals(self, X: Table, level: float = 0.9) -> tuple[Frame, Frame]: ...
    def intervals(self, X: Table, level: float = 0.9) -> tuple[Frame, Frame]:
        """Return an interval for the true value of each of X's missing numbers and times.

        Parameters
        ----------
        X : DataFrame or array-like
            A table in memory, with the columns that `fit` was given.
        level : float, default=0.9
            The share of the holes' true values that the intervals should hold.

        Returns
        -------
        low : DataFrame
            The low ends, for X's modelled numbers and times. An observed cell is its own interval. A hole's interval
            holds its fill, unless `strategy="sample"` drew that, and lies within `bounds`.
        high : DataFrame
            The high ends.

        Examples
        --------
        >>> import pandas as pd
        >>> from hyperimpute_weighted import WeightedICE
        >>> X = pd.DataFrame({"x": [1, 2, 3, 4, 5, 6], "y": [2, 4, None, 8, 10, 12]})
        >>> low, high = WeightedICE().fit(X).intervals(X, level=0.9)
        >>> bool(low.loc[2, "y"] <= 6 <= high.loc[2, "y"])
        True
        """
        fit = self._fit_with_errors()
        check_arguments({"level": level})
        codec, table = self._enter(X)
        with cores(self.n_jobs):
            return interval_tables(codec, *fit.intervals(table, level), self._fills_for_rules(codec), level)

    @overload
    def quantiles(self, X: PandasLike, q: float) -> pd.DataFrame: ...
    @overload
    def quantiles(self, X: PandasLike, q: Sequence[float] | np.ndarray) -> list[pd.DataFrame]: ...
    @overload
    def quantiles(self, X: Table, q: float | Sequence[float] | np.ndarray) -> Any: ...
    def quantiles(self, X: Table, q: float | Sequence[float] | np.ndarray) -> Any:
        """Return a quantile of the distribution of each of X's missing numbers and times.

        Parameters
        ----------
        X : DataFrame or array-like
            A table in memory, with the columns that `fit` was given.
        q : float or list of float
            The probability that the true value is at most the quantile, between 0 and 1.

        Returns
        -------
        DataFrame or list of DataFrame
            A frame like those of `intervals`, or one for each `q` of a list. An observed cell keeps its value.
            Quantiles lie within `bounds` and `constraints`, and never fall as `q` rises. A `periodic` column has none.

        Examples
        --------
        >>> import pandas as pd
        >>> from hyperimpute_weighted import WeightedICE
        >>> X = pd.DataFrame({"x": [1, 2, 3, 4, 5, 6], "y": [2, 4, None, 8, 10, 12]})
        >>> low, high = WeightedICE().fit(X).quantiles(X, [0.1, 0.9])
        >>> bool(low.loc[2, "y"] < high.loc[2, "y"])
        True
        """
        fit = self._fit_with_errors()
        check_arguments({"q": q})
        codec, table = self._enter(X)
        with cores(self.n_jobs):
            frames = quantile_tables(codec, fit.quantiles(table, np.ravel(q).tolist()), self._fills_for_rules(codec))
        return frames if np.ndim(q) else frames[0]

    @overload
    def probabilities(self, X: PandasLike, column: Hashable) -> pd.DataFrame: ...
    @overload
    def probabilities(self, X: "pl.DataFrame", column: Hashable) -> "pl.DataFrame": ...
    @overload
    def probabilities(self, X: Table, column: Hashable) -> Frame: ...
    def probabilities(self, X: Table, column: Hashable) -> Frame:
        """Return the probability of each level of a category, in each row of X.

        Parameters
        ----------
        X : DataFrame or array-like
            A table in memory, with the columns that `fit` was given.
        column : label
            A category, ordered or not.

        Returns
        -------
        DataFrame
            X's rows, and a column for each level. Levels are in their order if they have one, and otherwise sorted.
            An observed cell has 1 at its level, and a level that `constraints` rule out has 0. A row has NaN where the
            column does not apply, or has a level that `fit` did not see.

        Examples
        --------
        >>> import pandas as pd
        >>> from hyperimpute_weighted import WeightedICE
        >>> X = pd.DataFrame({"x": [1, 2, 3, 7, 8, 9], "y": ["a", "a", None, "b", "b", "b"]})
        >>> WeightedICE().fit(X).probabilities(X, "y").idxmax(axis=1).tolist()
        ['a', 'a', 'a', 'b', 'b', 'b']
        """
        fit = self._fit_with_errors()
        codec, table = self._enter(X)
        with cores(self.n_jobs):
            return level_probabilities(fit, codec, table, self._fills_for_rules(codec), column)

    def _fit_with_errors(self) -> Fit:
        if self._fitted().model.is_published:
            raise ValueError(
                "This imputer has no record of its errors: it was saved by an earlier release, or fitted with "
                "as_published=True. Refit it, with as_published=False."
            )
        return self._fitted()

    def _fills_for_rules(self, codec: TableCodec) -> Matrix | None:
        """Return the filled table if there are rules, since those may move a fill or take it out."""
        if not codec.schema.ends_need_fills:
            return None
        fills = codec.matrix()
        self._fitted().transform(fills)
        return fills
