"""Move the fills of a row as little as possible, so that it meets its linear relations.

This is the weighted least squares adjustment of Pannekoek and Zhang (2015). With s_j the expected error of column j,

    minimise sum_j ((x_j - fill_j) / s_j)^2 over the free cells, subject to the relations and the bounds.

1. Solve that for all rows at once, by Hildreth's (1957) coordinate ascent on the dual. A row that is slow to converge
   is solved by itself, through non-negative least squares.
2. Round the free cells one by one, each within the range that those before it leave. So the relations hold after
   rounding, and the last free cell of an equality is the remainder.
3. Give any row for which that fails to a mixed-integer solver.
"""

from dataclasses import replace

import numpy as np
import scipy

from .propagation import AllowedRanges, Domain, RowProblems, allowed_ranges

# The effort that is spent. Guards, not tuned.
_MAX_ITERATIONS = 60
_CONVERGED = 1e-7  # the greatest move in an iteration, in expected errors
_INNER_MARGIN = 1e-4  # inside every inequality, in expected errors, for a second attempt
_ROUNDING_ERROR = 1e-12
_ROUNDING_OFFSETS = (0, 1, -1, 2, -2, 3, -3)  # the steps from the nearest value that are tried in turn
_SOLVER_GAP = 1e-5  # by which the solver's answer keeps a strict inequality, relative to its largest coefficient


def adjust(
    problems: RowProblems, tiers: list[list[Domain]], sds: np.ndarray, drawn: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the adjusted values, and a mask of the rows that cannot meet all their relations.

    `tiers` has the variables' domains, from those that are preferred to those that cannot be given up. A row takes the
    first that it can. A row that can take none meets as many relations as it can, the earlier ones first. If the
    values are `drawn`, they are put inside the boundary and not on it.
    """
    values, is_solved = _adjust_in_tiers(problems, tiers, sds, drawn)
    rows = np.flatnonzero(~is_solved)
    if len(rows) and len(problems.relations) > 1:
        partial = problems.take(rows)
        partial.applies[:] = False
        for index, applies in enumerate(problems.applies[:, rows]):
            partial.applies[index] = applies
            adjusted, is_possible = _adjust_in_tiers(partial.take(applies), tiers, sds, drawn)
            partial.applies[index, applies] = is_possible
            values[:, rows[applies][is_possible]] = adjusted[:, is_possible]
    return values, ~is_solved


def _adjust_in_tiers(
    problems: RowProblems, tiers: list[list[Domain]], sds: np.ndarray, drawn: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the adjusted values, and a mask of the rows that are solved. The others keep their values."""
    values = problems.values.copy()
    is_solved = np.zeros(len(problems), dtype=bool)
    for domains in tiers:
        rows = np.flatnonzero(~is_solved)
        if not len(rows):
            break
        ranges = allowed_ranges(problems.take(rows), domains)
        rows = rows[ranges.feasible]
        ranges = AllowedRanges(*(part[..., ranges.feasible] for part in ranges))
        remaining = problems.take(rows)
        start = _projected(remaining, ranges, sds)
        if drawn:
            start = _projected(replace(remaining, values=_reflected(remaining.values, start, sds)), ranges, sds)
        adjusted, is_met = _rounded(replace(remaining, values=start), domains, sds)

        # Where several relations meet, the least error in one cell can leave the others no value. So go further in.
        failed = np.flatnonzero(~is_met)
        for row in failed.tolist():
            if (nearest := _least_distance(remaining, ranges, sds, row, _INNER_MARGIN)) is not None:
                start[:, row] = nearest
        adjusted[:, failed], is_met[failed] = _rounded(replace(remaining, values=start).take(failed), domains, sds)

        if domains is tiers[-1]:
            failed = np.flatnonzero(~is_met)
            for row in failed.tolist():
                if (solution := solve_exactly(remaining.take(np.array([row])), domains, sds)) is not None:
                    start[:, [row]] = solution
            adjusted[:, failed], is_met[failed] = _rounded(replace(remaining, values=start).take(failed), domains, sds)
        values[:, rows[is_met]] = adjusted[:, is_met]
        is_solved[rows[is_met]] = True
    return values, is_solved


def _projected(problems: RowProblems, ranges: AllowedRanges, sds: np.ndarray) -> np.ndarray:
    """Return the nearest values that meet the relations and lie in the ranges, without regard to steps.

    With multipliers m, the nearest point in the ranges is x = clip(fill - S A'm), where S holds the free cells'
    variances. Each relation in turn adds (a'x - b) / a'Sa to its multiplier, which for an inequality stays at least 0.
    """
    result = np.clip(problems.values, ranges.low, ranges.high)
    rows = np.flatnonzero(problems.free.sum(axis=0) > 1)  # the range of a sole free cell is all that binds it
    unclipped = problems.values[:, rows]
    variances = problems.free[:, rows] * sds[:, None] ** 2
    applies = problems.applies[:, rows]
    multipliers = np.zeros(applies.shape)
    low = ranges.low[:, rows]
    high = ranges.high[:, rows]
    for _ in range(_MAX_ITERATIONS):
        largest_move = np.zeros(len(rows))
        for index, relation in enumerate(problems.relations):
            variables = relation.variables
            directions = relation.coefficients[:, None] * variances[variables]
            variance = relation.coefficients @ directions
            cells = np.clip(unclipped[variables], low[variables], high[variables])
            excess = relation.coefficients @ cells - relation.bound
            change = np.divide(excess, variance, out=np.zeros(len(rows)), where=applies[index] & (variance > 0))
            if relation.sense != "==":
                change = np.maximum(change, -multipliers[index])
            multipliers[index] += change
            unclipped[variables] -= change * directions
            largest_move = np.maximum(largest_move, np.abs(change) * np.sqrt(variance))
        result[:, rows] = np.clip(unclipped, low, high)
        is_moving = largest_move > _CONVERGED
        if not is_moving.any():
            return result
        rows = rows[is_moving]
        unclipped = unclipped[:, is_moving]
        variances = variances[:, is_moving]
        applies = applies[:, is_moving]
        multipliers = multipliers[:, is_moving]
        low = low[:, is_moving]
        high = high[:, is_moving]
    for row in rows.tolist():
        if (nearest := _least_distance(problems, ranges, sds, row)) is not None:
            result[:, row] = nearest
    return result


def _least_distance(
    problems: RowProblems, ranges: AllowedRanges, sds: np.ndarray, row: int, margin: float = 0.0
) -> np.ndarray | None:
    """Return the exact projection of one row, or None if there seems to be none (Lawson and Hanson, 1974, chapter 23).

    The moves u, in expected errors, minimise |u| subject to G u >= h. If r is the residual of the non-negative least
    squares fit of (0, ..., 0, 1) on the columns (G_i, h_i), then u = -r[:-1] / r[-1].
    Each inequality is kept by `margin`.
    """
    fills = problems.values[:, row]
    units = sds * problems.free[:, row]
    moves = np.diag(units)
    normals = [*moves, *-moves]
    shortfalls = [*(ranges.low[:, row] - fills), *(fills - ranges.high[:, row])]
    margins = list(np.tile(margin * (ranges.high[:, row] - ranges.low[:, row] > 4 * margin * sds), 2))
    for relation, applies in zip(problems.relations, problems.applies[:, row], strict=True):
        if applies:
            for sign in (1, -1) if relation.sense == "==" else (1,):
                normals.append(-sign * relation.coefficients @ moves[relation.variables])
                shortfalls.append(-sign * float(relation.slack(fills[:, None])[0]))
                margins.append(0.0 if relation.sense == "==" else margin)
    system = np.column_stack([normals, shortfalls])
    lengths = np.linalg.norm(normals, axis=1)
    binds = (lengths > 0) & np.isfinite(shortfalls)
    system = (system[binds] / lengths[binds, None]).T
    system[-1] += np.array(margins)[binds] - _ROUNDING_ERROR  # which must not set an equality's halves at odds
    target = np.eye(len(system))[-1]
    try:
        residual = system @ scipy.optimize.nnls(system, target)[0] - target
    except (RuntimeError, np.linalg.LinAlgError):
        return None
    return fills - units * residual[:-1] / residual[-1] if residual[-1] < -_ROUNDING_ERROR else None


def _reflected(drawn: np.ndarray, projected: np.ndarray, sds: np.ndarray) -> np.ndarray:
    """Return draws that lay t expected errors outside the boundary, put min(t, 1 / t) inside it.

    This is our heuristic for a draw that cannot be made again. Reflection is exact for a normal that is centred on the
    boundary. One that is centred t outside it lies, when truncated, about 1 / t inside.
    """
    moves = projected - drawn
    squared_distances = ((moves / sds[:, None]) ** 2).sum(axis=0)
    return projected + moves / np.maximum(squared_distances, 1)


def _rounded(problems: RowProblems, domains: list[Domain], sds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fix the free cells in turn, coarse and certain ones first. Return the values, and a mask of the solved rows."""
    settled = replace(problems, values=problems.values.copy(), free=problems.free.copy())
    order = np.lexsort((sds, [-domain.step / sd for domain, sd in zip(domains, sds, strict=True)]))
    for variable in order:
        rows = np.flatnonzero(settled.free[variable])
        if not len(rows):
            continue
        domain = domains[variable]
        ranges = allowed_ranges(settled.take(rows), domains)
        low = ranges.low[variable]
        high = ranges.high[variable]
        nearest = domain.nearest(settled.values[variable, rows], low, high)
        settled.values[variable, rows] = nearest
        settled.free[variable, rows] = False
        if domain.step:  # the nearest step may leave the other cells none, as in 2 a + 3 b == 17
            stuck = np.flatnonzero(settled.free[:, rows].any(axis=0) & ranges.feasible)
            for offset in _ROUNDING_OFFSETS:
                tried = domain.nearest(nearest[stuck] + offset * domain.step, low[stuck], high[stuck])
                settled.values[variable, rows[stuck]] = tried
                stuck = stuck[~allowed_ranges(settled.take(rows[stuck]), domains).feasible]
                if not len(stuck):
                    break
    return settled.values, settled.are_met()


def solve_exactly(problem: RowProblems, domains: list[Domain], sds: np.ndarray) -> np.ndarray | None:
    """Return the values of one row that move least in absolute terms and meet its relations, or None if none do.

    The unknowns are each free cell's move u from its nearest step, in steps or else in expected errors, and t >= |u|.
    """
    free = np.flatnonzero(problem.free[:, 0])
    start = problem.values.copy()
    for variable in free:
        if domains[variable].step:
            start[variable] = domains[variable].round_down(start[variable])
    steps = np.array([domains[variable].step for variable in free])
    units = np.where(steps > 0, steps, sds[free])

    identity = np.eye(len(free))
    constraints = [scipy.optimize.LinearConstraint(np.block([[identity, identity], [-identity, identity]]), 0, np.inf)]
    for relation, applies in zip(problem.relations, problem.applies[:, 0], strict=True):
        coefficients = np.zeros(len(start))
        coefficients[relation.variables] = relation.coefficients
        coefficients = coefficients[free] * units
        size = np.abs(coefficients).max(initial=0)
        if applies and size:
            upper = relation.slack(start)[0] / size - (_SOLVER_GAP if relation.sense == "<" else 0)
            lower = upper if relation.sense == "==" else -np.inf
            constraints.append(
                scipy.optimize.LinearConstraint(np.append(coefficients / size, np.zeros(len(free))), lower, upper)
            )

    ends = np.array([(domains[variable].low, domains[variable].high) for variable in free]).T
    least, greatest = (ends - start[free, 0]) / units
    costs = units / sds[free]
    result = scipy.optimize.milp(
        np.append(np.zeros(len(free)), costs / costs.max()),
        constraints=constraints,
        integrality=np.append(steps > 0, np.zeros(len(free))),
        bounds=scipy.optimize.Bounds(
            np.append(least, np.zeros(len(free))), np.append(greatest, np.full(len(free), np.inf))
        ),
        options={"node_limit": 1000},
    )
    if result.x is None:
        return None
    start[free, 0] += result.x[: len(free)] * units
    return start
