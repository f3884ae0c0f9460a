"""What the user is warned of."""

import inspect
import warnings
from typing import Any

from sklearn.exceptions import ConvergenceWarning

from ..numerics.matrix import Matrix
from ..table import clues
from ..table.codec import TableCodec
from ..table.columns import UnusedColumn
from ..table.frames import Labels, listing
from ..table.schema import Schema
from .fit import Fit

_WHY_OPEN = {
    "empty": "no observed value; set empty_value to fill",
    "text": "free text; list in categorical to fill",
    "compound": "lists, records or the like; convert to strings to fill",
    "in groups": "a row's group is not guessed",
}


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """At the user's own call: past our frames, and the wrapper that scikit-learn puts around `transform`."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("hyperimpute_weighted.", "sklearn.utils.")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_of_table(codec: TableCodec, categorical: Any) -> None:
    """Of the table at `fit`."""
    schema = codec.schema
    declared = Labels(schema.labels).many(categorical, "categorical")
    for label, words in clues.numbers_as_text(schema, codec.frame, declared).items():
        if words:
            warn(
                f"Column {label!r} holds numbers beside {listing(words)}, so it was not read as numbers. "
                f"Pass missing_values={words!r} if that means a hole, or list the column in categorical."
            )
        else:
            warn(f"Column {label!r} holds numbers as strings, and was not used. Convert it with pandas.to_numeric.")
    _warn_of_undefined(codec)
    for place in schema.rules.misfits:
        warn(
            f"{schema.rules.formulas[place].what} does not give that column's observed values. "
            "Its holes were computed from it all the same. Check the formula and the units."
        )


def warn_of_batch(codec: TableCodec, table: Matrix) -> None:
    """Of a table that a fitted imputer is given."""
    warn_of_open_holes(codec.schema, codec.left_open())
    _warn_of_undefined(codec)
    if labels := clues.unmatched(codec.schema, codec.frame, codec.places, table):
        warn(f"No value in {listing(labels)} matches a level seen at fit, so none informs a fill. Check the spelling.")


def _warn_of_undefined(codec: TableCodec) -> None:
    if labels := [codec.schema.labels[place] for place in codec.undefined]:
        warn(f"The formula has no value in some rows of {listing(labels)}, as after a division by 0. Those holes stay.")


def warn_of_fit(fit: Fit, unsettled: bool) -> None:
    warn_of_open_holes(fit.schema, fit.left_open)
    if apart := [fit.schema.names[c] for c, summary in fit.summaries.items() if "no overlap" in summary.findings]:
        warn(
            f"Poor overlap in {listing(apart)}: almost no observed row resembles the missing ones, "
            "so the fills are extrapolated. See diagnostics()."
        )
    if failures := sorted({text for texts in fit.trace.get("failures", {}).values() for text in texts}):
        warn(f"The search went on without candidates that failed: {listing(failures, 3)}.")
    if unsettled:
        moved = f"The fills still moved by {fit.changes[-1]:.2g} standard deviations in sweep {len(fit.changes)}."
        warn(f"{moved} Raise max_iter or tol.", ConvergenceWarning)


def warn_of_open_holes(schema: Schema, shares: dict[int, float]) -> None:
    groups: dict[str, list[Any]] = {}
    for place in shares:
        if isinstance(column := schema.columns[place], UnusedColumn) and not schema.fills_in(column):
            groups.setdefault(_WHY_OPEN[column.reason], []).append(schema.labels[place])
    if groups:
        found = "; ".join(f"{listing(labels, 100)} ({reason})" for reason, labels in groups.items())
        warn(f"Holes were left in {found}.")


def warn_of_tempered_draws(labels: list[Any]) -> None:
    if labels:
        warn(
            f"Full weights would leave too few effective rows in {listing(labels)}, so they were tempered. "
            "Intervals that involve these columns rest more on the model being right."
        )


def warn_of_draws(unmixed: list[Any], apart: list[Any], held: list[Any]) -> None:
    if unmixed:
        warn(
            f"The chains have not mixed in {listing(unmixed)}: the draws still depend on where they started, so "
            "intervals may be too narrow. See plot(column). It often helps to exclude a near copy of another column.",
            ConvergenceWarning,
        )
    if apart:
        warn(
            f"Few observed rows resemble the missing ones in {listing(apart)}, so the draws are extrapolated. "
            "Intervals that involve these columns rest on the model being right."
        )
    if held:
        warn(f"delta took some draws of {listing(held)} past a limit, where they stop. Pass bounds=None to lift it.")
