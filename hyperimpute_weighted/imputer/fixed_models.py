"""The argument `models`: whether each named model suits its column."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..numerics.matrix import Matrix
from ..table.codec import TableCodec
from ..table.columns import ModelledColumn
from ..table.frames import Labels

# Sizes that bound the time.
_MAX_VALUES = {"logistic": 2, "ordinal": 100, "multinomial": 50}  # the models with a probability for each value
_MAX_COUNT = 5000


def read_models(
    models: Mapping[Any, str] | None, codec: TableCodec, table: Matrix, tilted: list[int]
) -> dict[int, str]:
    """Return the names of the models by column of the matrix. `delta` shifts the odds of the `tilted` columns."""
    schema = codec.schema
    by_column = {}
    for label, name in (models or {}).items():
        place = Labels(schema.labels).one(label, "models")
        reason = schema.columns[place].unused_reason
        reason = "derived" if place in schema.rules.derived else "censored" if place in schema.censored else reason
        if reason:
            raise ValueError(
                f"models names {label!r}, which is {reason} and can have none of them. Take it out of models."
            )
        column = schema.column_of[place]
        if name not in _MAX_VALUES and (column in tilted or column in table.level_likelihoods):
            raise ValueError(
                f"models gives {label!r} the model {name!r}, which has no probabilities of its levels for delta or "
                "where to act on. Give it 'logistic', 'ordinal' or 'multinomial'."
            )
        if needed := _unmet_requirement(name, codec, table, column):
            raise ValueError(f"models gives {label!r} the model {name!r}, which needs {needed}")
        by_column[column] = name
    return by_column


def _unmet_requirement(name: str, codec: TableCodec, table: Matrix, column: int) -> str | None:
    """Return in words what the model needs and the column lacks, with the remedy, if anything."""
    kind = codec.schema.kind_of(column)
    distinct = np.unique(table.values[table.observed(column), column])
    has_ranks = column in codec.schema.level_ranks()
    if len(distinct) > _MAX_VALUES.get(name, np.inf):
        return f"at most {_MAX_VALUES[name]} different values, and it has {len(distinct)}. Choose another."
    if name == "ordinal" and kind.is_nominal and not has_ranks and len(distinct) > 2:
        return "an order of the levels. Make the column an ordered category, and fit again."
    if name in ("linear", "count", "pmm") and kind.is_nominal and not has_ranks:
        return "numbers or ordered levels, and it is a category. Choose another."
    if name == "count" and not _are_counts(kind, distinct):
        return f"whole numbers from 0 to {_MAX_COUNT:,}. Choose another."
    return None


def _are_counts(kind: ModelledColumn, distinct: np.ndarray) -> bool:
    """Return whether a column's distinct values are counts. A category's levels must be their own ranks."""
    if kind.is_nominal:
        return set(kind.nominal_levels) == set(range(kind.n_levels))
    counts = (distinct - kind.zero()) * kind.scale
    return not kind.is_ordinal and bool(
        (np.isclose(counts, np.rint(counts)) & (counts > -0.5) & (counts <= _MAX_COUNT)).all()
    )
