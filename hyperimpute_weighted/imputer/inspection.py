"""The public methods that show what a fitted imputer did: its weights, diagnostics, plots and models."""

import os
from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import pandas as pd

from ..diagnostics.table import summary_table
from ..isolation import quietly
from ..numerics.threads import cores
from ..writing import write_whole
from .core import ImputerCore
from .hints import Frame, PandasLike, Table

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.figure import Figure


class Inspectable(ImputerCore):
    """An imputer that can describe its fit."""

    @overload
    def weights(self, X: PandasLike) -> pd.DataFrame: ...
    @overload
    def weights(self, X: "pl.DataFrame") -> "pl.DataFrame": ...
    @overload
    def weights(self, X: Table) -> Frame: ...
    def weights(self, X: Table) -> Frame:
        """Return the tempered importance weights of X's observed cells.

        Parameters
        ----------
        X : DataFrame or array-like
            A table in memory, with the columns that `fit` was given.

        Returns
        -------
        DataFrame
            X's rows, and the columns that were incomplete at `fit`. A hole has NaN. For a cross-fitted propensity,
            a weight is from the mean of its folds.

        Examples
        --------
        >>> import pandas as pd
        >>> from hyperimpute_weighted import WeightedICE
        >>> X = pd.DataFrame({"x": [1, 2, 3, 4, 5, 6], "y": [2, 4, None, 8, 10, 12]})
        >>> WeightedICE().fit(X).weights(X)["y"].tolist()  # too few rows to show a shift
        [1.0, 1.0, nan, 1.0, 1.0, 1.0]
        """
        codec, table = self._enter(X)
        with cores(self.n_jobs):
            return codec.by_cell(self._fitted().weights(table), table)

    def diagnostics(self) -> pd.DataFrame:
        """Say for each incomplete column which model filled it, what weighting did, and what error to expect.

        Returns
        -------
        pandas.DataFrame
            A row for each incomplete column, with these columns:

            - `missing`, `model`, `gamma`: the share of holes, the last model, and its gamma.
            - `auc`: that of the propensity, on held-out rows. 0.5 is no shift.
            - `ess`: the effective sample size of the weights.
            - `smd_before`, `smd_after`: the largest standardised mean difference between the observed and the missing
              rows, before and after weighting.
            - `gain`: the share of the cross-validated risk that weighting removed. For the blend, that of its linear
              member.
            - `note`: the same in words. See [the guide](guide.md#see-what-weighting-did).
            - `error`: the fills' expected RMSE, in the column's units or in seconds. For a category, their expected
              error rate, or their RMSE in levels where its order is used.
            - `baseline_error`: the same for the observed mean, or the mode.
            - `mae`, `baseline_mae`: the expected mean absolute error of a number's fills, and of its observed median.
              With `strategy="sample"`, both baselines are those of a random observed value.

        Examples
        --------
        >>> import pandas as pd
        >>> from hyperimpute_weighted import WeightedICE
        >>> X = pd.DataFrame({"x": [1, 2, 3, 4, 5, 6], "y": [2, 4, None, 8, 10, 12]})
        >>> WeightedICE().fit(X).diagnostics().loc["y", "model"]
        'weighted_linear_regression'
        """
        return summary_table(self._fitted().findings().rows())

    def plot(self, column: Hashable) -> "Figure":
        """Plot one column's held-out values against their fills, and the distributions of its values and its fills.

        Further panels come where they say something: the balance, the weights and the risk against gamma under a shift,
        the convergence after several sweeps, a stretch of a number's series with `time`, and the chains' traces after
        `impute_multiple`.

        Parameters
        ----------
        column : label
            A column that was incomplete at `fit`.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which a notebook shows and `savefig` writes.

        Examples
        --------
        >>> import pandas as pd
        >>> from hyperimpute_weighted import WeightedICE
        >>> X = pd.DataFrame({"x": [1, 2, 3, 4, 5, 6], "y": [2, 4, None, 8, 10, 12]})
        >>> figure = WeightedICE().fit(X).plot("y")
        """
        from ..diagnostics.plots import column_figure

        findings = self._fitted().findings()
        return column_figure(findings, findings.locate(column))

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write one self-contained HTML page: a first look at the table, the errors, and plots of up to 100 columns.

        The first look is as from `inspect_missing`, less its relations. After `impute_multiple` it also has the record
        of the draws, their traces, and their values beside the observed.

        Parameters
        ----------
        path : str or path-like
            The file to write.

        Returns
        -------
        pathlib.Path
            The path of the page.

        Examples
        --------
        >>> import pandas as pd
        >>> from hyperimpute_weighted import WeightedICE
        >>> X = pd.DataFrame({"x": [1, 2, 3, 4, 5, 6], "y": [2, 4, None, 8, 10, 12]})
        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as folder:
        ...     WeightedICE().fit(X).report(f"{folder}/report.html").name
        'report.html'
        """
        return write_whole(path, self._report_page(), "report.html")

    def _report_page(self, **options: Any) -> bytes:
        with quietly():
            from ..diagnostics.report import report_page

        return report_page(self._fitted().findings(), self._name, self.n_iter_, self.converged_, **options)

    def trace(self) -> dict[str, dict[Hashable, list[Any]]]:
        """Return each column's models, scores and any failed candidates, by sweep.

        Returns
        -------
        dict
            Under each key, `{column: list}`. `"models"` has the model's name in each sweep, and `"objective"` the
            score of each search. `"failures"` is there if a candidate failed, with the reasons.

        Examples
        --------
        >>> import pandas as pd
        >>> from hyperimpute_weighted import WeightedICE
        >>> X = pd.DataFrame({"x": [1, 2, 3, 4, 5, 6], "y": [2, 4, None, 8, 10, 12]})
        >>> WeightedICE().fit(X).trace()["models"]["y"][0]
        'weighted_linear_regression'
        """
        fit = self._fitted()
        return {
            key: {label: list(part[column]) for column, label in fit.schema.shown(part).items()}
            for key, part in fit.trace.items()
        }
