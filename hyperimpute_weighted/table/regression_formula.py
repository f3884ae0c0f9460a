"""The formula of the user's analysis, such as "y ~ x * z", evaluated on the values of the working matrix.

SMC-FCS (Bartlett, Seaman, White and Carpenter, 2015) needs the substantive model's outcome and design matrix at every
proposed value. The library formulaic builds them, from cells as an analysis of the imputed table will see them.
A row's terms must not depend on the other rows: `formula_factors.py` freezes what would, and the rest is refused.
"""

import builtins
import re
from collections.abc import Collection, Iterator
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
from .formula_design import read_groups
from .formula_extensions import split_extensions
from .formula_factors import FactorFreezer
from .formula_outcomes import ENTRY, STRATUM, coded_responses, entry_variables, survival
from .formula_syntax import functions_in, in_formulaics_syntax, variables_in
from .frames import listing

_EXAMPLE = '"y ~ x * z + I(x ** 2)"'
_SPLINE = re.compile(r"\b(bs|cr|cs|cc)\(")

# The check that a row's terms do not depend on the other rows. These are guards, not tuned.
_MAX_PROBE_ROWS = 1000
_PROBE_TOLERANCE = 1e-5  # relative to a term's size in the row, and to its SD


# What a formula may name, beside columns and formulaic's transforms.
_CONTEXT = {"np": np, "pd": pd, "Surv": survival, "offset": lambda values: values}
_TYPES = ("int", "float", "bool", "str", "object")

# What to write in place of some of R's functions.
_REMEDIES = {
    "strata": "Add it to a Cox model as a term by itself.",
    "cluster": "Leave it out, and name that column in the imputer's groups.",
    "frailty": "Write a random intercept as (1 | site).",
    "factor": "Write C() in its place.",
}
_MAX_SLOPES = 5  # in one grouping. With more, the Metropolis steps for their covariance would not mix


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

    `outcomes` and `covariates` are the columns of the matrix that its left and its right side use. `design` has
    its random effects, its strata and its times of entry.
    """

    def __init__(self, text: str, family: str, codec: TableCodec) -> None:
        self.family = family
        self.text = text
        self._codec = codec
        schema = codec.schema
        index = codec.frame.index
        # What a name in the formula may stand for: a place in the frame, a column of the matrix, or an index level.
        self._places = {label: place for place, label in enumerate(schema.labels) if isinstance(label, str)}
        self._columns = {
            name: schema.column_of[place] for name, place in self._places.items() if place in schema.modelled
        }
        self._index_levels = {name: index.get_level_values(name) for name in index.names if isinstance(name, str)}

        self._parts = split_extensions(text, {*self._places, *self._index_levels})
        parsed = self._parse(self._parts.fixed)
        self._left = _FormulaSide(parsed.lhs, self._names_in(parsed.lhs))
        self._right = _FormulaSide(parsed.rhs, self._names_in(parsed.rhs))
        on_both_sides = [name for name in self._left.names if name in self._right.names]
        if any(self._has_holes(name) for name in on_both_sides):
            raise ValueError(
                f"formula has {listing(on_both_sides)} on both sides, so its holes cannot be drawn to fit it."
            )
        self.covariates = self._modelled_columns(self._right)
        self.has_plain_outcome = str(parsed.lhs) in self._left.names
        if family == "ordinal" and self.has_plain_outcome:
            self._refuse_unordered_outcome()

        self.design = read_groups(self._parts, self._complete_cells)
        self._entry_names = [name for name in entry_variables(parsed.lhs) if name in self._left.names]
        for name in self._entry_names:
            self._complete_cells(name, "the start of Surv")
        design_names = {*self._entry_names, *(name for names in self._parts.slopes for name in names)}
        self.design.columns = [
            self._columns[name] for name in design_names & self._columns.keys() - {*self._right.names}
        ]
        not_outcomes = {*self.covariates, *self.design.columns}
        self.outcomes = [column for column in self._modelled_columns(self._left) if column not in not_outcomes]

        # `bind` sets these.
        self.term_names: list[str] = []  # for each column of `terms`
        self._structurally_missing: dict[int, np.ndarray] = {}
        self._spline_range: tuple[np.ndarray, np.ndarray] | None = None

    def bind(self, table: Matrix, counterfactual: Collection[int] = ()) -> None:
        """Learn the levels of factors, the knots of splines and the summaries of columns from a table without holes.

        `terms` may be asked for other values of the incomplete columns, and of the `counterfactual` ones.
        """
        self._structurally_missing = table.structurally_missing
        with self._plain_errors():
            self._learn_spec(self._left, self._left.terms, table.values)  # only ever evaluated on the whole table
            written_terms = self._freeze_right_side(table.values, counterfactual)
            self._learn_spec(self._right, Formula(list(written_terms)), table.values)
        self._require_independent_rows(table.values, written_terms)
        indices_by_term = self._right.spec.term_indices
        self.term_names = [str(written_terms[term]) for term, indices in indices_by_term.items() for _ in indices]
        for names, effects in self._parts.slopes.items():
            indices = self._indices_of(effects, written_terms)
            if len(indices) > _MAX_SLOPES:
                raise ValueError(
                    f"formula has {len(indices)} random slopes for {':'.join(names)!r}, and over {_MAX_SLOPES} are not "
                    "supported. Keep those that matter most."
                )
            if len(indices):
                self.design.slope_terms[":".join(names)] = indices
        if self._entry_names:
            self.design.entry = self._subjects_entry(table)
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
        """Return the outcome of all rows, as rows x 1, or for Cox regression as `formula_outcomes.survival` does.

        It must suit the family in the rows of the mask `known`, which are those whose outcome is observed.
        """
        responses = self._evaluate(self._left, values, np.arange(len(values)))
        if self.design.strata is not None:
            responses[:, STRATUM] = self.design.strata
        return coded_responses(responses, known, self.family, self._left.terms)

    def _indices_of(self, text: str, written_terms: dict[Term, Term]) -> np.ndarray:
        """Return where some of the right side's terms are in the design matrix, without the intercept."""
        terms = {term for term in self._parsed(text) if str(term) != "1"}
        indices = self._right.spec.term_indices
        return np.array([index for term in indices if written_terms[term] in terms for index in indices[term]], int)

    def _subjects_entry(self, table: Matrix) -> np.ndarray:
        """Return each row's start, or its subject's first: that of a later interval would tell of the outcome."""
        starts = self._evaluate(self._left, table.values, np.arange(len(table)))[:, ENTRY]
        starts = np.where(np.isnan(starts), np.nanmedian(starts), starts)
        if table.timeline is None or len(table.timeline.group_at_fit) == 1:
            return starts
        return pd.Series(starts).groupby(table.timeline.groups[table.timeline.positions]).transform("min").to_numpy()

    def _complete_cells(self, name: str, role: str) -> pd.Series:
        """Return a column that describes the study's design. Only one of the imputer's `groups` may have holes."""
        if name not in self._places and name not in self._index_levels:
            raise ValueError(f"formula names {name!r} for {role}, but that is not a column.")
        reason = self._codec.schema.columns[self._places[name]].unused_reason if name in self._places else None
        if self._has_holes(name) and (reason, role) != ("in groups", "the groups"):
            raise ValueError(
                f"formula names {name!r} for {role}, where missing values are not supported. Drop those rows, or fill "
                "that column first."
            )
        return self._given(name).reset_index(drop=True)

    def _refuse_unordered_outcome(self) -> None:
        """Refuse an ordinal outcome whose levels would be taken in the order of the alphabet."""
        for name in self._left.names:
            cells = self._given(name)
            is_ordered = isinstance(cells.dtype, pd.CategoricalDtype) and cells.cat.ordered
            if not is_ordered and cells.nunique() > 2 and types.infer_dtype(cells.dropna().astype(object)) == "string":
                raise ValueError(
                    f"family='ordinal' needs the order of the levels of {name!r}. Make it an ordered category with "
                    "pd.Categorical(..., categories=[...], ordered=True), and fit again."
                )

    def _learn_spec(self, side: _FormulaSide, terms: Any, values: np.ndarray) -> None:
        rows = np.arange(len(values))
        frame, _ = self._frame(side.names, values, rows)
        context = side.context(rows, np.zeros(len(rows), dtype=bool))
        side.spec = model_matrix(terms, frame, context=context, output="numpy", na_action="ignore").model_spec

    def _freeze_right_side(self, values: np.ndarray, counterfactual: Collection[int]) -> dict[Term, Term]:
        """Give the right side its freezer. Return each frozen term, mapped to the term that the user wrote."""
        names = self._right.names
        frame, missing = self._frame(names, values, np.arange(len(values)))
        incomplete = {
            name
            for name in names
            if name in self._columns and (self._has_holes(name) or self._columns[name] in counterfactual)
        }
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
            f"formula={self.text!r} cannot be used: a row's value of {term} depends on the other rows of a column "
            "with holes, as a rank, a lag or a running sum does. Name the column itself, or put the term in the table "
            "as a column of its own."
        )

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

    def _parse(self, fixed: str) -> Any:
        """Return formulaic's parse of the formula without its random effects and strata."""
        parsed = self._parsed(fixed)
        if not hasattr(parsed, "lhs") or isinstance(parsed.lhs, tuple) or isinstance(parsed.rhs, tuple):
            raise ValueError(f"formula={self.text!r} needs one outcome, a ~ and then the terms, as in {_EXAMPLE}.")
        if (self.family == "cox") != str(parsed.lhs).startswith("Surv("):
            raise ValueError('family="cox" goes with a formula such as "Surv(time, event) ~ x", and only with that.')
        if self._parts.strata and self.family != "cox":
            raise ValueError(f"strata() is not supported with family={self.family!r}. Make the strata a term, C(site).")
        return parsed

    def _parsed(self, text: str) -> Any:
        """Return formulaic's parse of a text, in which a dot stands for all other modelled columns."""
        context = {"__formulaic_variables_available__": list(self._columns)}
        with self._plain_errors():
            return Formula(in_formulaics_syntax(text, {*self._places, *self._index_levels}), _context=context)

    def _names_in(self, terms: Any) -> list[str]:
        """Return the distinct columns and index levels that the terms use. Any other variable is an error."""
        known = {**self._index_levels, **self._places}
        names = []
        with self._plain_errors():
            variables, functions = list(variables_in(terms)), list(functions_in(terms))
        for function in functions:
            if function not in (*_CONTEXT, *TRANSFORMS, *vars(builtins)):
                remedy = _REMEDIES.get(function, "Use a function of np or pd, or I, C or a spline such as bs or cr.")
                raise ValueError(f"formula has {function}(), which is not supported there. {remedy}")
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
            raise ValueError(f"formula={self.text!r} cannot be used: {cause}. Write it as in {_EXAMPLE}.") from error


def _probes(values: np.ndarray, rows: np.ndarray, columns: list[int]) -> list[np.ndarray]:
    """Return selections of these rows: a resample, those with the columns' extremes, and the first and last alone."""
    resample = np.random.default_rng(0).choice(rows, min(len(rows), _MAX_PROBE_ROWS))
    cells = values[:, columns][rows]
    extremes = rows[np.concatenate([cells.argmax(axis=0), cells.argmin(axis=0)])]
    return [probe for probe in (resample, extremes, rows[:1], rows[-1:]) if len(probe)]
