"""Conditions and formulas in the syntax of `DataFrame.eval`, over columns and nothing else.

They are not passed to `eval`, which would call methods, and which takes a comparison with a hole for false. Here that
is unknown: `a > 1 and b > 1` is false if either side is, and otherwise unknown if either side is.

>>> cells = {"a": pd.Series([0.0, 2.0, 2.0]), "b c": pd.Series([np.nan, np.nan, 3.0])}
>>> Expression("a > 1 & `b c` > 1")(cells).tolist()
[False, <NA>, True]
"""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

_TRIGONOMETRY = [f"{arc}{name}{h}" for arc in ("", "arc") for name in ("sin", "cos", "tan") for h in ("", "h")]
_FUNCTIONS = dict.fromkeys(["abs", "sqrt", "exp", "expm1", "log", "log1p", "log10", "floor", "ceil"], 1)
_FUNCTIONS |= dict.fromkeys(_TRIGONOMETRY, 1) | {"arctan2": 2}
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_ORDER = {ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge}
_EQUALITY = {ast.Eq: True, ast.In: True, ast.NotEq: False, ast.NotIn: False}
_TOKENS = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`(?:``|[^`])+`|[&|#]""")
_SPELLED = {"&": " and ", "|": " or ", "#": "?"}  # as in pandas, & and | bind like the words. A comment is an error.
_ALLOWED = "Use column names, constants, arithmetic, comparisons, in, and, or, not, and functions such as log and abs."

Cells = Mapping[str, pd.Series]
_Step = Callable[[Cells], Any]


class Expression:
    """A parsed condition or formula.

    It is called with a series for each of its `names`, all with one index. Its result has a hole where it is unknown.
    """

    def __init__(self, text: str, what: str = "The expression") -> None:
        self.names: list[str] = []
        self.what = f"{what}, {text!r},"
        self._quoted: dict[str, str] = {}
        try:
            self.tree = ast.parse(_TOKENS.sub(self._plain, text).strip(), mode="eval").body
            self._run = self._compile(self.tree)
        except (SyntaxError, RecursionError, MemoryError) as error:
            raise ValueError(
                f"{self.what} is not an expression over columns. {_ALLOWED} Put a name with spaces in `backticks`."
            ) from error
        if not self.names:
            raise ValueError(f"{self.what} names no column. {_ALLOWED}")

    def __call__(self, cells: Cells) -> pd.Series:
        try:
            with np.errstate(all="ignore"):
                result = self._run(cells)
        except (TypeError, ValueError, ArithmeticError, NotImplementedError) as error:
            raise ValueError(f"{self.what} does not suit the types of its columns: {error}") from error
        if types.is_float_dtype(result.dtype):
            return pd.Series(result.to_numpy(dtype=float, na_value=np.nan)).replace([np.inf, -np.inf], np.nan)
        return result

    def truth(self, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        """Return a mask of the rows where the condition is true, and one of those where it is false."""
        result = self(cells)
        try:
            result = _truth(result)
        except TypeError as error:
            raise ValueError(f"{self.what} is not true or false. Write a comparison, such as a > 0.") from error
        return result.to_numpy(dtype=bool, na_value=False), (~result).to_numpy(dtype=bool, na_value=False)

    def name_of(self, identifier: str) -> str:
        """Return the column's name that an identifier in `tree` stands for."""
        return self._quoted.get(identifier, identifier)

    def _plain(self, match: re.Match[str]) -> str:
        """Return a token in Python's syntax. A name in backticks becomes a placeholder, and is remembered."""
        token = match[0]
        if not token.startswith("`"):
            return _SPELLED.get(token, token)
        placeholder = f"__quoted_{len(self._quoted)}__"
        self._quoted[placeholder] = token[1:-1].replace("``", "`")
        return f" {placeholder} "

    def _compile(self, node: ast.expr) -> _Step:
        """Turn a node of the syntax tree into a function of the columns, or raise if it is not allowed."""
        match node:
            case ast.Name(name):
                name = self.name_of(name)
                if name not in self.names:
                    self.names.append(name)
                return lambda cells: cells[name]
            case ast.Constant(value) if isinstance(value, str | int | float):
                return lambda _: value
            case ast.UnaryOp(ast.Not() | ast.Invert(), operand):
                return self._applied(lambda value: ~_truth(value), operand)
            case ast.UnaryOp(op, operand):
                return self._applied(_on_numbers(_ARITHMETIC[type(op)]), operand)
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                return self._applied(_on_numbers(_ARITHMETIC[type(op)]), left, right)
            case ast.BoolOp(op, parts):
                join = operator.and_ if isinstance(op, ast.And) else operator.or_
                return self._applied(lambda *values: reduce(join, map(_truth, values)), *parts)
            case ast.Call(ast.Name(name), arguments, []) if _FUNCTIONS.get(name) == len(arguments):
                return self._applied(_on_numbers(getattr(np, name)), *arguments)
            case ast.Compare(left, ops, rights):
                steps = [self._comparison(*link) for link in zip([left, *rights], ops, rights, strict=False)]
                return lambda cells: reduce(operator.and_, (step(cells) for step in steps))
        raise SyntaxError(type(node).__name__)

    def _applied(self, function: Callable[..., Any], *nodes: ast.expr) -> _Step:
        steps = [self._compile(node) for node in nodes]
        return lambda cells: function(*(step(cells) for step in steps))

    def _comparison(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> _Step:
        if type(op) in _ORDER:
            return self._applied(lambda a, b: _compared(_ORDER[type(op)], a, b), left, right)
        listed = isinstance(right, ast.List | ast.Tuple)
        if type(op) not in _EQUALITY or (isinstance(op, ast.In | ast.NotIn) and not listed):
            raise SyntaxError(type(op).__name__)

        def among(value: Any, *choices: Any) -> Any:
            equals_any = reduce(operator.or_, (_compared(operator.eq, value, choice) for choice in choices))
            return equals_any if _EQUALITY[type(op)] else ~equals_any

        return self._applied(among, left, *(right.elts if isinstance(right, ast.List | ast.Tuple) else [right]))


def _on_numbers(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap an arithmetic function so that it refuses text, and gives a hole wherever an operand has one."""

    def number(value: Any) -> Any:
        if not isinstance(value, pd.Series):
            if isinstance(value, str):
                raise TypeError("text takes no part in arithmetic")
            return value
        if isinstance(value.dtype, pd.CategoricalDtype) or types.is_bool_dtype(value.dtype) or value.dtype == object:
            value = value.astype(object)
            if not any(isinstance(cell, str) for cell in value.dropna().head(1)):
                return value.where(value.notna(), np.nan).astype(float)
        if types.is_string_dtype(value.dtype):
            raise TypeError("text takes no part in arithmetic")
        return value

    def apply(*values: Any) -> Any:
        columns = [value for value in values if isinstance(value, pd.Series)]
        if not columns:  # Python's own integers would grow without limit under a power
            result = float(function(*(np.float64(number(value)) for value in values)))
            return number(values[0]) * -1 if function is operator.neg else result
        operands = [number(value) for value in values]
        result = function(*operands)
        if result.dtype == np.float16 and np.isinf(result).any():  # half precision ends at 65,504
            result = function(*(side.astype(float) if isinstance(side, pd.Series) else side for side in operands))
        return result.mask(reduce(operator.or_, (column.isna() for column in columns)))  # 1 ** NaN is 1

    return apply


def _compared(function: Callable[[Any, Any], Any], *sides: Any) -> pd.Series:
    """Compare two sides, and return nullable booleans that are unknown wherever a side has a hole."""
    columns = [side for side in sides if isinstance(side, pd.Series)]
    if not columns:
        raise TypeError("a comparison needs a column on one side")
    known = ~np.any([column.isna() for column in columns], axis=0)
    result = np.zeros(len(known), dtype=bool)
    if known.any():
        left, right = (side[known] if isinstance(side, pd.Series) else side for side in sides)
        if function is operator.eq and _is_text(left) != _is_text(right) and not any(map(_may_equal_text, sides)):
            raise TypeError("it compares text with something else, so check the quotes")
        result[known] = function(left, right)
    return pd.Series(pd.arrays.BooleanArray(result, ~known))


def _is_text(value: Any) -> bool:
    return isinstance(value.iloc[0] if isinstance(value, pd.Series) else value, str)


def _may_equal_text(value: Any) -> bool:
    """Return whether a side may be compared with text, as a column of times or of mixed types may."""
    if not isinstance(value, pd.Series):
        return False
    return value.dtype.kind in "mM" or types.infer_dtype(value.dropna()).startswith(("mixed", "period"))


def _truth(value: Any) -> Any:
    """Return a column of truth values, or of 0 and 1, as nullable booleans."""
    if not isinstance(value, pd.Series):
        raise TypeError("and, or and not need a column on each side")
    if value.dtype != "boolean" and not value.dropna().isin([0, 1, False, True]).all():
        raise TypeError("and, or and not need sides that are true or false")
    return value if value.dtype == "boolean" else _compared(lambda a, _: a.astype(bool), value, True)
