"""A check for slopes that differ between groups. Draws with only random intercepts would even them out.

It is a score test for a variance component (Lin, 1997), in a form that needs no model of the noise. Within the groups,
regress the normal scores of a column on its strongest predictors. For a predictor x and the residuals r, let u = x r.
If the slope is the same in all groups, the products u_i u_j of two rows of a group have mean 0. So with T their sum,

    z = T / sqrt(2 sum(u_i^2 u_j^2))        and the variance of the slopes is about  T / sum(x_i^2 x_j^2)
"""

import numpy as np
import scipy
from scipy.special import ndtri

from .conditional.screening import rank_by_correlation
from .problem import GibbsProblem

# When slopes clearly vary. These are heuristics.
_MIN_Z_SCORE = 5.0
_MIN_SHARE = 0.03  # of the residual variance, that the differences between the slopes explain
_MIN_GROUPS = 5

# Sizes that bound the time.
_MAX_RESPONSES = 10
_N_PREDICTORS = 8
_MAX_ROWS = 50_000

_TINY = 1e-12  # a guard, not tuned


def varying_slopes(problem: GibbsProblem) -> tuple[int, int, str] | None:
    """Return a column, its predictor and a grouping in which their slope clearly varies, unless the draws allow for it.

    Rows in time are not tested, since their noise is correlated in any case.
    """
    clusters, table = problem.clusters, problem.table
    if clusters is None or clusters.times is not None or problem.slope_terms:
        return None
    has_order = table.layout.levels <= 2
    has_order[problem.identifiers] = False
    incomplete = [column for column in problem.learners if has_order[column] and problem.has_many_holes(column)]
    responses = [column for column in problem.outcomes if has_order[column]] if problem.formula else incomplete
    rows = clusters.order[:_MAX_ROWS]
    for grouping in reversed(clusters.random_groupings):
        for response in responses[:_MAX_RESPONSES] if len(grouping.sizes) >= _MIN_GROUPS else []:
            candidates = np.setdiff1d(problem.covariates or problem.settings.predictors_of(response), [response])
            for predictor in _with_varying_slopes(
                problem, response, candidates[has_order[candidates]], rows, grouping.groups
            ):
                if response in incomplete or predictor in incomplete:
                    return response, predictor, grouping.name
    return None


def _with_varying_slopes(
    problem: GibbsProblem, response: int, predictors: np.ndarray, rows: np.ndarray, groups: np.ndarray
) -> list[int]:
    """Return those of the response's strongest predictors that fail the test, on the complete ones of these rows."""
    table = problem.table
    if not len(predictors):
        return []
    predictors = predictors[rank_by_correlation(table.values[rows][:, predictors], table.values[rows, response])]
    predictors = predictors[:_N_PREDICTORS]
    rows = rows[np.all([table.observed(column)[rows] for column in [response, *predictors]], axis=0)]
    _, starts, sizes = np.unique(groups[rows], return_index=True, return_counts=True)
    if (sizes > 2).sum() < _MIN_GROUPS:
        return []

    def within_groups(values: np.ndarray) -> np.ndarray:
        return values - (np.add.reduceat(values, starts) / sizes[:, None]).repeat(sizes, axis=0)

    def pair_sums(values: np.ndarray) -> np.ndarray:
        """Return for each column the sum of the products of all pairs of rows within the groups."""
        return (np.add.reduceat(values, starts) ** 2).sum(axis=0) - (values**2).sum(axis=0)

    scores = within_groups(ndtri(scipy.stats.rankdata(table.values[rows, response]) / (len(rows) + 1))[:, None])
    design = x = within_groups(table.values[rows][:, predictors])
    if problem.formula:  # its interactions may explain why slopes differ
        design = np.hstack([x, within_groups(np.nan_to_num(problem.formula.terms(table.values[rows], rows)))])
    residuals = scores - design @ np.linalg.lstsq(design, scores, rcond=None)[0]

    totals = pair_sums(x * residuals)
    z_scores = totals / np.sqrt(2 * np.maximum(pair_sums((x * residuals) ** 2), 0) + _TINY)
    shares = totals / (pair_sums(x**2) + _TINY) * x.var(axis=0) / (residuals.var() + _TINY)
    return predictors[(z_scores > _MIN_Z_SCORE) & (shares > _MIN_SHARE)].tolist()
