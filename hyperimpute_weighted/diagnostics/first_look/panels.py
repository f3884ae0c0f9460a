"""Rows that belong together: an id that repeats, a time that orders the rows, and columns recorded once per id."""

from dataclasses import dataclass

import numpy as np

from ...numerics.matrix import Matrix
from ...numerics.occupancy import is_recorded_once
from ...table.frames import listing
from ...table.schema import Schema
from . import labels
from .finding import DOES_NOT_APPLY, ONCE_PER_ID, REPEATED_ID, SERIES, Finding

_MIN_ROWS = 20
_MIN_ROWS_PER_ID = 1.5
_MIN_IDS = 10  # unless its label or a time bears the column out
_MIN_OBSERVED_SHARE = 0.7  # of an id or a time
_MIN_RUN_SHARE = 0.4  # of the rows of a number that repeat the row before, for it to be a candidate
_NEARLY_ALL = 0.98
_MIN_AUTOCORRELATION = 0.5
_MIN_REGULAR_SHARE = 0.5

# These bound the work.
_MOST_ROWS = 5000  # the first ones, since a sample would tear the groups apart
_MOST_COLUMNS = 100  # the first ones, where ids and times usually stand
_MOST_CANDIDATES = 4


@dataclass
class _Grouping:
    """The first rows, grouped by a column that may be an id."""

    column: int
    sizes: np.ndarray  # of the groups
    rows: np.ndarray  # in the order of the groups
    time: int | None  # a column in which the rows of a group differ
    is_balanced: bool  # whether the groups share those times
    invariant: list[int]  # the columns that have one value in each group
    recorded_once: list[int]  # the columns that are observed in one row of each group at most


def panel_findings(schema: Schema, table: Matrix) -> tuple[list[Finding], dict[int, Finding]]:
    """Return the finding of a panel or a series, if any, and by column those of the blanks that go with it."""
    if schema.structure or len(table) < _MIN_ROWS:
        return [], {}
    values = table.values[:_MOST_ROWS, :_MOST_COLUMNS]
    usable = np.flatnonzero((~np.isnan(values)).mean(axis=0) >= _MIN_OBSERVED_SHARE).tolist()
    times = [column for column in usable if _may_be_time(schema, column)][:_MOST_CANDIDATES]
    groupings = [_grouping(values, column, times) for column in _candidates(schema, values, usable, times)]
    evident = [grouping for grouping in groupings if grouping and _is_evident(schema, grouping)]
    if not evident:
        return _series_findings(schema, values, table.layout.levels, times), {}
    best = max(evident, key=lambda grouping: (_is_sure(schema, grouping), len(grouping.sizes)))
    return [_id_finding(schema, best)], _once_per_id_findings(schema, table, best)


def _may_be_time(schema: Schema, column: int) -> bool:
    kind = schema.kind_of(column)
    is_ordered = not any(isinstance(level, str) for level in kind.nominal_levels) and not kind.is_constant
    return kind.family == "times" or (is_ordered and labels.names_a_time(schema.names[column]))


def _candidates(schema: Schema, values: np.ndarray, usable: list[int], times: list[int]) -> list[int]:
    """Return the few columns that are likeliest to be ids: by their labels, and then by their numbers of levels."""
    run_shares = (values[1:] == values[:-1]).mean(axis=0)
    ranks = {}
    for column in set(usable) - set(times):
        kind, is_labelled = schema.kind_of(column), labels.names_an_id(schema.names[column])
        has_levels = kind.n_levels >= (2 if times else _MIN_IDS)
        comes_in_runs = kind.family == "numbers" and not kind.is_ordinal and run_shares[column] >= _MIN_RUN_SHARE
        if is_labelled or has_levels or comes_in_runs:
            ranks[column] = is_labelled, len(np.unique(values[:, column]))
    return sorted(ranks, key=lambda column: ranks[column], reverse=True)[:_MOST_CANDIDATES]


def _grouping(values: np.ndarray, column: int, times: list[int]) -> _Grouping | None:
    """Return what the groups of a column have in common, or None if it hardly repeats."""
    rows = np.flatnonzero(~np.isnan(values[:, column]))
    rows = rows[np.argsort(values[rows, column], kind="stable")]
    _, starts, sizes = np.unique(values[rows, column], return_index=True, return_counts=True)
    if len(sizes) < 2 or len(rows) < _MIN_ROWS_PER_ID * len(sizes):
        return None
    grouped = values[rows]
    counts = np.add.reduceat(~np.isnan(grouped), starts, dtype=int)  # groups x columns
    least, greatest = np.fmin.reduceat(grouped, starts), np.fmax.reduceat(grouped, starts)
    n_repeated = (counts > 1).sum(axis=0)
    varies_between = np.fmax.reduce(least) > np.fmin.reduce(least)
    is_invariant = (n_repeated >= _MIN_IDS) & ~(greatest > least).any(axis=0) & varies_between
    is_invariant[column] = False

    is_once = is_recorded_once(counts, len(rows))

    time, is_balanced = None, False
    for candidate in times:
        pairs = grouped[:, column] + 1j * grouped[:, candidate]
        pairs = pairs[~np.isnan(pairs)]
        if len(np.unique(pairs)) >= _NEARLY_ALL * len(pairs):
            n_times = len(np.unique(pairs.imag))
            time, is_balanced = candidate, len(pairs) >= max(_MIN_ROWS_PER_ID * n_times, n_times * len(sizes) / 3)
            break
    invariant, recorded_once = (np.flatnonzero(mask).tolist() for mask in (is_invariant, is_once))
    return _Grouping(column, sizes, rows, time, is_balanced, invariant, recorded_once)


def _is_evident(schema: Schema, grouping: _Grouping) -> bool:
    return _is_sure(schema, grouping) or bool(grouping.recorded_once) or len(grouping.invariant) > 1


def _is_sure(schema: Schema, grouping: _Grouping) -> bool:
    is_labelled = labels.names_an_id(schema.names[grouping.column]) and len(grouping.sizes) >= _MIN_IDS / 2
    is_borne_out = grouping.sizes.mean() >= 2 or bool(grouping.invariant or grouping.recorded_once)
    return (is_labelled and is_borne_out) or grouping.is_balanced


def _id_finding(schema: Schema, grouping: _Grouping) -> Finding:
    label = schema.names[grouping.column]
    clauses = [f"repeats, in {grouping.sizes.mean():.3g} rows on average"]
    arguments = {"groups": label}
    if grouping.time is not None:
        arguments["time"] = schema.names[grouping.time]
        clauses.append(f"they differ in {arguments['time']!r}")
    if shared := [schema.names[column] for column in grouping.invariant + grouping.recorded_once]:
        clauses.append(f"they have one value of {listing(shared, 4)}")
    return Finding(REPEATED_ID, label, "; ".join(clauses), arguments, _is_sure(schema, grouping))


def _once_per_id_findings(schema: Schema, table: Matrix, grouping: _Grouping) -> dict[int, Finding]:
    """Return findings for the columns that are recorded once, which without `groups` would get another id's values.

    Where each id has a row of its own for those, as in REDCap's exports, the first column that is blank in just these
    rows names the form of the others. Its blanks are no missing values either.
    """
    id_label = schema.names[grouping.column]

    def finding(kind: str, column: int, evidence: str) -> Finding:
        return Finding(kind, schema.names[column], evidence, {"exclude": [schema.names[column]]}, is_sure=True)

    findings = {
        column: finding(ONCE_PER_ID, column, f"is recorded in only one row of each {id_label!r}")
        for column in grouping.recorded_once
    }
    holes = table.holes[grouping.rows, :_MOST_COLUMNS]
    has_details = ~holes[:, grouping.recorded_once].all(axis=1)
    is_form = holes[has_details].all(axis=0) & (holes.sum(axis=0) <= len(grouping.sizes))
    forms = [column for column in np.flatnonzero(is_form).tolist() if table.layout.levels[column]]
    if findings and forms:
        evidence = f"is blank in just the row that has the details of each {id_label!r}"
        findings[forms[0]] = finding(DOES_NOT_APPLY, forms[0], evidence)
    return findings


def _is_a_clock(times: np.ndarray, label: object) -> bool:
    """Return whether numbers are mostly one step apart, or in order. A reaction time is neither."""
    steps = np.diff(np.sort(times))
    is_regular = np.isclose(steps, np.median(steps), rtol=1e-3).mean() >= _MIN_REGULAR_SHARE
    return bool(is_regular or (str(label).isalpha() and (np.diff(times) >= 0).all()))


def _series_findings(schema: Schema, values: np.ndarray, levels: np.ndarray, times: list[int]) -> list[Finding]:
    """Return a finding for the first time that hardly repeats, and along which some number changes slowly."""
    for time in times:
        rows = np.flatnonzero(~np.isnan(values[:, time]))
        n_repeats = len(rows) - len(np.unique(values[rows, time]))
        if n_repeats > (1 - _NEARLY_ALL) * len(rows):
            continue
        if schema.kind_of(time).family != "times" and not _is_a_clock(values[rows, time], schema.names[time]):
            continue
        numbers = np.setdiff1d(np.flatnonzero(levels[: values.shape[1]] == 0), times)
        ordered = values[np.ix_(rows[np.argsort(values[rows, time])], numbers)]
        steps = np.diff(ordered, axis=0)
        measured = np.flatnonzero((steps < 0).any(axis=0) & ((~np.isnan(steps)).sum(axis=0) >= _MIN_ROWS))  # no counter
        correlations = 1 - np.nanmean(steps[:, measured] ** 2, axis=0) / (2 * np.nanvar(ordered[:, measured], axis=0))
        if correlations.max(initial=0) >= _MIN_AUTOCORRELATION:
            label, smoothest = schema.names[time], schema.names[numbers[measured[correlations.argmax()]]]
            evidence = f"orders the rows: successive values of {smoothest!r} correlate at {correlations.max():.2f}"
            evidence += f". It repeats in {n_repeats:,} of them" * (n_repeats > 0)
            return [Finding(SERIES, label, evidence, {"time": label}, is_sure=True)]
    return []
