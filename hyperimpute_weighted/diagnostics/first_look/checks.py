"""The checks that are quick enough for every fit."""

from collections.abc import Collection

from ...numerics.matrix import Matrix
from ...table.codec import TableCodec
from ...table.schema import Schema
from .finding import OUTLIER, Finding
from .panels import panel_findings
from .skips import skip_findings
from .ticks import tick_findings


def quick_findings(codec: TableCodec, table: Matrix, spoken_for: Collection[int] = ()) -> list[Finding]:
    """Return the findings of blanks, ids and times in an unfilled table.

    The blanks of the places in `spoken_for`, and of columns with a rule, are as the user has said.
    """
    schema = codec.schema
    settled = {*spoken_for, *schema.rules.labels, *schema.censored}
    targets = [
        column
        for column in schema.shown(table.incomplete_columns())
        if schema.input_place_of[column] not in settled and schema.label_counts[str(schema.names[column])] == 1
    ]
    of_rows, once_per_id = panel_findings(schema, table)
    whole_columns = tick_findings(schema, table) | once_per_id
    plain_targets = [column for column in targets if schema.input_place_of[column] not in schema.periodic]
    whole_columns = {column: whole_columns[column] for column in plain_targets if column in whole_columns}
    left_blank = {column for column, finding in whole_columns.items() if finding.is_sure}
    skips = skip_findings(schema, table, [column for column in targets if column not in left_blank], left_blank)
    blanks = whole_columns | skips
    return [*(blanks[column] for column in sorted(blanks)), *of_rows]


def outlier_findings(schema: Schema) -> list[Finding]:
    """Return a finding for each column with outliers. No argument is needed to set them aside, so none is sure."""
    advice = "No model sees such a value: correct it, or if it is right, keep it"
    return [
        Finding(OUTLIER, schema.labels[place], f"has {cells}. {advice}", {"outliers": "keep"}, is_sure=False)
        for place, cells in schema.outliers_at_fit.items()
    ]
