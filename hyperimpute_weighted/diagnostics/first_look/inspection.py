"""What `inspect_missing` gives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...table.columns.levels import object_array
from ...table.schema import Schema
from .finding import KINDS, ONCE_PER_ID, REPEATED_ID, Finding, merged_arguments

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_COLUMNS, _MAX_FINDINGS = 5, 6  # in the text, so that it fits one screen


def column_table(schema: Schema, n_missing: np.ndarray, n_rows: int, depends_on: dict[int, list[str]]) -> pd.DataFrame:
    """Return the frame `columns`. The counts and what the holes depend on are by place."""
    places = range(len(schema.input_labels))
    table = {
        "kind": [_kind_in_words(schema, place) for place in places],
        "n_missing": n_missing.astype(int),
        "missing": n_missing / n_rows,
        "depends_on": [", ".join(depends_on.get(place, ())) for place in places],
    }
    return pd.DataFrame(table, index=_index(schema.input_labels).rename("column"))


def pattern_table(
    schema: Schema, is_incomplete: np.ndarray, holes: np.ndarray, counts: np.ndarray, n_rows: int
) -> pd.DataFrame:
    """Return the frame `patterns`. `holes` is patterns x incomplete columns."""
    table = pd.DataFrame(holes, columns=_index(schema.input_labels)[is_incomplete])
    sizes = pd.DataFrame({"n_rows": np.rint(counts).astype(int), "share": counts / n_rows})
    return pd.concat([table, sizes], axis=1)


def _index(labels: list[Any]) -> pd.Index:
    return pd.Index(object_array(labels), dtype=object, tupleize_cols=False)


def _kind_in_words(schema: Schema, place: int) -> str:
    if place not in schema.modelled:
        return str(schema.columns[place].unused_reason)
    kind = schema.modelled[place]
    return "category" if kind.is_nominal else "ordered category" if kind.is_ordinal else kind.family.removesuffix("s")


@dataclass(repr=False, eq=False)
class Inspection:
    """A first look at a table. `inspect_missing` describes its attributes."""

    n_rows: int
    columns: pd.DataFrame
    patterns: pd.DataFrame
    _findings: list[Finding]

    def __post_init__(self) -> None:
        self._findings = sorted(self._findings, key=lambda finding: (KINDS.index(finding.kind), not finding.is_sure))

    @property
    def findings(self) -> pd.DataFrame:
        records = [
            (finding.kind, finding.column, finding.evidence, finding.as_python(), finding.is_sure)
            for finding in self._findings
        ]
        return pd.DataFrame(records, columns=["finding", "column", "evidence", "argument", "sure"])

    @property
    def arguments(self) -> dict[str, Any]:
        sure = [finding for finding in self._findings if finding.is_sure]
        if any(finding.kind == REPEATED_ID for finding in sure):  # under `groups`, such a column gets its id's value
            sure = [finding for finding in sure if finding.kind != ONCE_PER_ID]
        return merged_arguments(sure)

    def plot(self) -> "Figure":
        """Return a figure of the commonest patterns of holes, and of each column's share of holes."""
        from ..pattern_plot import pattern_figure

        holes = self.patterns.iloc[:, :-2]
        shares = self.columns["missing"].to_numpy()
        return pattern_figure(
            list(holes.columns), shares[shares > 0], holes.to_numpy(dtype=bool), self.patterns.iloc[:, -1].to_numpy()
        )

    def _repr_html_(self) -> str:
        from ..pages import rendered

        return rendered("first_look.html", look=self, spell=Finding.as_python)

    def __repr__(self) -> str:
        return "\n".join(self._lines(Finding.as_python, "see .columns", "see .findings"))

    def _lines(self, spell: Callable[[Finding], str], more_columns: str, more_findings: str) -> list[str]:
        """Return one screen of text. `spell` writes a finding's arguments, and the others say where the rest is."""
        incomplete = self._incomplete()
        lines = [f"{self.n_rows:,} rows and {len(self.columns):,} columns, with holes in {len(incomplete):,}."]
        for label, share, depends_on in incomplete[["missing", "depends_on"]].head(_MAX_COLUMNS).itertuples():
            lines.append(f"  {label}: {100 * share:.3g}% missing" + f", more with {depends_on}" * bool(depends_on))
        if len(incomplete) > _MAX_COLUMNS:
            lines.append(f"  and {len(incomplete) - _MAX_COLUMNS:,} more; {more_columns}")

        lines.append("Findings:" if self._findings else "No findings.")
        kinds = [finding.kind for finding in self._findings]
        ranks_in_kind = [index - kinds.index(kind) for index, kind in enumerate(kinds)]
        for index in np.sort(np.argsort(ranks_in_kind, kind="stable")[:_MAX_FINDINGS]).tolist():
            finding = self._findings[index]
            lines.append(f"  {finding.title}: {finding.column!r} {finding.evidence}.")
            lines.append(f"    {spell(finding)}")
        if len(self._findings) > _MAX_FINDINGS:
            lines.append(f"  and {len(self._findings) - _MAX_FINDINGS:,} more; {more_findings}")
        return lines

    def _incomplete(self) -> pd.DataFrame:
        """Return the rows of `columns` that have holes, those with the most first."""
        return self.columns[self.columns["missing"] > 0].sort_values("missing", ascending=False, kind="stable")
