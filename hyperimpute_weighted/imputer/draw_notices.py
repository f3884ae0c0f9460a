"""The warnings of multiple imputation: about the table that is drawn for, and about the draws."""

from collections.abc import Iterable

import numpy as np

from ..numerics.matrix import Matrix
from ..sampling.conditional.screening import scaled_correlations
from ..sampling.problem import GibbsProblem
from ..sampling.result import SamplerResult
from ..sampling.varying_slopes import varying_slopes
from ..table.frames import listing
from ..table.schema import Schema
from .fit import Fit
from .notices import warn

# When X is plainly not the table at `fit`. These are heuristics.
_MAX_ROW_CHANGE = 0.1  # as a share of the rows at fit
_MAX_MEAN_SHIFT = 0.25  # of a number's observed mean, in SDs at fit,
_MIN_SHIFT_ERRORS = 4  # and in standard errors
_MAX_NEW_LEVEL_SHARE = 0.1

_SAME_CORRELATION = 0.85  # with the log weights, from which a column stands for them. A heuristic


def warn_if_not_the_fitted_table(fit: Fit, table: Matrix) -> None:
    """Warn that the draws learn from X, if the user seems to expect them to learn from the table at `fit`."""
    if difference := _difference_from_fit(fit, table):
        warn(
            f"X is not the table that fit was given: {difference}. The draws refit every model on X, so they do not "
            "follow that table. To impute a trial as if from its control arm, fit on all arms and pass reference. To "
            "draw from the models as fitted, for prediction, pass refit=False. Otherwise, fit on X."
        )


def _difference_from_fit(fit: Fit, table: Matrix) -> str | None:
    n_rows = fit.patterns.n_rows
    if abs(len(table) - n_rows) > _MAX_ROW_CHANGE * n_rows:
        return f"it has {len(table):,} rows, and that had {n_rows:,}"
    for column, label in enumerate(fit.schema.names):
        values, kind = table.values[table.observed(column), column], fit.schema.kind_of(column)
        if kind.is_nominal and (values == -1).mean() > _MAX_NEW_LEVEL_SHARE:
            return f"{label!r} has new levels"
        is_number = not kind.is_nominal and column not in table.outliers  # `fit` standardised it to a mean of 0
        if is_number and abs(values.mean()) > max(_MAX_MEAN_SHIFT, _MIN_SHIFT_ERRORS / np.sqrt(len(values))):
            return f"the mean of {label!r} has moved"
    return None


def warn_of_varying_slopes(problem: GibbsProblem) -> None:
    """Warn if a slope clearly differs between groups, and the draws will not keep that."""
    if varying := varying_slopes(problem):
        response, predictor, grouping = problem.names[varying[0]], problem.names[varying[1]], varying[2]
        warn(
            f"The slope between {response!r} and {predictor!r} clearly varies between the groups of {grouping!r}. The "
            "draws give each group only a random intercept, so they even out the slopes, and intervals will be too "
            f"narrow. Pass a formula with a random slope, as in 'y ~ x + (1 + x | {grouping})'."
        )


def warn_of_trees_in_groups(problem: GibbsProblem) -> None:
    """Warn if `models` asks for trees where the draws would otherwise have random effects."""
    names = [problem.names[column] for column, model in problem.models.items() if model == "trees"]
    if names and problem.clusters and problem.clusters.has_random_effects and problem.visits is None:
        warn(
            f"Trees have no random effects, so the draws of {listing(names)} ignore the groups and times. Choose "
            "'pmm' in models."
        )


def warn_of_informative_weights(problem: GibbsProblem, method: str) -> None:
    """Warn if the row weights predict who responds, and donors will not see them, since no column holds them."""
    table, log_weights = problem.table, problem.weight_features
    if not log_weights.size:
        return
    if (scaled_correlations(table.design(), log_weights[:, 0]) > _SAME_CORRELATION * len(table)).any():
        return
    z_scores = scaled_correlations(table.holes.astype(float), log_weights[:, 0]) / np.sqrt(len(table))
    if names := [problem.names[column] for column in np.flatnonzero(z_scores > _MIN_SHIFT_ERRORS)]:
        warn(
            f"The rows that lack {listing(names)} differ in sample_weight from the others. method={method!r} does not "
            "predict from the weights, so a weighted estimate may be biased. Leave method out, or put the weights in "
            "the table too."
        )


def warn_of_draws(schema: Schema, result: SamplerResult) -> None:
    """Warn of the columns whose chains did not mix, that overlap poorly, or whose weights were tempered."""
    if result.unmixed_columns:
        from sklearn.exceptions import ConvergenceWarning

        warn(
            f"The chains have not mixed in {_listed(schema, result.unmixed_columns)}: the draws still depend on where "
            "they started, so intervals may be too narrow. See plot(column), and pass more sweeps. It often helps to "
            "exclude a near copy of another column.",
            ConvergenceWarning,
        )
    if result.poor_overlap_columns:
        warn(
            f"Few observed rows resemble the missing ones in {_listed(schema, result.poor_overlap_columns)}, so the "
            "draws are extrapolated. Intervals that involve these columns rest on the model being right."
        )
    if result.tempered_columns:
        warn(
            f"Full weights would leave too few effective rows in {_listed(schema, result.tempered_columns)}, so they "
            "were tempered. Intervals that involve these columns rest more on the model being right."
        )


def warn_of_held_back(schema: Schema, columns: Iterable[int]) -> None:
    """Warn of the columns in which `delta` took draws past a limit, if there are any."""
    if labels := _listed(schema, columns):
        warn(
            f"delta took some draws of {labels} past a limit, where they stop. Pass bounds=None to lift it, unless it "
            "is one of the constraints."
        )


def _listed(schema: Schema, columns: Iterable[int]) -> str:
    return listing(list(schema.shown(columns).values()))
