"""The record of a call of `impute_multiple`: the samplers' records and the call's arguments, in words."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..diagnostics.draw_record import DrawRecord, ImputedColumn, in_words
from ..numerics.matrix import Matrix
from ..sampling.delta import Delta
from ..sampling.result import ColumnRecord, SamplerResult
from ..table import dtypes
from ..table.codec import TableCodec
from ..table.frames import Labels
from .draw_plan import DrawPlan

if TYPE_CHECKING:
    from .reference import Reference

_ASSUMPTIONS_IN_WORDS = {
    "missing_at_random": "missing at random",
    "jump_to_reference": "jump to reference",
    "copy_reference": "copy reference",
    "copy_increments": "copy increments in reference",
}
_REFERENCE_MODELS = {"multivariate normal", "multivariate probit"}
_UNCHOSEN_MODELS = {"copied", "derived", "constant", *_REFERENCE_MODELS}


def record_refitted(
    codec: TableCodec,
    table: Matrix,
    result: SamplerResult,
    plan: DrawPlan,
    delta: Delta,
    reference: "Reference | None",
    is_weighted: bool,
) -> DrawRecord:
    """Return the record of draws whose models were fitted on the table."""
    fixed = set(Labels(codec.schema.labels).many(list(plan.models or {}), "models"))
    columns, n_incomplete_rows = _imputed_columns(codec, table, result.records, ColumnRecord(("copied",)), fixed)
    by_reference = [column for column in columns if _REFERENCE_MODELS & {*column.record.models}]
    chained = [column for column in columns if column.record.sweeps and column not in by_reference]

    procedures = []
    in_advance = " (fixed in advance)" * bool(plan.sweeps)
    if chained:
        n_sweeps = max(column.record.sweeps for column in chained)
        length = f"{n_sweeps} sweep{'s' * (n_sweeps > 1)}{in_advance}"
        procedures.append(f"chained equations, each from a separate chain of {length}")
    if by_reference:
        spacing = max(column.record.sweeps for column in by_reference)
        between = f"{spacing} iteration{'s' * (spacing > 1)} between tables"
        procedures.append(f"reference-based imputation, from one Markov chain with {between}{in_advance}")

    sentences = []
    if plan.method == "auto" and any(not c.is_fixed and {*c.record.models} - _UNCHOSEN_MODELS for c in chained):
        which = "The other models" if fixed else "The models"
        sentences.append(f"{which} and their further terms were chosen from the data, by their fit.")
    if plan.by is not None:
        sentences.append(f"Each level of {plan.by} was imputed separately.")
    if plan.formula is not None:
        has_covariates = any("the outcome's likelihood" in column.record.further_terms for column in columns)
        how = ", by substantive-model-compatible fully conditional specification (SMC-FCS)" * has_covariates
        sentences.append(f"The draws allowed for the analysis {plan.formula} ({plan.family} family){how}.")
    if is_weighted:
        sentences.append("The models were fitted under the rows' sampling weights.")
    if reference and by_reference:
        sentences.append(_reference_sentence(codec, reference, [column.label for column in by_reference]))
    sentences += _assumptions(codec, delta, has_departures=bool(by_reference))

    unmixed = list(codec.schema.shown(result.unmixed_columns).values())
    procedure = ", and then ".join(procedures) or "filling in what the other cells determine"
    return DrawRecord(len(result.tables), len(table), n_incomplete_rows, columns, procedure, sentences, unmixed)


def record_as_fitted(codec: TableCodec, table: Matrix, m: int, delta: Delta) -> DrawRecord:
    """Return the record of draws with `refit=False`."""
    columns, n_incomplete_rows = _imputed_columns(codec, table, {}, ColumnRecord(("as fitted",), sweeps=1), set())
    warning = "The models' parameters were not drawn, so these tables are for prediction, and not for pooling."
    sentences = [warning, *_assumptions(codec, delta, has_departures=False)]
    return DrawRecord(m, len(table), n_incomplete_rows, columns, "sampling each missing value in turn", sentences)


def _imputed_columns(
    codec: TableCodec, table: Matrix, records: dict[int, ColumnRecord], otherwise: ColumnRecord, fixed: set[int]
) -> tuple[list[ImputedColumn], int]:
    """Return the user's columns that had holes to fill, and the number of rows that had any."""
    schema = codec.schema
    columns = []
    is_incomplete = np.zeros(len(table), dtype=bool)
    for place, label in enumerate(schema.input_labels):
        modelled = [schema.column_of[part] for part in schema.modelled_places(place) if part in schema.column_of]
        if place in schema.rules.derived:
            is_missing = dtypes.holes(dtypes.dense(codec.holed.iloc[:, codec.places[place]]))
            is_missing = is_missing & ~codec.structurally_missing.get(place, np.False_)
            record = ColumnRecord(("derived",), further_terms=(f"the formula {schema.rules.derived[place]}",))
        elif modelled:
            is_missing = table.missing(modelled[0])
            record = ColumnRecord.merged(records.get(column, otherwise) for column in modelled)
        else:
            continue
        if is_missing.any():
            is_incomplete |= is_missing
            columns.append(ImputedColumn(label, int(is_missing.sum()), record, place in fixed))
    return columns, int(is_incomplete.sum())


def _reference_sentence(codec: TableCodec, reference: "Reference", outcomes: list[Hashable]) -> str:
    if reference.assumption_place is None:
        assumed = f"the assumption {_ASSUMPTIONS_IN_WORDS[str(reference.assumption)]}"
    else:
        cells: pd.Series = codec.series(reference.assumption_place)
        named = [words for name, words in _ASSUMPTIONS_IN_WORDS.items() if cells.isin([name]).any()]
        listed = ", ".join([*named, "or if blank missing at random"])
        assumed = f"the assumption that {reference.assumption} names for each ({listed})"
    return (
        f"After a subject's last observed visit, {in_words(map(str, outcomes))} followed {assumed}, with "
        f"{reference.label} = {reference.level} as the reference arm (Carpenter, Roger and Kenward, 2013)."
    )


def _assumptions(codec: TableCodec, delta: Delta, *, has_departures: bool) -> list[str]:
    """Return the sentences on `delta` and on censoring, and then the one on missing at random."""
    schema = codec.schema
    sentences = [f"As a sensitivity analysis (delta adjustment), {text}." for text in delta.descriptions]
    if censored := [str(schema.labels[place]) for place in schema.censored]:
        sentences.append(f"The missing values of {in_words(censored)} were known to lie in a given range.")
    start = "Otherwise, values" if sentences or has_departures else "Values"
    return [*sentences, f"{start} were assumed to be missing at random."]
