"""A fit's summaries, joined to the labels and units of the user's table."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..numerics.matrix import DesignLayout, Matrix
from ..panel.panel_featuriser import PanelFeaturiser
from ..table import clues
from ..table.columns import NominalColumn, UnusedColumn
from ..table.frames import Labels
from ..table.schema import Schema
from .quality import Quality
from .summary import ColumnSummary, DrawSummary, Patterns


@dataclass
class Findings:
    """Columns are numbered as in the matrix, except in `left_open`."""

    schema: Schema
    summaries: dict[int, ColumnSummary]
    models: dict[int, str]
    left_open: dict[int, float]
    patterns: Patterns
    featuriser: PanelFeaturiser | None = None
    draws: dict[int, DrawSummary] = field(default_factory=dict)

    def rows(self) -> list[tuple[Any, str | None, ColumnSummary]]:
        """The label, model and summary of every incomplete column, in the table's order."""
        places = list(self.schema.modelled)
        rows = {places[column]: (self.models.get(column), summary) for column, summary in self.summaries.items()}
        for place, share in self.left_open.items():
            column = self.schema.columns[place]
            assert isinstance(column, UnusedColumn)
            finding = "empty value" if self.schema.fills_in(column) else column.reason
            rows[place] = (None, ColumnSummary(share, gamma=np.nan, findings=[finding]))
        for place, share in self.schema.rules.shares.items():
            exact = ColumnSummary(share, gamma=np.nan, findings=["derived"], error=0.0 if place in places else np.nan)
            rows[place] = ("formula", rows[place][1] if place in rows else exact)
        return [(self.schema.labels[place], *rows[place]) for place in sorted(rows)]

    def qualities(self) -> list[Quality]:
        """Of the columns whose error is known, in the table's order."""
        kinds, names = list(self.schema.modelled.values()), self.schema.names
        return [Quality(names[c], kinds[c], own) for c, own in sorted(self.summaries.items()) if own.error >= 0]

    def deciders(self) -> dict[Any, tuple[Any, list[Any]]]:
        """By label: another column, and its levels at which this one was always missing."""
        return {self.schema.names[column]: found for column, found in _named(self.schema).items()}

    def locate(self, label: Any) -> int:
        """The matrix's column for a label that the user gave."""
        place, places = Labels(self.schema.labels).one(label, "column"), list(self.schema.modelled)
        if place not in places or places.index(place) not in self.summaries:
            raise ValueError(f"Column {label!r} had no holes that a model filled at fit. Pick one from gamma_.")
        return places.index(place)

    def feature_name(self, target: int, feature: int) -> str:
        """For a place in the design that the target's model sees."""
        levels, column_featuriser = self.schema.levels(), self.featuriser and self.featuriser.featurisers.get(target)
        if self.featuriser and not column_featuriser:
            levels[self.featuriser.identifiers] = 0
        starts = (column_featuriser.layout(levels) if column_featuriser else DesignLayout(levels)).starts
        column = int(np.searchsorted(starts, feature, "right")) - 1
        role, level = (
            "change" if column_featuriser and column in column_featuriser.changed() else "",
            feature - starts[column],
        )
        if column_featuriser and column >= len(levels):
            role, column, level = column_featuriser.features()[column - len(levels)]
        kind, name = list(self.schema.modelled.values())[column], self.schema.names[column]
        name = f"{name} = {kind.levels[level]}" if isinstance(kind, NominalColumn) and level >= 0 else str(name)
        return f"{name} ({role})" if role else name


def note_rules(schema: Schema, table: Matrix, summaries: dict[int, ColumnSummary]) -> None:
    """Add to the summaries what `where` and `derived` change, and where a `where` seems to be wanting."""
    places, rules = list(schema.modelled), schema.rules
    for column, summary in summaries.items():
        if not table.holes[:, column].any():
            summary.missing, summary.error, summary.baseline_error = 0.0, np.nan, np.nan
            summary.findings = ["void"]
        if share := rules.shares.get(places[column]):  # the holes whose parts are all known have no error
            summary.error *= float(np.sqrt(summary.missing / share))
            summary.missing, summary.findings = share, ["derived"]
    unruled = [column for column in summaries if places[column] not in rules.labels]
    schema.deciders = clues.deciders(table, unruled)
    for column, (gate, levels) in _named(schema).items():
        summaries[column].findings.append(decided(gate, levels, "`where`"))


def decided(gate: Any, levels: list[Any], remedy: str) -> str:
    found = " or ".join(map(repr, levels))
    return (
        f"always missing where {gate!r} is {found}, which decides these holes. If it does not apply there, use {remedy}"
    )


def _named(schema: Schema) -> dict[int, tuple[Any, list[Any]]]:
    kinds = {index: kind for index, kind in enumerate(schema.modelled.values()) if isinstance(kind, NominalColumn)}
    return {
        c: (schema.names[gate], [kinds[gate].levels[code] for code in codes])
        for c, (gate, codes) in schema.deciders.items()
    }
