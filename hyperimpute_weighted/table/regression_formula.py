"""The formula of the user's analysis, such as "y ~ x * z", evaluated on the values of the working matrix.

SMC-FCS (Bartlett, Seaman, White and Carpenter, 2015) needs the substantive model's outcome and design matrix at every
proposed value. The library formulaic builds them, from cells as an analysis of the imputed table will see them.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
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
from .frames import listing

_EXAMPLE = '"y ~ x * z + I(x ** 2)"'
# A string, which is skipped; a name in backticks; or a bare name, which may be called or be a keyword argument.
_NAME = re.compile(
    r"""'[^']*'|"[^"]*"|`(?P<quoted>[^`]+)`|(?<![\w.])(?P<bare>[^\W\d][\w.]*)\s*(?:(?P<call>\()|(?P<keyword>=(?!=)))?"""
)
_PATSY_QUOTE = re.compile(r"""\bQ\(\s*(["'])(.*?)\1\s*\)""")  # Q("a name"), which formulaic writes in backticks
_SPLINE = re.compile(r"\b(bs|cr|cs|cc)\(")


def _survival(time: Any, event: Any) -> np.ndarray:
    """Return the outcome `Surv(time, event)` as rows x 2."""
    if not (types.is_numeric_dtype(time) and types.is_numeric_dtype(event)):
        raise ValueError('Surv takes a number and an event of 0 or 1, as in Surv(days, status == "dead")')
    return np.column_stack([np.asarray(time, dtype=float), np.asarray(event, dtype=float)])


# What a formula may name, beside columns and formulaic's transforms.
_CONTEXT = {"np": np, "Surv": _survival, "offset": lambda values: values}


@dataclass
class _FormulaSide:
    """What stands on one side of the ~."""

    terms: Any  # as formulaic parsed them
    names: list[str]  # the columns and index levels that they use
    spec: Any = None  # formulaic's record of levels and knots, which `bind` learns


class RegressionFormula:
    """A formula, checked against a table. Call `bind` before `terms` or `responses`.

    `outcomes` and `covariates` are the columns of the matrix that its left and its right side use.
    """

    def __init__(self, text: str, family: str, codec: TableCodec) -> None:
        self.family = family
        self._text = text
        self._codec = codec
        schema = codec.schema
        index = codec.frame.index
        # What a name in the formula may stand for: a place in the frame, a column of the matrix, or an index level.
        self._places = {label: place for place, label in enumerate(schema.labels) if isinstance(label, str)}
        self._columns = {
            name: schema.column_of[place] for name, place in self._places.items() if place in schema.modelled
        }
        self._index_levels = {name: index.get_level_values(name) for name in index.names if isinstance(name, str)}

        parsed = self._parse()
        self._left = _FormulaSide(parsed.lhs, self._names_in(parsed.lhs))
        self._right = _FormulaSide(parsed.rhs, self._names_in(parsed.rhs))
        on_both_sides = [name for name in self._left.names if name in self._right.names]
        if any(self._has_holes(name) for name in on_both_sides):
            raise ValueError(
                f"formula has {listing(on_both_sides)} on both sides, so its holes cannot be drawn to fit it."
            )
        self.covariates = self._modelled_columns(self._right)
        self.outcomes = [column for column in self._modelled_columns(self._left) if column not in self.covariates]

        # `bind` sets these.
        self._structurally_missing: dict[int, np.ndarray] = {}
        self._spline_range: tuple[np.ndarray, np.ndarray] | None = None

    def bind(self, table: Matrix) -> None:
        """Learn the levels of factors and the knots of splines from a table without holes."""
        self._structurally_missing = table.structurally_missing
        rows = np.arange(len(table))
        with self._plain_errors():
            for side in (self._left, self._right):
                frame = self._frame(side.names, table.values, rows)
                design = model_matrix(side.terms, frame, context=_CONTEXT, output="numpy", na_action="ignore")
                side.spec = design.model_spec
        if any(_SPLINE.search(str(term)) for term in self._right.terms):
            # A spline ends at its outer knots, so `terms` clips numbers to the range that they have here.
            is_nominal = table.layout.levels > 0
            low = np.where(is_nominal, -np.inf, table.values.min(axis=0))
            high = np.where(is_nominal, np.inf, table.values.max(axis=0))
            self._spline_range = (low, high)

    def terms(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the design matrix, as rows x terms.

        `values` has the columns of the working matrix, and `rows` says which row of the table each of its rows is for.
        """
        if self._spline_range is not None:
            low, high = self._spline_range
            values = np.clip(values, low, high)
        return self._evaluate(self._right, values, rows)

    def responses(self, values: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Return the outcome of all rows, as rows x 1, or for Cox regression as rows x (time, event).

        It must suit the family in the rows of the mask `known`, which are those whose outcome is observed.
        """
        responses = self._evaluate(self._left, values, np.arange(len(values)))
        known = known & np.isfinite(responses).all(axis=1)
        if self.family == "binomial" and responses.shape[1] == 2 and len(self._left.terms) == 1:
            responses = responses[:, 1:]  # of the indicators of two levels, the second is the event
        if self.family == "cox" and set(responses[known, -1]) == {1, 2}:
            responses = responses - [0, 1]  # R allows events that are coded 1 and 2
        if needed := self._unmet_requirement(responses[known]):
            raise ValueError(f"family={self.family!r} needs an outcome with {needed}, which {self._left.terms} is not.")
        return responses

    def _unmet_requirement(self, responses: np.ndarray) -> str | None:
        """Return in words what the family needs and these observed responses lack, if anything."""
        last = responses[:, -1]
        if responses.shape[1] != (2 if self.family == "cox" else 1):
            return "two levels" if self.family == "binomial" else "one number in each row"
        if self.family in ("binomial", "cox") and not (np.isin(last, (0, 1)).all() and last.any()):
            return "events coded 0 and 1, and at least one 1"
        if self.family == "poisson" and (last < 0).any():
            return "counts of 0 or more"
        return None

    def _evaluate(self, side: _FormulaSide, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return one side as rows x terms, with NaN throughout a row that lacks any of its variables."""
        frame = self._frame(side.names, values, rows)
        with self._plain_errors():
            design = np.array(side.spec.get_model_matrix(frame, context=_CONTEXT), dtype=float)
        for _, series in frame.items():
            design[series.isna().to_numpy()] = np.nan
        return design

    def _frame(self, names: list[str], values: np.ndarray, rows: np.ndarray) -> pd.DataFrame:
        """Return the named variables: modelled columns from `values`, and any others from the user's table."""
        variables = {}
        for name in names:
            given = self._given(name)
            if name not in self._columns:
                variables[name] = given.array.take(rows)
                continue
            column = self._columns[name]
            cells = values[:, column]
            if column in self._structurally_missing:
                cells = np.where(self._structurally_missing[column][rows], np.nan, cells)
            variables[name] = self._codec.schema.kind_of(column).as_analysed(cells, given)
        return pd.DataFrame(variables, pd.RangeIndex(len(rows)), copy=False)

    def _given(self, name: str) -> pd.Series:
        """Return the unfilled column or index level of this name."""
        if name in self._places:
            return self._codec.series(self._places[name])
        return pd.Series(self._index_levels[name])

    def _has_holes(self, name: str) -> bool:
        return bool(dtypes.holes(self._given(name)).any())

    def _modelled_columns(self, side: _FormulaSide) -> list[int]:
        return [self._columns[name] for name in side.names if name in self._columns]

    def _parse(self) -> Any:
        """Return formulaic's parse of the text, in which a dot stands for all other modelled columns."""
        context = {"__formulaic_variables_available__": list(self._columns)}
        with self._plain_errors():
            parsed = Formula(_PATSY_QUOTE.sub(r"`\2`", self._text), _context=context)
        if not hasattr(parsed, "lhs") or isinstance(parsed.lhs, tuple) or isinstance(parsed.rhs, tuple):
            raise ValueError(f"formula={self._text!r} needs one outcome, a ~ and then the terms, as in {_EXAMPLE}.")
        if (self.family == "cox") != str(parsed.lhs).startswith("Surv("):
            raise ValueError('family="cox" goes with a formula such as "Surv(time, event) ~ x", and only with that.')
        return parsed

    def _names_in(self, terms: Any) -> list[str]:
        """Return the distinct columns and index levels that the terms use. Any other variable is an error."""
        known = {**self._index_levels, **self._places}
        names = []
        for variable in _variables(terms):
            name = variable if variable in known else variable.partition(".")[0]
            if name in known:
                self._require_draws(name)
                names.append(name)
            elif name not in (*_CONTEXT, *TRANSFORMS, *kwlist, "int", "float") and not variable.endswith("()"):
                raise ValueError(f"formula names {name!r}, which is not a column. Choose from {listing(list(known))}.")
        return list(dict.fromkeys(names))

    def _require_draws(self, name: str) -> None:
        """Refuse a column whose holes the sampler does not draw, unless it is one of the `groups`."""
        if name not in self._places or not self._has_holes(name):
            return
        schema = self._codec.schema
        place = self._places[name]
        if place in schema.rules.derived:
            raise ValueError(
                f"formula names {name!r}, whose holes are computed after the draws. Put its expression there: "
                f"I({schema.rules.derived[place]})."
            )
        reason = schema.columns[place].unused_reason
        if reason not in (None, "in groups"):
            raise ValueError(f"formula names {name!r}, which has holes but is {reason}, so gets no draws.")

    @contextmanager
    def _plain_errors(self) -> Iterator[None]:
        """Turn whatever formulaic or the user's terms raise into one sentence that quotes the formula."""
        try:
            with np.errstate(all="ignore"):
                yield
        except Exception as error:
            cause = str(error).partition("\n")[0].rstrip(".")
            raise ValueError(f"formula={self._text!r} cannot be used: {cause}. Write it as in {_EXAMPLE}.") from error


def _variables(terms: Any) -> Iterator[str]:
    """Yield every name in the terms, with "()" after a function's.

    formulaic's own list lacks the arguments of splines and other fitted transforms.
    """
    for term in terms:
        for factor in term.factors:
            if factor.eval_method.value == "lookup":
                yield factor.expr
            elif factor.eval_method.value == "python":
                yield from _names_in_code(factor.expr)


def _names_in_code(code: str) -> Iterator[str]:
    for match in _NAME.finditer(code):
        if match["quoted"]:
            yield match["quoted"]
        elif match["call"]:
            yield match["bare"] + "()"
        elif match["bare"] and not match["keyword"]:
            yield match["bare"]
