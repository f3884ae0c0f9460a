"""Rewrite the factors of a regression formula so that each row's value depends on that row alone.

SMC-FCS evaluates a formula on many proposals for a few rows. A factor such as `I(x - x.mean())` would then take the
mean of the proposals. So whatever reads a whole column is computed once, on the table with its point fills, and frozen.
R's `makepredictcall` and patsy's stateful transforms do the same for the functions that they know. Here the parts of a
factor are evaluated from the outside in, and told apart by their values:

- a part that gives no value for each row, such as `x.mean()` or `np.quantile(x, [0.25, 0.75])`, becomes a constant;
- a part that names only complete columns, such as `z.shift()`, keeps its value in each row;
- `pd.qcut`, and `pd.cut` with a number of bins, keep their edges;
- a categorical factor keeps its levels. As in patsy, truth values are categorical.

What is left, such as the rank of an incomplete column, is for `RegressionFormula` to refuse.
"""

import ast
import datetime
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from pandas.api import types

from .formula_syntax import FactorCode

_SCALARS = (Number, str, np.generic, datetime.date, datetime.timedelta)
_SCOPES = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
# Codings that all span the same columns, so that the draws need not know which one the analysis takes.
_FULL_RANK_CODINGS = ("Treatment", "Sum", "Helmert", "Diff", "Poly")
_NO_LEVEL = "(no level)"
_FAILED = object()


@dataclass(frozen=True)
class _FrozenBins:
    """Bins whose edges were taken from the data. The outer two are open, since a proposal may pass the data's range."""

    inner_edges: pd.Index
    holds_right_edge: bool
    dtype: pd.CategoricalDtype | None  # None if the bins are numbered, under labels=False

    def __call__(self, cells: Any) -> pd.Series:
        cells = pd.Series(cells)
        numbers = self.inner_edges.searchsorted(cells, side="left" if self.holds_right_edge else "right")
        binned = numbers if self.dtype is None else pd.Categorical.from_codes(numbers, dtype=self.dtype)
        return pd.Series(binned, index=cells.index).where(cells.notna())


@dataclass(frozen=True)
class _FrozenLevels:
    """The levels of a categorical factor, and which of them occur in the table."""

    levels: pd.Index
    occurs: np.ndarray  # by level, and then for having none, as a number outside the bins of `pd.cut` has

    @classmethod
    def of(cls, cells: Any, has_variables: np.ndarray) -> "_FrozenLevels":
        """Learn the levels from the rows of the mask `has_variables`."""
        categorical = pd.Categorical(cells)
        occurs = np.zeros(len(categorical.categories) + 1, dtype=bool)
        occurs[categorical.codes[has_variables]] = True
        return cls(categorical.categories.astype(object), occurs)

    def encode(self, undefined: np.ndarray, cells: Any) -> pd.Series:
        """Return the cells as a categorical, and mark in `undefined` the rows at a level that the table lacks.

        No coefficient could be learned for such a level, and formulaic would take it for the reference.
        """
        indices, distinct = pd.factorize(pd.Series(cells))
        distinct_codes = self.levels.get_indexer(pd.Index(distinct).astype(object))
        codes = np.append(distinct_codes, -1)[indices]
        is_unknown = ~self.occurs[codes] | ((codes < 0) & (indices >= 0))
        undefined |= is_unknown
        levels = self.levels.insert(len(self.levels), _NO_LEVEL) if self.occurs[-1] else self.levels
        codes[codes < 0] = len(levels) - 1
        return pd.Series(pd.Categorical.from_codes(codes, levels))


class FactorFreezer:
    """Rewrites factors, and keeps what it froze under the names that the new factors use.

    `frame` has the formula's variables in all rows, and `missing` a mask of the rows that lack each. `incomplete` names
    those that get draws, and `object_flags` those of truth values that the user stores as objects.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        missing: Mapping[str, np.ndarray],
        incomplete: set[str],
        object_flags: set[str],
        functions: Mapping[str, Any],
    ) -> None:
        self._frame = frame
        self._missing = missing
        self._incomplete = incomplete
        self._object_flags = object_flags
        self._functions = functions
        self._constants: dict[str, Any] = {}
        self._by_row: dict[str, pd.Series] = {}
        self._levels: dict[str, _FrozenLevels] = {}

    def rewritten(self, text: str) -> str:
        """Return the code of a factor with its frozen parts replaced by their names."""
        code = FactorCode(text)
        node = code.tree
        if isinstance(node, ast.Call) and _called_name(node) == "C" and node.args:
            node.args[1:] = [argument for argument in node.args[1:] if not _is_full_rank_coding(argument)]
            node.keywords = [keyword for keyword in node.keywords if not _is_full_rank_coding(keyword.value)]
            node.args[0] = self._factor(code, node.args[0], is_categorical=True)
            return code.text(node)
        return code.text(self._factor(code, node, is_categorical=False))

    def context(self, rows: np.ndarray, undefined: np.ndarray) -> dict[str, Any]:
        """Return what the new factors name, for these rows. They will mark in `undefined` the rows without a value."""
        by_row = {name: cells.iloc[rows].reset_index(drop=True) for name, cells in self._by_row.items()}
        encoders = {name: partial(levels.encode, undefined) for name, levels in self._levels.items()}
        return {**self._functions, **self._constants, **by_row, **encoders}

    def _factor(self, code: FactorCode, node: ast.expr, is_categorical: bool) -> ast.expr:
        """Return a factor with its parts frozen, and its levels too if it is categorical."""
        has_variables = np.ones(len(self._frame), dtype=bool)
        for name in self._variables(code, node):
            has_variables &= ~self._missing[name]
        self._count_flags(code, node)
        cells = self._value(code, node)
        node = self._frozen(code, node)
        if not self._is_column(cells) or not (is_categorical or _holds_levels(cells)):
            return node
        return _call(self._keep(self._levels, _FrozenLevels.of(cells, has_variables)), node)

    def _frozen(self, code: FactorCode, node: ast.expr) -> ast.expr:
        """Return a name for the part if it can be frozen whole, and otherwise the part with its own parts frozen."""
        variables = self._variables(code, node)
        if not variables or isinstance(node, (ast.Name, *_SCOPES)):
            return node
        value = self._value(code, node)
        if self._is_summary(value):
            return self._keep(self._constants, value)
        if self._is_column(value) and not self._incomplete.intersection(variables):
            return self._keep(self._by_row, pd.Series(value))
        if isinstance(node, ast.Call) and (bins := self._bins(code, node)):
            return _call(self._keep(self._constants, bins), self._frozen(code, node.args[0]))
        _replace_parts(node, partial(self._frozen, code))
        return node

    def _bins(self, code: FactorCode, call: ast.Call) -> _FrozenBins | None:
        """Return the bins of a call of `pd.cut` or `pd.qcut` that takes its edges from the data, or else None."""
        function = self._value(code, call.func)
        if not call.args or (function is not pd.cut and function is not pd.qcut):
            return None
        arguments = [self._value(code, argument) for argument in call.args]
        keywords = {str(keyword.arg): self._value(code, keyword.value) for keyword in call.keywords}
        binned, edges = function(*arguments, **keywords, retbins=True)
        holds_right_edge = True
        if function is pd.cut:
            settings = dict(zip(("x", "bins", "right"), arguments, strict=False)) | keywords
            if not types.is_scalar(settings["bins"]):
                return None
            holds_right_edge = settings.get("right", True)
        dtype = binned.dtype if isinstance(binned.dtype, pd.CategoricalDtype) else None
        return _FrozenBins(pd.Index(edges)[1:-1], holds_right_edge, dtype)

    def _count_flags(self, code: FactorCode, tree: ast.expr) -> None:
        """Make columns of truth values count as 0 and 1 in a difference, and in a sum if they are stored as objects.

        numpy has no difference of truth values, and its sum of them is their "or". Python's own are numbers.
        """

        def counted(is_sum: bool, operand: ast.expr) -> ast.expr:
            name = code.name_of(operand.id) if isinstance(operand, ast.Name) else None
            is_flag = name in self._frame and self._frame[name].dtype == bool
            if is_flag and (name in self._object_flags or not is_sum):
                return ast.BinOp(operand, ast.Mult(), ast.Constant(1))
            return operand

        for node in ast.walk(tree):
            if isinstance(node, ast.BinOp | ast.UnaryOp) and isinstance(node.op, ast.Add | ast.Sub | ast.USub):
                _replace_parts(node, partial(counted, isinstance(node.op, ast.Add)))

    def _variables(self, code: FactorCode, node: ast.expr) -> list[str]:
        return [name for name in code.names(node) if name in self._frame]

    def _value(self, code: FactorCode, node: ast.expr) -> Any:
        """Return a part's value on the whole table, or `_FAILED`. formulaic will report any error of the factor's."""
        names = {identifier: code.name_of(identifier) for identifier in code.identifiers(node)}
        columns = {identifier: self._frame[name] for identifier, name in names.items() if name in self._frame}
        try:
            return eval(ast.unparse(node), {**TRANSFORMS, **self._functions, **columns})
        except Exception:  # noqa: BLE001 - the code is the user's, and a part such as a slice cannot run alone
            return _FAILED

    def _is_column(self, value: Any) -> bool:
        """Return whether it has one plain value for each row, in their order. A spline's basis or `C(x)` has not."""
        if type(value) is pd.Series:
            return value.index.equals(self._frame.index)
        return type(value) in (np.ndarray, pd.Categorical, list) and np.shape(value) == (len(self._frame),)

    def _is_summary(self, value: Any) -> bool:
        """Return whether it is one value, or an array that has none for each row."""
        if type(value) in (np.ndarray, pd.Series):
            return value.shape[:1] != (len(self._frame),)
        return issubclass(type(value), _SCALARS)  # formulaic's proxy of a spline's basis passes pandas' `is_scalar`

    def _keep(self, store: dict[str, Any], value: Any) -> ast.Name:
        name = f"_frozen_{len(self._constants) + len(self._by_row) + len(self._levels)}_"
        store[name] = value
        return ast.Name(name, ast.Load())


def _holds_levels(cells: Any) -> bool:
    return types.infer_dtype(cells) in ("boolean", "string", "categorical")


def _called_name(node: ast.expr) -> str | None:
    """Return "f" for both `f(...)` and `f`, and None for anything else."""
    function = node.func if isinstance(node, ast.Call) else node
    return function.id if isinstance(function, ast.Name) else None


def _is_full_rank_coding(node: ast.expr) -> bool:
    return _called_name(node) in _FULL_RANK_CODINGS


def _call(function: ast.Name, argument: ast.expr) -> ast.Call:
    return ast.Call(function, [argument], [])


def _replace_parts(node: ast.AST, replace: Callable[[ast.expr], ast.expr]) -> None:
    """Replace, in place, each expression that the node directly holds, as an operand or an argument."""

    def replaced(part: Any) -> Any:
        if isinstance(part, ast.keyword):
            part.value = replace(part.value)
        return replace(part) if isinstance(part, ast.expr) else part

    for field, held in ast.iter_fields(node):
        setattr(node, field, [replaced(part) for part in held] if isinstance(held, list) else replaced(held))
