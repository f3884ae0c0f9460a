"""`censored`: the steps before and after Algorithm 1, which sees those columns as complete."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..diagnostics.excerpt import Excerpt
from ..diagnostics.summary import ColumnSummary, Patterns
from ..fitting.censored.errors import censored_errors
from ..fitting.censored.model import CensoredColumns, CensoredImputationModel
from ..fitting.censored.predictors import without_flags
from ..fitting.censored.regression import CensoredTask
from ..fitting.censored.response import CensoredResponse
from ..fitting.censored.truncated import TruncatedDistributions
from ..numerics.matrix import Matrix
from ..numerics.subsampling import subsample
from ..table import dtypes
from ..table.codec import TableCodec
from ..table.schema import Schema
from ..weights.split import MissingnessSplit
from .fit import Fit

_SAMPLE_ROWS = 2000  # for the sign of a column, and for its expected errors. It bounds the time
_MAX_LIMIT = 1000  # in SDs from the mean of the observed values. A guard, not tuned
_MIN_REPEATS = 5  # observed values that only repeat their group's, from which a column is time-invariant. A heuristic


def censored_tasks(
    codec: TableCodec, table: Matrix, row_weights: np.ndarray | None, predictors: Mapping[Any, Any] | None
) -> dict[int, CensoredTask]:
    """Return, by column, what each censored column's regression is to learn from in this table."""
    schema = codec.schema
    if not schema.censored:
        return {}
    frame = codec.rule_frame(codec.frame)
    zeros = np.array([kind.zero() for kind in schema.modelled.values()])
    allowed = schema.predictor_sets(predictors)
    tasks = {}
    for column, censoring in schema.by_column(schema.censored).items():
        place, kind = censoring.place, schema.numeric[censoring.place]
        limits = censoring.limits(frame) / kind.scale - kind.centre / kind.scale
        step = 1 / kind.scale if censoring.is_whole else 0.0
        response = CensoredResponse.of(table, column, kind.zero(), step, limits)

        weights = np.ones(len(table)) if row_weights is None else row_weights
        weights = weights * (table.observed(column) | table.holes[:, column]) * response.off_spikes(table)
        _refuse_unlearnable(table, column, weights, censoring.label)

        # What is computed from the column, or asked only because of it, would hand it its own value back.
        left_out = {place, *schema.rules.descendants(place), *censoring.outcome_limits(frame)}
        columns = np.setdiff1d(
            allowed.get(column, np.arange(len(zeros))), list(schema.by_column(dict.fromkeys(left_out)))
        )
        task = CensoredTask(response, without_flags(table, column, columns), weights, zeros)
        rows, weights = task.training_rows(_SAMPLE_ROWS, seed=0)
        tasks[column] = task._replace(response=response.with_floor(response.intervals(table.take(rows)), weights))
    return tasks


def learn_censored(
    codec: TableCodec, table: Matrix, row_weights: np.ndarray | None, predictors: Mapping[Any, Any] | None, seed: int
) -> CensoredColumns | None:
    """Return the models of the censored columns, or None if there are none."""
    tasks = censored_tasks(codec, table, row_weights, predictors)
    for column, task in tasks.items():
        # Where a column may not apply, a hole may not be censored. The observed cells of such rows go with them.
        is_settled = np.ones(len(table), dtype=bool)
        for parent in codec.schema.rules.parents(codec.schema.place_of[column]):
            is_settled &= ~dtypes.holes(codec.series(parent))
        if (task.weights * is_settled)[table.observed(column)].any():
            tasks[column] = task._replace(weights=task.weights * is_settled)
    return CensoredColumns.of(table, tasks, seed) if tasks else None


def add_to_fit(
    fit: Fit, censored: CensoredColumns, table: Matrix, row_weights: np.ndarray | None, strategy: str
) -> None:
    """Put the censored columns' models in front of the fit's, fill those columns in place, and summarise them."""
    fit.model = CensoredImputationModel(censored, fit.model)
    for column, distributions in censored.distributions(table).items():
        fills = distributions.quantiles(0.5) if strategy == "median" else distributions.means()
        table.values[table.holes[:, column], column] = fills
        if table.n_missing(column):
            fit.summaries[column] = _summary(fit, table, distributions, row_weights, strategy)
    fit.summaries = dict(sorted(fit.summaries.items()))
    fit.patterns = Patterns.of(table, list(fit.summaries))


def refuse_outcome(outcomes: list[int], family: str, schema: Schema, table: Matrix) -> None:
    """Raise if an analysis has a censored outcome that a Tobit regression does not suit."""
    for column in outcomes:
        if family != "gaussian" and column in table.ranges and table.n_missing(column):
            raise ValueError(
                f"The outcome {schema.names[column]!r} is censored, so its draws are normal or lognormal, which does "
                f"not suit family={family!r}. Leave formula and family out, or analyse the ranges themselves."
            )


def _summary(
    fit: Fit, table: Matrix, distributions: TruncatedDistributions, row_weights: np.ndarray | None, strategy: str
) -> ColumnSummary:
    column = distributions.response.column
    split = MissingnessSplit(table, column, np.empty(0, dtype=int), 0, row_weights)
    summary = ColumnSummary.before_fit(split)
    summary.findings = [f"censored: taken to be {distributions.scale.name} in its range, and the errors rest on that"]
    summary.is_drawn = strategy == "sample"
    summary.record_values(split)

    holes = np.flatnonzero(table.holes[:, column])
    weights = np.ones(len(holes)) if row_weights is None else row_weights[holes]
    weights = weights * ~np.isin(holes, table.outliers.get(column, []))
    if weights.any():
        sample = subsample(np.flatnonzero(weights), _SAMPLE_ROWS, split.rng(0))
        observed = table.values[split.usable, column]
        errors = censored_errors(distributions.take(sample), weights[sample], observed, strategy)
        unit = fit.schema.unit(column)
        summary.error, summary.baseline_error, summary.mae, summary.baseline_mae = (error * unit for error in errors)
    summary.excerpt = Excerpt.of(
        table, column, lambda rows: distributions.take(np.searchsorted(holes, rows)).interval(0.9)
    )
    return summary


def _refuse_unlearnable(table: Matrix, column: int, weights: np.ndarray, label: Any) -> None:
    rows = np.flatnonzero(table.observed(column) & (weights > 0))
    values = table.values[rows, column]
    if len(np.unique(values)) < 2:
        raise ValueError(
            f"Column {label!r} is censored, and has under two different observed values to learn from. "
            "Pass more rows, or fill it with a constant."
        )
    low, high = table.ranges[column].T
    if (low > _MAX_LIMIT).any() or (high < -_MAX_LIMIT).any():
        raise ValueError(f"censored for {label!r} has a limit very far from all observed values. Check its units.")
    timeline = table.timeline
    if timeline is None:
        return
    if timeline.column == column:
        raise ValueError(f"Column {label!r} is both censored and the time. Take it out of one of them.")
    groups = timeline.groups[timeline.positions[rows]]
    n_groups = len(np.unique(groups))
    if len(rows) - n_groups >= _MIN_REPEATS and len(np.unique([groups, values], axis=1).T) == n_groups:
        raise ValueError(
            f"Column {label!r} is censored and constant within each group, which cannot be modelled row by row. "
            "Fill it in a table with one row for each group, and merge that in."
        )
