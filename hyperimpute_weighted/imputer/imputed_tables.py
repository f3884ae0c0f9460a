"""The list of tables that `impute_multiple` returns, with the record of how they were drawn."""

from collections.abc import Iterable
from typing import TypeVar

import pandas as pd

from ..diagnostics.draw_record import DrawRecord

T = TypeVar("T")


class ImputedTables(list[T]):
    """A list of imputed tables, which can also say how they were drawn."""

    def __init__(self, tables: Iterable[T], record: DrawRecord) -> None:
        super().__init__(tables)
        self._record = record

    def summary(self) -> pd.DataFrame:
        """Return how each column was drawn.

        Returns
        -------
        pandas.DataFrame
            A row for each imputed column, by its label. `missing` counts its holes. `model` and `scale` name its
            conditional model, and the transform of a number. `terms` has its predictors, and then the further terms
            that at least half of the chains used. `sweeps` is how often it was drawn for each table. `r_hat` is near 1
            if the chains agree, and NaN if there were too few sweeps to tell, as when one sweep is an exact draw.

        Examples
        --------
        >>> import pandas as pd
        >>> from hyperimpute_weighted import WeightedICE
        >>> X = pd.DataFrame({"x": [1, 2, 3, 4, 5, 6], "y": [2.1, 4.2, None, 7.9, 10.3, 11.8]})
        >>> WeightedICE().fit(X).impute_multiple(X, m=3).summary().loc["y", ["model", "terms"]].tolist()
        ['linear', 'x']
        """
        return self._record.summary()

    def describe(self) -> str:
        """Return a paragraph for the methods section of a paper.

        Returns
        -------
        str
            What was missing, the models that drew it, the chains, and what was assumed. It describes the call that gave
            these tables, whatever has since been done to them.

        Examples
        --------
        >>> import pandas as pd
        >>> from hyperimpute_weighted import WeightedICE
        >>> X = pd.DataFrame({"x": [1, 2, 3, 4, 5, 6], "y": [2.1, 4.2, None, 7.9, 10.3, 11.8]})
        >>> WeightedICE().fit(X).impute_multiple(X, m=3).describe().split(". ")[0]
        'Of 6 rows, 1 (16.7%) had a missing value that was imputed'
        """
        return self._record.describe()
