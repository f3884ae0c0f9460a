"""The warnings that an imputer gives: about the table, and about the fit."""

import inspect
import warnings
from typing import Any

from ..diagnostics.first_look.finding import BLANKS
from ..numerics.matrix import Matrix
from ..sampling.nesting import nest
from ..sampling.visits import MAX_MODELLED_VISITS, Visits
from ..table import clues
from ..table.codec import TableCodec
from ..table.frames import Labels, has_rows_in_another_order, listing
from ..table.schema import Schema
from ..weights.shift import MIN_GROUP_ROWS
from .fit import Fit

# Why a column keeps its holes, by its `unused_reason`.
_WHY_UNFILLED = {
    "empty": "no observed value; set empty_value to fill",
    "text": "free text; list in categorical to fill, or if they are dates, convert them with pd.to_datetime",
    "compound": "lists, records or the like; convert to strings to fill",
    "in groups": "a row's group is not guessed",
}
_MAX_COLUMNS_NAMED = 12
_MAX_ROWS_NAMED = 5
_MIN_SUBJECTS = 10  # for a table to look like a trial. A heuristic
_MIN_SCHEDULED_SHARE = 0.1  # of the subjects, who have a row at a visit that was meant for all. A heuristic
_MOSTLY_MISSING = 0.8  # the share of holes from which very few observed values get a warning. A heuristic


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning that points at the user's call, however deep in the package it arises."""
    _, depth = _caller()
    warnings.warn(message, category, stacklevel=depth)


def is_called_by_scikit_learn() -> bool:
    """Return whether the call into the package came from a pipeline, a union or the like."""
    module, _ = _caller()
    return module.startswith("sklearn.")


def _caller() -> tuple[str, int]:
    """Return the module that called into the package, and the number of stack frames between there and here."""
    stack_frame = inspect.currentframe()
    depth = 0
    while stack_frame:
        module = stack_frame.f_globals.get("__name__", "")
        if not module.startswith("hyperimpute_weighted."):
            return module, depth
        stack_frame = stack_frame.f_back
        depth += 1
    return "", depth


def warn_of_table(codec: TableCodec, categorical: Any) -> None:
    """Warn of numbers that were read as text, and of formulas that do not suit the table at `fit`."""
    schema = codec.schema
    declared = Labels(schema.labels).many(categorical, "categorical")
    labels_by_words: dict[tuple[str, ...], list[Any]] = {}
    for label, words in clues.numbers_as_text(schema, codec.frame, declared).items():
        labels_by_words.setdefault(tuple(words), []).append(label)
    for strays, (label, *others) in labels_by_words.items():
        likewise = f" The same goes for {listing(others, 4)}." if others else ""
        if strays:
            warn(
                f"Column {label!r} holds numbers beside {listing(strays)}, so it was not read as numbers.{likewise} "
                f"Pass missing_values={list(strays)!r} if that means a hole, or list the column in categorical."
            )
        else:
            warn(
                f"Column {label!r} holds numbers as strings, and was not used.{likewise} "
                "Convert it with pandas.to_numeric."
            )
    _warn_of_undefined_formulas(codec)
    _warn_of_broken_constraints(codec)
    _warn_of_missing_limits(codec)
    for place in schema.rules.misfits:
        warn(
            f"{schema.rules.formulas[place].what} does not give that column's observed values. "
            "Its holes were computed from it all the same. Check the formula and the units."
        )


def warn_of_batch(codec: TableCodec) -> None:
    """Warn of holes that will stay, and of cells that break a rule, in a table that a fitted imputer is given."""
    _warn_of_unfilled_columns(codec.schema, list(codec.unfilled_shares()))
    _warn_of_undefined_formulas(codec)
    _warn_of_broken_constraints(codec)
    _warn_of_missing_limits(codec)
    _warn_of_far_turns(codec)


def warn_of_drift(codec: TableCodec, table: Matrix) -> None:
    """Warn of numbers that are plainly unlike those at `fit`, and of categories with many new levels."""
    schema, reference = codec.schema, codec.schema.drift_reference
    if moved := reference.moved_numbers(table):
        warn(
            f"Drift: the values of {listing([schema.names[column] for column in moved])} are plainly unlike those at "
            "fit, so the fills and intervals may be far off. Check the units. If the data have changed, fit again."
        )
    for label, cells in clues.with_new_levels(schema, codec.frame, codec.places, table).items():
        warn(
            f"Drift: {len(cells):,} values of {label!r}, such as {listing(cells.unique()[:3].tolist())}, match no "
            "level seen at fit, and inform no fill. Check the spelling. If the levels are new, fit again."
        )


def warn_of_far_bounds(codec: TableCodec, table: Matrix, bounds: Any) -> None:
    """Warn of `bounds` that hold hardly any of a column's observed values. They are likely a detection limit."""
    for label in clues.outside_their_bounds(codec.schema, table, bounds):
        warn(
            f"Nearly all observed values of {label!r} lie outside its bounds, so its fills and intervals will pile up "
            "on a bound. If its values are missing because they lie in that range, as under a detection limit, pass "
            f"censored={{{label!r}: {tuple(bounds[label])!r}}} in place of bounds."
        )


def warn_of_row_order(X: Any, **by_row: Any) -> None:
    """Warn of each argument that has X's row labels in another order.

    It is still matched by position, as in scikit-learn: a new Series beside a shuffled X has such labels by accident.
    """
    for name, values in by_row.items():
        if has_rows_in_another_order(values, X):
            warn(
                f"{name} has X's row labels, but its order is not X's. It was matched by position. "
                f"Pass {name}.loc[X.index] to match by label, or {name}.to_numpy() if the order is right."
            )


def warn_of_column_order() -> None:
    """Warn that the result of `transform` has X's order of columns, and `get_feature_names_out` another."""
    warn(
        "X's columns are in another order than at fit. They were matched by label, and the result keeps X's order, "
        "which is not that of get_feature_names_out(). If its labels will be dropped, put X in the order at fit."
    )


def warn_of_outliers(codec: TableCodec, at_fit: bool) -> None:
    """Give one warning that names the values that no model sees, if there are any."""
    by_column = [f"{codec.schema.labels[place]!r} has {cells}" for place, cells in codec.described_outliers().items()]
    if not by_column:
        return
    more = f"; so do {len(by_column) - _MAX_COLUMNS_NAMED} more columns" if len(by_column) > _MAX_COLUMNS_NAMED else ""
    if at_fit:
        cause = "Such a value lies far from the rest of its column, and its row does not bear it out."
        remedy = "If it is right, pass outliers='keep' (--keep-outliers)."
    else:
        cause = "Such a value lies far from those at fit, and its row does not bear it out."
        remedy = "Check the units. If the data have changed, fit again, or fit with outliers='keep' (--keep-outliers)."
    schema = codec.schema
    read = {*schema.rules.named(schema.rules.formulas), *(schema.constraints.origins if schema.constraints else ())}
    effect = "steers no model. A constraint or a formula still reads it, so the other fills of its row may be far off"
    if not read & codec.outliers.keys():
        effect = "informs no fill"
    warn(
        f"Outliers: {'; '.join(by_column[:_MAX_COLUMNS_NAMED])}{more}. {cause} "
        f"It stays in the table, but {effect}. {remedy}"
    )


def warn_of_fit(fit: Fit, unsettled: bool, of_blanks: bool) -> None:
    """Warn of holes that stayed, a lack of overlap, and failed candidate models.

    Also warn of no convergence if `unsettled`, and `of_blanks` that were filled though they seem to be no missing
    values.
    """
    blanks = [one for one in fit.first_look if one.kind in BLANKS and one.is_sure and not one.is_applied and of_blanks]
    if blanks:
        warn(
            f"Blanks that seem to be no missing values were filled, in {listing([one.column for one in blanks])}. "
            f"{blanks[0].column!r} {blanks[0].evidence}. To leave them, pass where='auto', or an argument for each "
            f"such as {blanks[0].as_python()}. If they are missing values, pass where={{}}. See inspect_missing(X)."
        )
    _warn_of_unfilled_columns(fit.schema, list(fit.unfilled_shares))
    without_overlap = [
        fit.schema.names[column] for column, summary in fit.summaries.items() if "no overlap" in summary.findings
    ]
    without_overlap = [label for label in without_overlap if label not in [one.column for one in blanks]]
    if without_overlap:
        warn(
            f"Poor overlap in {_listed(without_overlap)}: almost no observed row resembles the missing ones, "
            "so the fills are extrapolated. See diagnostics()."
        )
    _warn_of_few_observed(fit)
    failures = sorted({text for texts in fit.trace.get("failures", {}).values() for text in texts})
    if failures:
        warn(f"The search went on without candidates that failed: {listing(failures, 3)}.")
    if unsettled:
        from sklearn.exceptions import ConvergenceWarning

        moved = f"The fills still moved by {fit.changes[-1]:.2g} standard deviations in sweep {len(fit.changes)}."
        warn(f"{moved} Raise max_iter or tol.", ConvergenceWarning)


def warn_of_absent_visits(codec: TableCodec, table: Matrix) -> None:
    """Warn if subjects share a few visits and some have no row for one. Only a row's holes are imputed."""
    structure = codec.schema.structure
    if structure is None or structure.time is None or not structure.groups:
        return
    groupings = codec.groupings()
    visits = Visits.of(nest(table, dict(list(groupings.items())[:1]), {}))
    if visits is None or visits.count > MAX_MODELLED_VISITS or len(visits.rows) < _MIN_SUBJECTS:
        return
    is_absent = ~visits.has_row[:, visits.has_row.mean(axis=0) >= _MIN_SCHEDULED_SHARE]
    if not is_absent.any():
        return
    *groups, time = (
        source[0] if isinstance(source, list) else codec.schema.labels[source]
        for source in [*structure.groups, structure.time]
    )
    warn(
        f"{is_absent.any(axis=1).sum()} of the {len(visits.rows)} subjects have no row for some of the "
        f"{is_absent.shape[1]} visits in {time!r}. A missed visit without a row is not imputed. To impute those, add "
        f"the rows and fit again: X = X[{groups!r}].drop_duplicates().merge(X[{[time]!r}].drop_duplicates(), "
        "how='cross').merge(X, how='left')"
    )


def _warn_of_few_observed(fit: Fit) -> None:
    """So few rows may all be of one kind, which neither the test for a shift nor their held-out errors can show."""
    labels = []
    for column, summary in fit.summaries.items():
        n_holes = round(summary.missing * fit.patterns.n_rows)
        is_few = fit.patterns.n_rows - n_holes < MIN_GROUP_ROWS <= n_holes
        if is_few and summary.missing >= _MOSTLY_MISSING and not {"steady", "derived"} & {*summary.findings}:
            labels.append(fit.schema.names[column])
    if labels:
        warn(
            f"Under {MIN_GROUP_ROWS} values are observed in {_listed(labels)}. If their rows are unlike the others, "
            "the fills are wrong, and by far more than the expected error. Consider leaving those holes open."
        )


def _listed(labels: list[Any]) -> str:
    """Name each column once, though both components of a periodic one have its label."""
    return listing(list(dict.fromkeys(labels)))


def _warn_of_broken_constraints(codec: TableCodec) -> None:
    for text, rows in codec.conflicting_rows().items():
        labels = codec.frame.index[rows[:_MAX_ROWS_NAMED]].tolist()
        warn(
            f"The observed cells of {len(rows)} row(s) break the constraint {text!r}, or leave no fill that meets it, "
            f"as in the row(s) {listing(labels)}. Those cells stay as they are. Correct them, or make them holes."
        )


def _warn_of_missing_limits(codec: TableCodec) -> None:
    to_be_filled = codec.to_be_filled() if codec.schema.censored else {}
    for place, censoring in codec.schema.censored.items():
        for limit_place in censoring.limit_places:
            if limit_place in to_be_filled and (n_rows := (to_be_filled[place] & to_be_filled[limit_place]).sum()):
                limit = codec.schema.labels[limit_place]
                warn(
                    f"{n_rows} censored value(s) of {censoring.label!r} lack their limit in {limit!r}, which is filled "
                    f"to be like the other limits. If they have no such limit, list {limit!r} in exclude."
                )


def _warn_of_far_turns(codec: TableCodec) -> None:
    for place, circle in codec.schema.periodic.items():
        if len(far := circle.far_values(codec.series(place))):
            warn(
                f"The periodic column {codec.schema.labels[place]!r} has {len(far)} value(s) far outside its turn at "
                f"fit, such as {far[0]:g}. They were taken modulo {circle.period:g}. If they are codes for a missing "
                "value, list them in missing_values."
            )


def _warn_of_undefined_formulas(codec: TableCodec) -> None:
    labels = [codec.schema.labels[place] for place in codec.undefined]
    if labels:
        warn(f"The formula has no value in some rows of {listing(labels)}, as after a division by 0. Those holes stay.")


def _warn_of_unfilled_columns(schema: Schema, places: list[int]) -> None:
    """Give one warning for all of these incomplete, unused columns, except those that get `empty_value`."""
    labels_by_reason: dict[str, list[Any]] = {}
    for place in places:
        reason = schema.columns[place].unused_reason
        if reason and not schema.gets_empty_value(place):
            labels_by_reason.setdefault(reason, []).append(schema.labels[place])
    if labels_by_reason:
        parts = [f"{listing(labels, 100)} ({_WHY_UNFILLED[reason]})" for reason, labels in labels_by_reason.items()]
        warn(f"Holes were left in {'; '.join(parts)}.")
