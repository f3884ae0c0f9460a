"""The last step of the summaries: to make them show the table that `fit_transform` gives."""

from ..numerics.matrix import Matrix
from ..table.schema import Schema
from ..weights.split import MissingnessSplit
from .circles import arcs_of_excerpt, with_periodic_values
from .excerpt import excerpt_rows
from .summary import ColumnSummary


def record_final_table(schema: Schema, table: Matrix, summaries: dict[int, ColumnSummary], drawn: bool) -> None:
    """Give the excerpts the table's values, and a periodic column's summary that column's own, in place."""
    shown = with_periodic_values(schema, table, drawn)
    for circle in schema.periodic.values():
        cosine, sine = (schema.column_of[place] for place in circle.components)
        if cosine not in summaries:
            continue
        summaries[cosine].record_values(MissingnessSplit(shown, cosine, shown.layout.numbers[:0], 0, None))
        cosines, sines = summaries[cosine].excerpt, summaries[sine].excerpt
        if cosines and sines:
            cosines.ends = arcs_of_excerpt(schema, circle, cosines, sines)
        summaries[sine].excerpt = None

    for column, summary in summaries.items():
        if summary.excerpt:
            summary.excerpt.values = shown.values[excerpt_rows(table, column), column]
