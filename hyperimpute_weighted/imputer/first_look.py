"""`inspect_missing`, and the same look at the table that every fit takes."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..diagnostics.first_look.checks import outlier_findings, quick_findings
from ..diagnostics.first_look.codes import code_findings
from ..diagnostics.first_look.dependence import dependences
from ..diagnostics.first_look.finding import BLANKS, DOES_NOT_APPLY, Finding, merged_arguments
from ..diagnostics.first_look.inspection import Inspection, column_table, pattern_table
from ..diagnostics.first_look.relations import relation_findings
from ..diagnostics.summary import commonest_patterns
from ..numerics.matrix import Matrix
from ..numerics.threads import cores
from ..table import dtypes
from ..table.codec import TableCodec
from ..table.frames import Labels
from ..table.schema import Schema
from .hints import Table
from .signatures import ICEArguments

_MOST_PATTERNS = 1000


def inspect_missing(X: Table) -> Inspection:
    """Look at a table before filling it: where its holes are, what they depend on, and what it needs to be told.

    No imputer is fitted. [A first look](first-look.md) describes each kind of finding.

    Parameters
    ----------
    X : DataFrame or array-like
        The table, in memory.

    Returns
    -------
    inspection
        It prints as one screen, and shows as HTML in a notebook. Codes that it is sure of count as holes. It has:

        - `columns`: a row for each column, with its `kind`, its `n_missing`, their share `missing`, and what those
          holes `depends_on`.
        - `patterns`: the commonest 1,000 combinations of holes in a row, with `n_rows` and `share`. True is missing.
        - `findings`: a row for each `finding`, with its `column`, its `evidence`, the `argument` that acts on it, and
          whether it is `sure`.
        - `arguments`: a dict of those that act on the sure findings, for any imputer. It can have `missing_values`,
          `where`, `exclude`, `groups`, `time` and `constraints`.
        - `plot()`: a figure of the patterns.

    Examples
    --------
    >>> import pandas as pd
    >>> from hyperimpute_weighted import inspect_missing
    >>> X = pd.DataFrame({"smoker": ["yes", "no"] * 20, "packs": [1.5, None, 3.0, None] * 10, "age": range(30, 70)})
    >>> X.loc[7, "age"] = -999
    >>> inspect_missing(X).arguments
    {'missing_values': {'age': [-999]}, 'where': {'packs': "smoker == 'yes'"}}
    """
    arguments = vars(ICEArguments())
    with cores(None):
        codec = TableCodec.learn(X, arguments)
        codes = [finding for finding in code_findings(codec) if codec.schema.label_counts[str(finding.column)] == 1]
        if markers := merged_arguments(finding for finding in codes if finding.is_sure):
            codec = TableCodec.learn(X, arguments | markers)
        schema, table = codec.schema, codec.matrix()
        findings = [*codes, *quick_findings(codec, table), *outlier_findings(schema), *relation_findings(schema, table)]
        depends_on = {schema.place_of[column]: words for column, words in dependences(schema, table).items()}

    holes = np.zeros(codec.frame.shape, dtype=bool, order="F")
    holes[:, schema.place_of] = table.holes
    for place in {*codec.outliers, *set(range(holes.shape[1])).difference(schema.modelled)}:
        holes[:, place] = dtypes.holes(codec.series(place))
    n_missing = holes.sum(axis=0)
    patterns, counts = commonest_patterns(holes[:, n_missing > 0], _MOST_PATTERNS)
    for finding in findings:
        if finding.kind == DOES_NOT_APPLY:  # the test can miss a rare level or a rare answer
            depends_on.setdefault(schema.labels.index(finding.column), ["see the findings"])
    return Inspection(
        len(holes),
        column_table(schema, n_missing, len(holes), depends_on),
        pattern_table(schema, n_missing > 0, patterns, counts, len(holes)),
        findings,
    )


def read_table(
    X: Any, arguments: dict[str, Any], leaves_blanks: bool, to_be_filled: Collection[Any]
) -> tuple[TableCodec, Matrix, list[Finding]]:
    """Return the codec and the matrix of the table at `fit`, and its findings.

    If `leaves_blanks`, the codec also has the rules for the blanks that are surely no missing values, except in the
    columns that are labelled in `to_be_filled`.
    """
    where = {} if isinstance(arguments["where"], str) else arguments["where"] or {}
    codec = TableCodec.learn(X, arguments | {"where": where})
    schema, table = codec.schema, codec.matrix()
    spoken_for = [
        place for place, label in enumerate(schema.labels) if isinstance(label, str) and label in to_be_filled
    ]
    if schema.structure and isinstance(schema.structure.time, int):
        spoken_for.append(schema.structure.time)
    with cores(1):
        findings = [*code_findings(codec), *quick_findings(codec, table, spoken_for)]
    for finding in findings if leaves_blanks else ():
        is_barred = "exclude" in finding.arguments and finding.column in _must_be_modelled(schema, arguments)
        finding.is_applied = finding.is_sure and finding.kind in BLANKS and not is_barred
    if added := merged_arguments(finding for finding in findings if finding.is_applied):
        excluded = [schema.labels[place] for place in Labels(schema.labels).many(arguments["exclude"], "exclude")]
        rules = {"where": {**where, **added.get("where", {})}, "exclude": excluded + added.get("exclude", [])}
        codec = TableCodec.learn(X, arguments | rules)
        table = codec.matrix()
    return codec, table, findings


def _must_be_modelled(schema: Schema, arguments: dict[str, Any]) -> list[Any]:
    """Return the labels in `bounds` and `predictors`, which may not be excluded."""
    bounded = list(arguments["bounds"]) if isinstance(arguments["bounds"], Mapping) else []
    sets = schema.predictor_sets(arguments["predictors"])
    return bounded + [schema.names[member] for column, predictors in sets.items() for member in (column, *predictors)]
