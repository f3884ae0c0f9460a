"""The argument `models`: whether each named model suits its column."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..numerics.matrix import Matrix
from ..table.codec import TableCodec
from ..table.frames import Labels

# Sizes that bound the time.
_MAX_VALUES = {"logistic": 2, "ordinal": 100, "multinomial": 50}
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
        if name == "trees" and column in tilted:
            raise ValueError(f"delta cannot shift the odds of {label!r} under trees. Give it the model 'logistic'.")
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
    if name in ("linear", "count", "pmm") and kind.is_nominal:
        remedy = "To have its few values read as a number, lower class_threshold." if has_ranks else "Choose another."
        return f"a number, and it is a category. {remedy}"
    if name == "count":
        counts = (distinct - kind.zero()) * kind.scale
        is_count = np.isclose(counts, np.rint(counts)) & (counts > -0.5) & (counts <= _MAX_COUNT)
        if kind.is_ordinal or not is_count.all():
            return f"whole numbers from 0 to {_MAX_COUNT:,}. Choose another."
    return None
