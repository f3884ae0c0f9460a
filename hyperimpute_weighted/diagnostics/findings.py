"""The summaries of a fit, joined to the labels, levels and units of the user's table.

`diagnostics()`, `plot()`, `report()` and the command's summary all read from here.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..numerics.matrix import DesignLayout, Matrix
from ..panel.panel_featuriser import PanelFeaturiser
from ..table.frames import Labels
from ..table.schema import Schema
from .circles import summary_on_circle
from .draw_record import DrawRecord
from .first_look.finding import BLANKS, Finding
from .quality import Quality
from .summary import ColumnSummary, DrawSummary, Patterns


@dataclass
class Findings:
    """All that the diagnostics show. Columns are numbered as in the working matrix, except in `unfilled_shares`."""

    schema: Schema
    summaries: dict[int, ColumnSummary]  # of the columns that were incomplete at `fit`
    models: dict[int, str]  # the name of each column's model
    unfilled_shares: dict[int, float]  # by place in the frame, the share of holes in the columns that no model fills
    patterns: Patterns
    featuriser: PanelFeaturiser | None = None  # where the models also saw other rows
    draws: dict[int, DrawSummary] = field(default_factory=dict)  # of the latest `impute_multiple`
    draw_record: DrawRecord | None = None  # likewise
    first_look: list[Finding] = field(default_factory=list)  # at the table at `fit`

    def rows(self) -> list[tuple[Any, str | None, ColumnSummary]]:
        """Return the label, the model's name and the summary of every column with holes or outliers, in their order."""
        schema = self.schema
        columns = {schema.input_place_of[column]: column for column in schema.shown(self.summaries)}
        summaries = {place: self.quality(column).summary for place, column in columns.items()}
        models = {place: self.models.get(column) for place, column in columns.items()}
        for place, share in self.unfilled_shares.items():
            finding = "empty value" if schema.gets_empty_value(place) else str(schema.columns[place].unused_reason)
            summaries[place] = ColumnSummary(share, gamma=np.nan, findings=[finding])
        for place, share in schema.rules.missing_shares.items():
            models[place] = "formula"
            if place not in summaries:  # no model had to fill it, so a modelled column's values are exact
                error = 0.0 if place in schema.modelled else np.nan
                summaries[place] = ColumnSummary(share, gamma=np.nan, findings=["derived"], error=error)
        for place, described in schema.outliers_at_fit.items():
            summaries.setdefault(place, ColumnSummary(0.0, gamma=np.nan, findings=["complete"])).outliers = described
        return [(schema.labels[place], models.get(place), summaries[place]) for place in sorted(summaries)]

    def qualities(self) -> list[Quality]:
        """Return the quality of each column whose expected error is known, in the table's order."""
        qualities = [self.quality(column) for column in self.schema.shown(self.summaries)]
        return [quality for quality in qualities if quality.summary.error >= 0]  # an unknown error is NaN

    def quality(self, column: int) -> Quality:
        """Return the label, the kind and the summary of a column of the matrix, or of its periodic column."""
        schema = self.schema
        circle = schema.periodic.get(schema.input_place_of[column])
        if circle is None:
            return Quality(schema.names[column], schema.kind_of(column), self.summaries[column])
        cosines, sines = (self.summaries[schema.column_of[place]] for place in circle.components)
        return Quality(schema.names[column], circle.kind, summary_on_circle(circle, cosines, sines))

    def locate(self, label: Any) -> int:
        """Return the matrix's column for a label that the user gave, which must be one that a model filled."""
        place = Labels(self.schema.labels).one(label, "column")
        column = self.schema.column_of.get(self.schema.modelled_places(place)[0])
        if column is None or column not in self.summaries:
            raise ValueError(f"Column {label!r} had no holes that a model filled at fit. Pick one from gamma_.")
        return column

    def feature_name(self, target: int, feature: int) -> str:
        """Return a name, such as "city = Oslo" or "load (nearby)", for a feature that the target's model sees."""
        column, code, role = self._feature_source(target, feature)
        name = str(self.schema.names[column])
        kind = self.schema.kind_of(column)
        if kind.is_nominal and code >= 0:
            name = f"{self.schema.names[column]} = {kind.nominal_levels[code]}"
        return f"{name} ({role})" if role else name

    def _feature_source(self, target: int, feature: int) -> tuple[int, int, str]:
        """Return the column that a feature comes from, its level code, and its role in a panel ("" if it has none)."""
        levels = self.schema.levels()
        column_featuriser = self.featuriser.featurisers.get(target) if self.featuriser else None
        if not column_featuriser:
            if self.featuriser:
                levels[self.featuriser.identifiers] = 0
            column, code = _column_and_code(DesignLayout(levels), feature)
            return column, code, ""
        column, code = _column_and_code(column_featuriser.layout(levels), feature)
        if column < len(levels):
            return column, code, "change" if column in column_featuriser.changed() else ""
        # The featuriser's further columns come after the table's.
        role, source_column, source_code = column_featuriser.features()[column - len(levels)]
        return source_column, source_code, role


def note_rules(schema: Schema, table: Matrix, summaries: dict[int, ColumnSummary], first_look: list[Finding]) -> None:
    """Add to the summaries, in place, what `where` and `derived` change, and where a `where` seems to be lacking."""
    rules = schema.rules
    for column, summary in summaries.items():
        if not table.n_missing(column):  # it lacks values only where it does not apply
            summary.findings = ["void"]
        share = rules.missing_shares.get(schema.place_of[column])
        if share:
            # The holes whose parts are all known have no error, so RMSE = model's RMSE * sqrt(its share of the holes).
            summary.error *= float(np.sqrt(summary.missing / share))
            summary.missing = share
            summary.findings = ["derived"]
            summary.held_out_pairs = summary.confusion = None  # the formula replaces the model's fills
    column_of = {label: column for column, label in schema.shown(summaries).items()}
    for finding in first_look:
        if finding.kind in BLANKS and not finding.is_applied and finding.column in column_of:
            note = f"{finding.evidence.removeprefix('is ')}. To leave those blanks, pass {finding.as_python()}"
            summaries[column_of[finding.column]].findings.append(note)


def _column_and_code(layout: DesignLayout, feature: int) -> tuple[int, int]:
    """Return the column to which a feature of the one-hot design belongs, and its index among that column's."""
    column = int(np.searchsorted(layout.starts, feature, "right")) - 1
    return column, feature - layout.starts[column]
