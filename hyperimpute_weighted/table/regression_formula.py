"""The formula of an analysis, evaluated by formulaic on the matrix's values."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from keyword import kwlist
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, model_matrix
from formulaic.transforms import TRANSFORMS
from pandas.api import types

from ..numerics.matrix import Matrix
from . import dtypes
from .codec import TableCodec
from .columns import NominalColumn, NumericColumn, OrdinalColumn, UnusedColumn
from .frames import listing

_EXAMPLE = '"y ~ x * z + I(x ** 2)"'
_NAME = re.compile(
    r"""'[^']*'|"[^"]*"|`(?P<quoted>[^`]+)`|(?<![\w.])(?P<bare>[^\W\d][\w.]*)\s*(?:(?P<call>\()|(?P<keyword>=(?!=)))?"""
)
_PATSY_QUOTE = re.compile(r"""\bQ\(\s*(["'])(.*?)\1\s*\)""")


def _survival(time: Any, event: Any) -> np.ndarray:
    if not all(types.is_numeric_dtype(own) for own in (time, event)):
        raise ValueError('Surv takes a number and an event of 0 or 1, as in Surv(days, status == "dead")')
    return np.column_stack([np.asarray(time, dtype=float), np.asarray(event, dtype=float)])


_CONTEXT = {"np": np, "Surv": _survival, "offset": lambda values: values}


class RegressionFormula:
    """`outcomes` and `covariates` are columns of the matrix. `bind` must come before any evaluation."""

    def __init__(self, text: str, family: str, codec: TableCodec) -> None:
        self.family, self._text, self._passage = family, text, codec
        schema, frame = codec.schema, codec.frame
        self._places = {label: place for place, label in enumerate(schema.labels) if isinstance(label, str)}
        self._indices = {place: index for index, place in enumerate(schema.modelled)}
        self._levels = {name: frame.index.get_level_values(name) for name in frame.index.names if isinstance(name, str)}
        with self._plain_errors():
            parsed = Formula(_PATSY_QUOTE.sub(r"`\2`", text), _context=self._names_for_a_dot())
        if not hasattr(parsed, "lhs") or any(isinstance(side, tuple) for side in (parsed.lhs, parsed.rhs)):
            raise ValueError(f"formula={text!r} needs one outcome, a ~ and then the terms, as in {_EXAMPLE}.")
        if (family == "cox") != str(parsed.lhs).startswith("Surv("):
            raise ValueError('family="cox" goes with a formula such as "Surv(time, event) ~ x", and only with that.')
        self._sides = [parsed.lhs, parsed.rhs]
        self._named = [self._columns_in(side) for side in self._sides]
        self.outcomes, self.covariates = (
            [self._indices[place] for name in names if (place := self._places.get(name)) in self._indices]
            for names in self._named
        )
        if both := [name for name in self._named[0] if name in self._named[1]]:
            if any(dtypes.holes(self._given(name)).any() for name in both):
                raise ValueError(f"formula has {listing(both)} on both sides, so its holes cannot be drawn to fit it.")
            self.outcomes = [column for column in self.outcomes if column not in self.covariates]
        self._range: np.ndarray | None = None

    def bind(self, table: Matrix) -> None:
        """Learn the levels and knots from a table without holes, and check the outcome."""
        rows, self._void = np.arange(len(table)), table.structurally_missing
        with self._plain_errors():
            self._specs = [
                model_matrix(
                    side, self._frame(names, table.values, rows), context=_CONTEXT, output="numpy", na_action="ignore"
                ).model_spec
                for side, names in zip(self._sides, self._named, strict=True)
            ]
        if any(re.search(r"\b(bs|cr|cs|cc)\(", str(term)) for term in self._sides[1]):  # a spline ends at its knots
            ends = np.array([table.values.min(axis=0), table.values.max(axis=0)])
            self._range = np.where(table.layout.levels > 0, [[-np.inf], [np.inf]], ends)

    def terms(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return self._evaluate(1, values if self._range is None else np.clip(values, *self._range), rows)

    def responses(self, values: np.ndarray, known: np.ndarray) -> np.ndarray:
        """One column, or a time and an event. `known` are the rows whose outcome is observed."""
        found = self._evaluate(0, values, np.arange(len(values)))
        known = known & np.isfinite(found).all(axis=1)
        if self.family == "binomial" and found.shape[1] == 2 and len(self._sides[0]) == 1:  # two levels
            found = found[:, 1:]
        if self.family == "cox" and set(found[known, -1]) == {1, 2}:  # as R allows
            found = found - [0, 1]
        last, needed = found[known, -1], None
        if found.shape[1] != 1 + (self.family == "cox"):
            needed = "two levels" if self.family == "binomial" else "one number in each row"
        elif self.family in ("binomial", "cox") and not (np.isin(last, (0, 1)).all() and last.any()):
            needed = "events coded 0 and 1, and at least one 1"
        elif self.family == "poisson" and (last < 0).any():
            needed = "counts of 0 or more"
        if needed:
            raise ValueError(f"family={self.family!r} needs an outcome with {needed}, which {self._sides[0]} is not.")
        return found

    def _evaluate(self, side: int, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        frame = self._frame(self._named[side], values, rows)
        with self._plain_errors():
            found = np.array(self._specs[side].get_model_matrix(frame, context=_CONTEXT), dtype=float)
        for _, series in frame.items():
            found[series.isna().to_numpy()] = np.nan
        return found

    def _frame(self, names: list[str], values: np.ndarray, rows: np.ndarray) -> pd.DataFrame:
        columns = {}
        for name in names:
            if (place := self._places.get(name)) not in self._indices:
                columns[name] = self._given(name).array.take(rows)
                continue
            index, kind = self._indices[place], self._passage.schema.modelled[place]
            cells = (
                np.where(self._void[index][rows], np.nan, values[:, index]) if index in self._void else values[:, index]
            )
            columns[name] = _cells(kind, cells, self._given(name))
        return pd.DataFrame(columns, pd.RangeIndex(len(rows)), copy=False)

    def _given(self, name: str) -> pd.Series:
        if name not in self._places:
            return pd.Series(self._levels[name])
        return dtypes.dense(self._passage.frame.iloc[:, self._passage.places[self._places[name]]])

    def _columns_in(self, side: Any) -> list[str]:
        schema, known, names = self._passage.schema, {**self._levels, **self._places}, []
        for variable in _variables(side):
            name = variable if variable in known else variable.partition(".")[0]
            if name not in known:
                if name in (*_CONTEXT, *TRANSFORMS, *kwlist, "int", "float") or variable.endswith("()"):
                    continue
                raise ValueError(f"formula names {name!r}, which is not a column. Choose from {listing(list(known))}.")
            names.append(name)
            if (place := self._places.get(name)) is None or not dtypes.holes(self._given(name)).any():
                continue
            if place in schema.rules.derived:
                raise ValueError(
                    f"formula names {name!r}, whose holes are computed after the draws. Put its expression there: "
                    f"I({schema.rules.derived[place]})."
                )
            if isinstance(kind := schema.columns[place], UnusedColumn) and kind.reason != "in groups":
                raise ValueError(f"formula names {name!r}, which has holes but is {kind.reason}, so gets no draws.")
        return list(dict.fromkeys(names))

    def _names_for_a_dot(self) -> dict[str, Any]:
        modelled = [label for label, place in self._places.items() if place in self._indices]
        return {"__formulaic_variables_available__": modelled}

    @contextmanager
    def _plain_errors(self) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):
                yield
        except Exception as error:
            cause = str(error).partition("\n")[0].rstrip(".")
            raise ValueError(f"formula={self._text!r} cannot be used: {cause}. Write it as in {_EXAMPLE}.") from error


def _variables(side: Any) -> Iterator[str]:
    """A function's name ends in (). formulaic's own list lacks the arguments of splines and other fitted transforms."""
    for factor in (factor for term in side for factor in term.factors):
        if factor.eval_method.value == "lookup":
            yield factor.expr
        elif factor.eval_method.value == "python":
            for found in _NAME.finditer(factor.expr):
                if name := found["quoted"] or (not found["keyword"] and found["bare"]):
                    yield name + "()" * bool(found["call"])


def _cells(kind: NumericColumn | NominalColumn, values: np.ndarray, given: pd.Series) -> Any:
    """As an analysis of the drawn table will see them."""
    if isinstance(kind, OrdinalColumn):
        codes = np.clip(np.rint(values * kind.scale + kind.centre), 0, len(kind.grades) - 1)
        return pd.Categorical.from_codes(np.nan_to_num(codes, nan=-1).astype(np.intp), kind.grades, ordered=True)
    if isinstance(kind, NominalColumn):
        codes = np.nan_to_num(values, nan=-1).astype(np.intp)
        if isinstance(given.dtype, pd.CategoricalDtype) or not all(isinstance(own, int | float) for own in kind.levels):
            return pd.Categorical.from_codes(codes, pd.Index(kind.levels, dtype=object))
        return np.array([*kind.levels, np.nan], dtype=float)[codes]
    offsets = values * kind.scale + kind.centre
    if kind.family != "numbers":
        return (offsets + kind.origin).astype("m8[ns]" if kind.form == "duration" else "M8[ns]")
    return np.round(offsets + kind.origin, 10 - int(np.log10(kind.scale)))  # so that a 3 is a 3 again
