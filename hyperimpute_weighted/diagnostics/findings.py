"""A fit's summaries, joined to the labels and units of the user's table."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..numerics.matrix import Layout
from ..table.columns import Category, Passed
from ..table.frames import Labels
from ..table.schema import Schema
from .quality import Quality
from .summary import ColumnSummary, Patterns


@dataclass
class Findings:
    """Columns are numbered as in the matrix, except in `left_open`."""

    schema: Schema
    summaries: dict[int, ColumnSummary]
    models: dict[int, str]
    left_open: dict[int, float]
    patterns: Patterns

    def rows(self) -> list[tuple[Any, str | None, ColumnSummary]]:
        """The label, model and summary of every incomplete column, in the table's order."""
        places = list(self.schema.modelled)
        rows = {places[column]: (self.models.get(column), summary) for column, summary in self.summaries.items()}
        for place, share in self.left_open.items():
            column = self.schema.columns[place]
            assert isinstance(column, Passed)
            finding = "empty value" if self.schema.fills_in(column) else column.reason
            rows[place] = (None, ColumnSummary(share, gamma=np.nan, findings=[finding]))
        return [(self.schema.labels[place], *rows[place]) for place in sorted(rows)]

    def qualities(self) -> list[Quality]:
        """Of the columns whose error is known, in the table's order."""
        kinds, names = list(self.schema.modelled.values()), self.schema.names
        return [Quality(names[c], kinds[c], own) for c, own in sorted(self.summaries.items()) if own.error >= 0]

    def locate(self, label: Any) -> int:
        """The matrix's column for a label that the user gave."""
        place, places = Labels(self.schema.labels).one(label, "column"), list(self.schema.modelled)
        if place not in places or places.index(place) not in self.summaries:
            raise ValueError(f"Column {label!r} had no holes that a model filled at fit. Pick one from gamma_.")
        return places.index(place)

    def feature_name(self, feature: int) -> str:
        starts = Layout(self.schema.levels()).starts
        column = int(np.searchsorted(starts, feature, "right")) - 1
        kind, name = list(self.schema.modelled.values())[column], self.schema.names[column]
        return f"{name} = {kind.levels[feature - starts[column]]}" if isinstance(kind, Category) else str(name)
