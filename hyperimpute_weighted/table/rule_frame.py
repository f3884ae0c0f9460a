"""A working copy of a frame, on which the expressions of `where` and `derived` are evaluated."""

import numpy as np
import pandas as pd

from . import dtypes
from .column_rules import ColumnRules
from .columns import ColumnKind, plain_operand
from .expressions import Expression


class RuleFrame:
    """A shallow copy of a frame, whose columns are read and replaced by their place at `fit`.

    `cells` holds the operand for each name in the rules, and follows every replacement.
    """

    def __init__(self, frame: pd.DataFrame, places: list[int], rules: ColumnRules, kinds: list[ColumnKind]) -> None:
        self.frame = frame.copy(deep=False)
        self.rules = rules
        self.kinds = kinds
        self._places = places
        self._names = {place: name for name, place in rules.sources.items()}
        self.cells = {
            name: self._index_operand(name) if place is None else self.operand(place)
            for name, place in rules.sources.items()
        }

    def __copy__(self) -> "RuleFrame":
        """Return a copy whose columns can be replaced on their own, without converting the operands again."""
        duplicate = object.__new__(RuleFrame)
        vars(duplicate).update(vars(self), frame=self.frame.copy(deep=False), cells=dict(self.cells))
        return duplicate

    def __getitem__(self, place: int) -> pd.Series:
        return dtypes.dense(self.frame.iloc[:, self._places[place]])

    def __setitem__(self, place: int, series: pd.Series) -> None:
        given = self.frame.iloc[:, self._places[place]]
        if dtypes.dense(given) is not given:
            series = dtypes.undense(series, given.dtype)
        dtypes.put(self.frame, self._places[place], series)
        if place in self._names:
            self.cells[self._names[place]] = self.kinds[place].as_operand(_by_row_number(series))

    def holes(self, place: int) -> np.ndarray:
        """Return a mask of the column's holes."""
        return dtypes.holes(self[place])

    def operand(self, place: int) -> pd.Series:
        """Return any column as an expression would see it."""
        return self.kinds[place].as_operand(_by_row_number(self[place]))

    def cells_in_rows(self, expression: Expression, rows: np.ndarray) -> dict[str, pd.Series]:
        """Return the operands that an expression needs, in the rows with these numbers."""
        return {name: self.cells[name].iloc[rows].reset_index(drop=True) for name in expression.names}

    def _index_operand(self, name: str) -> pd.Series:
        if name not in self.frame.index.names:
            raise ValueError(f"where or derived names the index level {name!r}, which X lacks. Index X as at fit.")
        return plain_operand(_by_row_number(pd.Series(self.frame.index.get_level_values(name))))


def _by_row_number(series: pd.Series) -> pd.Series:
    """Return the series dense and indexed from 0, as all operands of an expression must be."""
    return dtypes.dense(series).reset_index(drop=True)
