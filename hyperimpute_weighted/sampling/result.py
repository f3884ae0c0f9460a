"""What a sampler returns: the imputed tables, and a record of how each column was drawn."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from ..numerics.matrix import Matrix


@dataclass(frozen=True)
class ColumnRecord:
    """How one column was drawn. A column may have several models: for each visit, say, or each level of `by`."""

    models: tuple[str, ...]  # their names
    scales: tuple[str, ...] = ()  # of a number's models: "identity", or a transform such as "log"
    predictors: tuple[str, ...] = ()
    further_terms: tuple[str, ...] = ()  # curves, products and random effects, in words
    sweeps: int = 0  # the number of times that it was drawn for each table
    r_hat: float = np.nan  # NaN where too few sweeps were needed to judge by

    @classmethod
    def merged(cls, records: Iterable["ColumnRecord"]) -> "ColumnRecord":
        """Return one record with all that these have, the most sweeps and the greatest R-hat."""
        records = list(records)
        return cls(
            models=_union(record.models for record in records),
            scales=_union(record.scales for record in records),
            predictors=_union(record.predictors for record in records),
            further_terms=_union(record.further_terms for record in records),
            sweeps=max(record.sweeps for record in records),
            r_hat=float(np.fmax.reduce([record.r_hat for record in records])),
        )


@dataclass(frozen=True)
class SamplerResult:
    """The imputed tables, and what shows how far to trust them. The dicts are keyed by column."""

    tables: list[Matrix]
    records: dict[int, ColumnRecord] = field(default_factory=dict)
    traces: dict[int, np.ndarray] = field(default_factory=dict)  # sweeps x chains x statistics (`trace_statistics`)
    unmixed_columns: frozenset[int] = frozenset()  # their chains had not mixed by the last sweep
    poor_overlap_columns: frozenset[int] = frozenset()  # few of their observed rows resemble their rows to impute
    tempered_columns: frozenset[int] = frozenset()  # most chains had to temper their importance weights


def _union(lists: Iterable[tuple[str, ...]]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(item for items in lists for item in items))
