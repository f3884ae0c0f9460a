"""The formula of the user's analysis, such as "y ~ x * z", evaluated on the values of the working matrix.

SMC-FCS (Bartlett, Seaman, White and Carpenter, 2015) needs the substantive model's outcome and design matrix at every
proposed value. The library formulaic builds them, from cells as an analysis of the imputed table will see them.
A row's terms must not depend on the other rows: `formula_factors.py` freezes what would, and the rest is refused.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, model_matrix
from formulaic.parser.types import Factor, Term
from formulaic.transforms import TRANSFORMS
from pandas.api import types

from ..numerics.matrix import Matrix
from . import dtypes
from .codec import TableCodec
from .formula_factors import FactorFreezer
from .formula_syntax import in_formulaics_syntax, variables_in
from .frames import listing

_EXAMPLE = '"y ~ x * z + I(x ** 2)"'
_SPLINE = re.compile(r"\b(bs|cr|cs|cc)\(")

# The check that a row's terms do not depend on the other rows. These are guards, not tuned.
_MAX_PROBE_ROWS = 1000
_PROBE_TOLERANCE = 1e-5  # relative to a term's size in the row, and to its SD


def _survival(time: Any, event: Any) -> np.ndarray:
    """Return the outcome `Surv(time, event)` as rows x 2."""
    if not (types.is_numeric_dtype(time) and types.is_numeric_dtype(event)):
        raise ValueError('Surv takes a number and an event of 0 or 1, as in Surv(days, status == "dead")')
    return np.column_stack([np.asarray(time, dtype=float), np.asarray(event, dtype=float)])


# What a formula may name, beside columns and formulaic's transforms.
_CONTEXT = {"np": np, "pd": pd, "Surv": _survival, "offset": lambda values: values}
_TYPES = ("int", "float", "bool", "str", "object")


@dataclass
class _FormulaSide:
    """What stands on one side of the ~."""

    terms: Any  # as formulaic parsed them
    names: list[str]  # the columns and index levels that they use
    spec: Any = None  # formulaic's record of levels and knots, which `bind` learns
    freezer: FactorFreezer | None = None  # what `bind` froze, if the side is to be evaluated on proposals

    def context(self, rows: np.ndarray, undefined: np.ndarray) -> dict[str, Any]:
        """Return what the terms may name beside the variables. See `FactorFreezer.context`."""
        return self.freezer.context(rows, undefined) if self.freezer else _CONTEXT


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
        """Learn the levels of factors, the knots of splines and the summaries of columns from a table without holes."""
        self._structurally_missing = table.structurally_missing
        with self._plain_errors():
            self._learn_spec(self._left, self._left.terms, table.values)  # only ever evaluated on the whole table
            written_terms = self._freeze_right_side(table.values)
            self._learn_spec(self._right, Formula(list(written_terms)), table.values)
        self._require_independent_rows(table.values, written_terms)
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

    def _learn_spec(self, side: _FormulaSide, terms: Any, values: np.ndarray) -> None:
        rows = np.arange(len(values))
        frame, _ = self._frame(side.names, values, rows)
        context = side.context(rows, np.zeros(len(rows), dtype=bool))
        side.spec = model_matrix(terms, frame, context=context, output="numpy", na_action="ignore").model_spec

    def _freeze_right_side(self, values: np.ndarray) -> dict[Term, Term]:
        """Give the right side its freezer. Return each frozen term, mapped to the term that the user wrote."""
        names = self._right.names
        frame, missing = self._frame(names, values, np.arange(len(values)))
        incomplete = {name for name in names if name in self._columns and self._has_holes(name)}
        object_flags = {name for name in names if frame[name].dtype == bool and self._given(name).dtype == object}
        freezer = FactorFreezer(frame.set_axis(self._codec.frame.index), missing, incomplete, object_flags, _CONTEXT)
        self._right.freezer = freezer

        @cache  # formulaic must see that two terms share a factor, to give the design full rank
        def frozen(factor: Factor) -> Factor:
            if factor.eval_method.value == "literal":
                return factor
            code = f"`{factor.expr}`" if factor.eval_method.value == "lookup" else factor.expr
            rewritten = freezer.rewritten(code)
            return factor if rewritten == code else Factor(rewritten, eval_method="python")

        return {Term([frozen(factor) for factor in term.factors]): term for term in self._right.terms}

    def _require_independent_rows(self, values: np.ndarray, written_terms: dict[Term, Term]) -> None:
        """Refuse the formula unless some rows, evaluated apart, get the terms that they have in the whole table."""
        whole = self._evaluate(self._right, values, np.arange(len(values)))
        complete = np.isfinite(whole).all(axis=1)
        if not complete.any():
            return  # which the sampler reports
        sds = whole[complete].std(axis=0)
        for rows in _probes(values, np.flatnonzero(complete), self.covariates):
            try:
                apart = self._evaluate(self._right, values[rows], rows)
            except ValueError as error:
                raise self._dependence_error("one of its terms") from error
            agrees = np.abs(apart - whole[rows]) <= _PROBE_TOLERANCE * (sds + np.abs(whole[rows]))
            is_defined = ~np.isnan(apart).all(axis=1)  # any one term may leave a row without all of them
            for term, indices in self._right.spec.term_indices.items():
                if not agrees[is_defined][:, indices].all():
                    raise self._dependence_error(str(written_terms[term]))
            if not agrees.all():
                raise self._dependence_error("one of its terms")

    def _dependence_error(self, term: str) -> ValueError:
        return ValueError(
            f"formula={self._text!r} cannot be used: a row's value of {term} depends on the other rows of a column "
            "with holes, as a rank, a lag or a running sum does. Name the column itself, or put the term in the table "
            "as a column of its own."
        )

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
        frame, missing = self._frame(side.names, values, rows)
        undefined = np.zeros(len(rows), dtype=bool)
        with self._plain_errors():
            design = np.array(side.spec.get_model_matrix(frame, context=side.context(rows, undefined)), dtype=float)
        for lacks_variable in missing.values():
            undefined |= lacks_variable
        design[undefined] = np.nan
        return design

    def _frame(
        self, names: list[str], values: np.ndarray, rows: np.ndarray
    ) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
        """Return the named variables, and for each a mask of the rows that lack it."""
        variables = {}
        missing = {}
        for name in names:
            cells = self._cells(name, values, rows)
            missing[name] = np.asarray(pd.isna(cells))
            if isinstance(cells.dtype, pd.BooleanDtype):  # numpy's functions cannot take a missing truth value
                cells = cells.to_numpy(dtype=bool, na_value=False)
            variables[name] = pd.Series(cells, dtype=cells.dtype, copy=False)
        return pd.DataFrame(variables, pd.RangeIndex(len(rows)), copy=False), missing

    def _cells(self, name: str, values: np.ndarray, rows: np.ndarray) -> Any:
        """Return one variable as an array: a modelled column from `values`, and any other from the user's table."""
        given = self._given(name)
        if name not in self._columns:
            return given.iloc[rows].reset_index(drop=True)
        column = self._columns[name]
        cells = values[:, column]
        if column in self._structurally_missing:
            cells = np.where(self._structurally_missing[column][rows], np.nan, cells)
        return self._codec.schema.kind_of(column).as_analysed(cells, given)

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
            parsed = Formula(in_formulaics_syntax(self._text, {*self._places, *self._index_levels}), _context=context)
        if not hasattr(parsed, "lhs") or isinstance(parsed.lhs, tuple) or isinstance(parsed.rhs, tuple):
            raise ValueError(f"formula={self._text!r} needs one outcome, a ~ and then the terms, as in {_EXAMPLE}.")
        if (self.family == "cox") != str(parsed.lhs).startswith("Surv("):
            raise ValueError('family="cox" goes with a formula such as "Surv(time, event) ~ x", and only with that.')
        return parsed

    def _names_in(self, terms: Any) -> list[str]:
        """Return the distinct columns and index levels that the terms use. Any other variable is an error."""
        known = {**self._index_levels, **self._places}
        names = []
        with self._plain_errors():
            variables = list(variables_in(terms))
        for name in variables:
            if name in known:
                self._require_draws(name)
                names.append(name)
            elif name not in (*_CONTEXT, *TRANSFORMS, *_TYPES):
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
        if reason == "periodic":
            raise ValueError(f"formula cannot name {name!r}, which is periodic and has holes. Leave formula out.")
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


def _probes(values: np.ndarray, rows: np.ndarray, columns: list[int]) -> list[np.ndarray]:
    """Return selections of these rows: a resample, those with the columns' extremes, and the first and last alone."""
    resample = np.random.default_rng(0).choice(rows, min(len(rows), _MAX_PROBE_ROWS))
    cells = values[:, columns][rows]
    extremes = rows[np.concatenate([cells.argmax(axis=0), cells.argmin(axis=0)])]
    return [probe for probe in (resample, extremes, rows[:1], rows[-1:]) if len(probe)]
