"""Linear relations that hold in every observed row: a total and its parts, or a start that precedes its end.

Candidates come from a sample. An equation is found as a fit finds it (`fitting/distributions/relations.py`), and its
coefficients are rounded. An inequality counts only if shuffled rows would often break it. Both are checked on all rows.
"""

from dataclasses import replace

import numpy as np

from ...fitting.distributions.relations import filled_precision, tight_relation
from ...numerics.fences import spaced_sample
from ...numerics.matrix import Matrix
from ...numerics.subsampling import slices
from ...table.schema import Schema
from . import labels
from .finding import RELATION, Finding, can_be_named, quoted

_MIN_ROWS = 20
_MIN_SHUFFLED_SHARE = 0.05  # of the rows that break an inequality once one column is shuffled
_MIN_SHUFFLED_ROWS = 15
_MAX_LEAST_GAP = 0.02  # over the median gap. Values that never come close may be in different units
_MAX_SD_RATIO = 100  # likewise
_DIGITS = 4  # of a coefficient
_ROUNDING = 1e-6  # in SDs, which allows for single precision

# These bound the work.
_BLOCK_COLUMNS = 100  # among which relations are sought
_SAMPLED_ROWS = 1000
_PREVIEW_ROWS = 100
_FILLING_ROUNDS = 8
_MOST_INEQUALITIES = 20


def relation_findings(schema: Schema, table: Matrix) -> list[Finding]:
    """Return a finding for each equation and each inequality that no others imply."""
    numbers = [schema.column_of[place] for place, kind in schema.numeric.items() if not kind.is_constant]
    numbers = [column for column in numbers if can_be_named(schema, column)]
    if len(table) < max(_MIN_ROWS, len(numbers)):
        return []
    sample = table.take(spaced_sample(len(table), _SAMPLED_ROWS))
    findings = []
    for block in slices(len(numbers), _BLOCK_COLUMNS):
        columns = np.array(numbers[block], dtype=int)
        equations = _equations(schema, table, sample, columns)
        findings += [*equations.values(), *_inequalities(schema, table, sample, columns, list(equations))]
    return findings


def _equations(schema: Schema, table: Matrix, sample: Matrix, columns: np.ndarray) -> dict[frozenset[int], Finding]:
    columns = columns[[schema.kind_of(column).family == "numbers" for column in columns]]
    if len(columns) < 2:
        return {}
    precision = filled_precision(_filled(sample, columns), columns)
    zeros = {column: schema.kind_of(column).zero() for column in columns.tolist()}
    equations: dict[frozenset[int], Finding] = {}
    for column in columns.tolist():
        if any(column in members for members in equations):
            continue
        relation = tight_relation(sample, column, columns, precision, zeros)
        if relation and (finding := _exact_equation(schema, table, relation.columns.tolist(), relation.coef)):
            equations[frozenset(relation.columns.tolist())] = finding
    return equations


def _filled(sample: Matrix, columns: np.ndarray) -> Matrix:
    """Return the sample with each hole near its regression on its row, so that it hardly blurs a relation."""
    filled = replace(sample, values=np.nan_to_num(sample.values))
    holes = sample.holes[:, columns]
    for _ in range(_FILLING_ROUNDS if holes.any() else 0):
        precision, values = filled_precision(filled, columns), filled.values[:, columns]
        values -= values.mean(axis=0)
        for index in np.flatnonzero(holes.any(axis=0)).tolist():
            rows = np.flatnonzero(holes[:, index])
            residuals = values[rows] @ precision[index] / precision[index, index]
            values[rows, index] -= residuals
            filled.values[rows, columns[index]] -= residuals
    return filled


def _exact_equation(schema: Schema, table: Matrix, columns: list[int], coef: np.ndarray) -> Finding | None:
    """Return the finding for a'z = c in the columns' own units, if it holds in all rows with round coefficients."""
    scales = np.array([schema.kind_of(column).scale for column in columns])
    coef = coef / scales
    signs = np.sign(coef)
    lone = np.flatnonzero(signs == (1 if (signs > 0).sum() <= (signs < 0).sum() else -1))
    total = lone[np.abs(coef[lone]).argmin()] if len(lone) else np.abs(coef).argmin()
    if len(columns) == 2:  # so that the other's coefficient is 250, and not 0.004
        total = np.abs(coef).argmin()
    coef = np.array([float(f"{value:.{_DIGITS}g}") for value in coef / coef[total]])
    sums = np.column_stack([_in_units(schema, table, column) for column in columns]) @ coef
    sums, tolerance = sums[~np.isnan(sums)], _ROUNDING * np.abs(coef) @ scales
    constant = round(float(np.median(sums)), -int(np.floor(np.log10(tolerance)))) + 0.0
    if len(sums) < _MIN_ROWS or np.abs(sums - constant).max() > 10 * tolerance:
        return None

    def side(is_on_it: np.ndarray) -> list[str]:
        terms = sorted(
            (column, abs(value)) for column, value, keep in zip(columns, coef, is_on_it, strict=True) if keep
        )
        return [f"{value:g} * " * bool(value != 1) + quoted(schema.names[column]) for column, value in terms]

    left, right = side(coef > 0), side(coef < 0)
    if constant or not right:
        (right if constant >= 0 or not right else left).append(f"{abs(constant) if right else constant:.15g}")
    return _finding(schema, columns[total], f"{' + '.join(left)} == {' + '.join(right)}", len(sums))


def _inequalities(
    schema: Schema, table: Matrix, sample: Matrix, columns: np.ndarray, equations: list[frozenset[int]]
) -> list[Finding]:
    values = np.column_stack([_in_units(schema, sample, column) for column in columns.tolist()])
    margins = _ROUNDING * np.array([schema.kind_of(column).scale for column in columns])
    preview = values[spaced_sample(len(values), _PREVIEW_ROWS)]
    families = np.array([_family(schema, column) for column in columns])
    holds = ~(preview[:, :, None] - margins[:, None] > preview[:, None, :]).any(axis=0) & (
        families[:, None] == families
    )
    np.fill_diagonal(holds, False)
    shuffled = np.random.default_rng(0).permutation(values)

    evidence = {}
    for low, high in np.argwhere(holds).tolist():
        is_compared = ~np.isnan(values[:, low] + values[:, high])
        n_broken = np.count_nonzero((values[:, low] > shuffled[:, high]) & is_compared)
        holds[low, high] = n_broken >= max(_MIN_SHUFFLED_ROWS, _MIN_SHUFFLED_SHARE * is_compared.sum())
        if holds[low, high]:
            lows = _in_units(schema, table, columns[low])
            gaps = _in_units(schema, table, columns[high]) - lows
            holds[low, high] = not (gaps < -margins[low]).any()
            telling = gaps[~np.isnan(gaps) & (np.abs(lows) > margins[low])]  # 0 is 0 in any units
            is_tight = len(telling) > 0 and bool(telling.min() <= _MAX_LEAST_GAP * np.median(telling))
            is_tight &= bool(margins[high] < _MAX_SD_RATIO * margins[low])
            evidence[low, high] = int(np.count_nonzero(~np.isnan(gaps))), is_tight

    is_implied = holds.astype(np.float32) @ holds > 0  # by a chain of two others
    findings = []
    for low, high in np.argwhere(holds & ~is_implied).tolist():
        first, second = int(columns[low]), int(columns[high])
        if not any({first, second} <= members for members in equations):
            text = f"{quoted(schema.names[first])} <= {quoted(schema.names[second])}"
            n_rows, is_tight = evidence[low, high]
            are_ends = families[low].startswith("times") or labels.name_ends(schema.names[first], schema.names[second])
            findings.append(_finding(schema, first, text, n_rows, is_sure=is_tight or are_ends))
    return sorted(findings, key=lambda finding: not finding.is_sure)[:_MOST_INEQUALITIES]


def _family(schema: Schema, column: int) -> str:
    """Return what a column can be compared with. A time with a zone cannot be compared with one without."""
    dtype = schema.dtypes[schema.place_of[column]]["name"]
    return schema.kind_of(column).family + " with a zone" * ("," in dtype and "time" in dtype)


def _in_units(schema: Schema, table: Matrix, column: int) -> np.ndarray:
    return schema.kind_of(column).to_units(table.values[:, column])


def _finding(schema: Schema, column: int, text: str, n_rows: int, is_sure: bool = True) -> Finding:
    evidence = f"meets {text} in all {n_rows:,} rows that have those columns"
    return Finding(RELATION, schema.names[column], evidence, {"constraints": [text]}, is_sure)
