"""The record of one call of `impute_multiple`, as a table and as a paragraph for a paper."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from importlib import metadata

import numpy as np
import pandas as pd

from ..sampling.result import ColumnRecord

_MODELS_IN_WORDS = {
    "linear": "Bayesian linear regression",
    "logistic": "logistic regression",
    "ordinal": "ordinal (proportional odds) regression",
    "multinomial": "multinomial regression",
    "discriminant": "linear discriminant analysis",
    "count": "negative binomial regression for counts",
    "hurdle": "a two-part (hurdle) model with a linear part",
    "mixture": "a mixture of linear regressions",
    "tobit": "Tobit regression within its censoring range",
    "trees": "donors from the leaves of regression trees",
    "pmm": "predictive mean matching",
    "residual": "an importance-weighted prediction plus a donor's residual",
    "probabilities": "an importance-weighted classifier's probabilities",
    "multivariate normal": "a Bayesian multivariate normal model",
    "multivariate probit": "a Bayesian multivariate probit model",
    "constant": "its one observed value",
    "copied": "copying the known value within each group",
    "derived": "computing it from other columns",
    "as fitted": "the model that had been fitted before",
}
_MAX_DETAILED_COLUMNS = 8  # with more, the paragraph names the models but not their terms
_MAX_NAMED = 12


@dataclass(frozen=True)
class ImputedColumn:
    """A column of the user's table that had holes."""

    label: Hashable
    n_missing: int
    record: ColumnRecord
    is_fixed: bool = False  # whether its model was named in advance


@dataclass(frozen=True)
class DrawRecord:
    """What a call did. Its sentences are written by those who know the call's arguments."""

    n_tables: int
    n_rows: int
    n_incomplete_rows: int
    columns: list[ImputedColumn]
    procedure: str  # completes "20 tables were drawn by"
    sentences: list[str] = field(default_factory=list)  # on the design, the formula and the assumptions
    unmixed: list[Hashable] = field(default_factory=list)

    def summary(self) -> pd.DataFrame:
        """Return a row for each imputed column."""
        rows = [
            (
                column.n_missing,
                ", ".join(column.record.models),
                ", ".join(column.record.scales),
                "; ".join(filter(None, [", ".join(column.record.predictors), *column.record.further_terms])),
                column.record.sweeps,
                column.record.r_hat,
            )
            for column in self.columns
        ]
        labels = pd.Index([column.label for column in self.columns], name="column", tupleize_cols=False)
        return pd.DataFrame(rows, labels, ["missing", "model", "scale", "terms", "sweeps", "r_hat"])

    def describe(self) -> str:
        """Return the paragraph."""
        if not self.columns:
            return f"None of the {self.n_rows} rows had a value to impute, so the {self.n_tables} tables are the same."
        incomplete = f"{self.n_incomplete_rows} ({self.n_incomplete_rows / self.n_rows:.1%})"
        tables = f"{self.n_tables} imputed table{'s' * (self.n_tables > 1)}"
        opening = [
            f"Of {self.n_rows} rows, {incomplete} had a missing value that was imputed.",
            f"We drew {tables} by {self.procedure}, with {_software()}.",
        ]
        return " ".join([*opening, *self._models(), *self._convergence(), *self.sentences])

    def _models(self) -> list[str]:
        """Return a sentence for each column, or in a wide table for each kind of model."""
        if len(self.columns) <= _MAX_DETAILED_COLUMNS:
            return [self._in_detail(column) for column in self.columns]
        labels_by_model: dict[str, list[str]] = {}
        for column in self.columns:
            labels_by_model.setdefault(_model_in_words(column), []).append(str(column.label))
        counts = [column.n_missing for column in self.columns]
        return [
            f"The {len(counts)} imputed columns had {min(counts)} to {max(counts)} missing values each.",
            *(f"We imputed {in_words(labels)} by {model}." for model, labels in labels_by_model.items()),
        ]

    def _in_detail(self, column: ImputedColumn) -> str:
        record = column.record
        missing = f"{column.n_missing} missing, {column.n_missing / self.n_rows:.1%}"
        given = f", given {in_words(record.predictors)}" if record.predictors else ""
        further = f", with {in_words(record.further_terms)}" if record.further_terms else ""
        return f"We imputed {column.label} ({missing}) by {_model_in_words(column)}{given}{further}."

    def _convergence(self) -> list[str]:
        r_hats = [column.record.r_hat for column in self.columns if np.isfinite(column.record.r_hat)]
        sentences = [f"The largest R-hat was {max(r_hats):.2f}."] if r_hats else []
        if self.unmixed:
            sentences.append(f"The chains had not converged for {in_words(map(str, self.unmixed))}.")
        return sentences


def _model_in_words(column: ImputedColumn) -> str:
    record = column.record
    text = " or ".join(_MODELS_IN_WORDS[model] for model in record.models)
    if set(record.scales) - {"identity"}:
        text += f" on the {' or '.join(record.scales).replace('identity', 'original')} scale"
    return text + " (fixed in advance)" * column.is_fixed


def in_words(names: Iterable[str]) -> str:
    """Return some names as a list in a sentence.

    >>> in_words(["a", "b", "c"])
    'a, b and c'
    """
    *others, last = names
    if len(others) > _MAX_NAMED:
        others, last = others[:_MAX_NAMED], f"{len(others) + 1 - _MAX_NAMED} others"
    return f"{', '.join(others)} and {last}" if others else last


def _software() -> str:
    try:
        return f"the Python package hyperimpute-weighted {metadata.version('hyperimpute-weighted')}"
    except metadata.PackageNotFoundError:  # it runs from a checkout
        return "the Python package hyperimpute-weighted"
