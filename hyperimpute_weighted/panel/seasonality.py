"""Harmonic regression with autocorrelated errors: the part of a column that depends on the time alone.

    m(t) = centre + g(t) + sum_k (a_k cos(2 pi f_k t) + b_k sin(2 pi f_k t))

The waves are seasonal cycles (Bloomfield, 2000). g is a linear spline, a trend that the series of a panel share. The
fit has these steps.

1. Average the values of a group that have the same time.
2. Centre each group and take quasi-differences, y_t - rho y_(t-1) (Cochrane and Orcutt, 1949). That leaves the errors
   nearly independent, so a slow drift does not pass for a cycle.
3. Propose frequencies f_k (see `periodogram`), and add their waves to the regression by forward selection.
4. If any wave was added, estimate rho again from the residuals, and repeat the selection.
"""

from dataclasses import dataclass

import numpy as np

from ..state import saved
from .periodogram import candidate_waves

# The size of the model. These are heuristics.
_PAIRS_PER_TERM = 40  # successive pairs of values that each candidate wave, and each knot, requires
_MIN_SERIES_FOR_SPLINE = 5
_MIN_KNOTS, _MAX_KNOTS = 2, 40

# The chi-square, on two degrees of freedom, at which a wave is added. These are heuristics.
_FIRST_WAVE_THRESHOLD = 20.0  # for the first wave of a cycle
_FURTHER_WAVE_THRESHOLD = 6.0  # for its other harmonics

# Guards, not tuned.
_RIDGE = 1e-4  # times the mean diagonal of X'X
_INFORMATION_JITTER = 1e-9
_MIN_SQUARES = 1e-12
_TINY = 1e-300


@saved("profile", knot_values="course", amplitudes="waves")
@dataclass
class SeasonalTrend:
    """The fitted function m(t) of the time on the local clock."""

    centre: float
    knots: np.ndarray  # the times at which the spline bends
    knot_values: np.ndarray  # g at the knots. It is flat beyond them
    frequencies: np.ndarray  # f_k, in cycles per unit of time
    amplitudes: np.ndarray  # the complex numbers a_k - i b_k

    @classmethod
    def constant(cls, centre: float) -> "SeasonalTrend":
        return cls(centre, knots=np.empty(0), knot_values=np.empty(0), frequencies=np.empty(0), amplitudes=np.empty(0))

    @classmethod
    def fit(cls, values: np.ndarray, clock: np.ndarray, groups: np.ndarray, in_seconds: bool) -> "SeasonalTrend":
        """Fit values that are sorted by group and then by time. Only a clock `in_seconds` has calendar cycles."""
        centre = float(values.sum() / max(len(values), 1))
        values, clock, groups = _average_tied_times(values, clock, groups)
        earlier = np.flatnonzero((groups[1:] == groups[:-1]) & (clock[1:] > clock[:-1]))  # of each successive pair
        max_terms = len(earlier) // _PAIRS_PER_TERM
        if max_terms == 0:
            return cls.constant(centre)

        differencer = _QuasiDifferencer(groups, earlier)
        rho = differencer.autocorrelation(values)
        innovations = differencer(values, rho)

        step = float(np.median(clock[earlier + 1] - clock[earlier]))
        frequencies, cycles = candidate_waves(clock[earlier + 1], innovations, step, in_seconds, limit=max_terms)
        knots = _spline_knots(clock, differencer.group_sizes, max_terms)
        if len(knots) == 0 and len(frequencies) == 0:
            return cls.constant(centre)

        basis = _basis(clock, frequencies, knots)
        coef, selected = _select_waves(differencer(basis, rho), innovations, cycles)
        if selected:  # a strong cycle distorts the autocorrelation of the errors
            rho = differencer.autocorrelation(values - basis @ coef)
            coef, selected = _select_waves(differencer(basis, rho), differencer(values, rho), cycles)

        cosines, sines, knot_values = np.split(coef, [len(frequencies), 2 * len(frequencies)])
        if len(knots):
            centred = knot_values - np.interp(clock, knots, knot_values).mean()
            knots, knot_values = _extrapolated(knots, centred)
        return cls(centre, knots, knot_values, frequencies[selected], cosines[selected] - 1j * sines[selected])

    def __call__(self, clock: np.ndarray) -> np.ndarray:
        """Return m(t) at these times, and the centre where the time is NaN."""
        total = np.interp(clock, self.knots, self.knot_values) if len(self.knots) else np.zeros(len(clock))
        for frequency, amplitude in zip(self.frequencies, self.amplitudes, strict=True):
            turns = clock * frequency + np.angle(amplitude) / (2 * np.pi)
            angles = 2 * np.pi * (turns - np.rint(turns))  # without the whole turns, single precision is enough
            total += abs(amplitude) * np.cos(angles.astype(np.float32))
        return self.centre + np.where(np.isnan(clock), 0.0, total)


class _QuasiDifferencer:
    """The Cochrane-Orcutt transformation within groups, each of which has an intercept of its own."""

    def __init__(self, groups: np.ndarray, earlier: np.ndarray) -> None:
        """`earlier` has the index of the first value of each successive pair within a group."""
        self._earlier = earlier
        _, self._group_starts, self._group_of_value, self.group_sizes = np.unique(
            groups, return_index=True, return_inverse=True, return_counts=True
        )

    def __call__(self, values: np.ndarray, rho: float) -> np.ndarray:
        """Return x_t - rho x_(t-1) for each pair, where x is a vector or a design minus its group means."""
        group_means = (np.add.reduceat(values, self._group_starts).T / self.group_sizes).T
        centred = values - (group_means[self._group_of_value] if len(group_means) > 1 else group_means)
        return (centred[1:] - rho * centred[:-1]).take(self._earlier, axis=0)

    def autocorrelation(self, values: np.ndarray) -> float:
        """Estimate rho as max(1 - d / 2, 0), from the Durbin-Watson ratio d = mean (x_t - x_(t-1))^2 / mean x_t^2."""
        mean_squared_change = np.mean(self(values, rho=1) ** 2)
        variance = np.mean(self(values, rho=0) ** 2)
        return max(1 - mean_squared_change / (2 * variance + _TINY), 0)


def _average_tied_times(
    values: np.ndarray, clock: np.ndarray, groups: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the three arrays with one entry for each time in each group. Its value is the mean at that time."""
    is_new_group = np.diff(groups, prepend=-1) != 0
    is_new_time = np.diff(clock, prepend=np.nan) != 0
    starts = np.flatnonzero(is_new_group | is_new_time)
    if len(starts) == len(values):
        return values, clock, groups
    means = np.add.reduceat(values, starts) / np.diff(starts, append=len(values))
    return means, clock[starts], groups[starts]


def _spline_knots(clock: np.ndarray, group_sizes: np.ndarray, max_terms: int) -> np.ndarray:
    """Return knots at evenly spaced quantiles of the times, or none if too few series share the trend."""
    if np.count_nonzero(group_sizes > 1) < _MIN_SERIES_FOR_SPLINE:
        return np.empty(0)
    n_knots = int(np.clip(max_terms, _MIN_KNOTS, _MAX_KNOTS))
    return np.unique(np.quantile(clock, np.linspace(0, 1, n_knots)))


def _basis(clock: np.ndarray, frequencies: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Return the design, times x terms: all the cosines, all the sines, and a hat function for each knot."""
    angles = 2 * np.pi * (clock[:, None] * frequencies % 1).astype(np.float32)
    hats = [np.interp(clock, knots, unit_vector) for unit_vector in np.eye(len(knots))]
    return np.column_stack([np.cos(angles), np.sin(angles), *hats]).astype(float)


def _extrapolated(knots: np.ndarray, knot_values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Add a knot, so that the mean slope of the spline's second half goes on for as long again. It is a heuristic."""
    half_span = np.ptp(knots) / 2
    midway_value = np.interp(knots[-1] - half_span, knots, knot_values)
    return np.append(knots, knots[-1] + half_span), np.append(knot_values, 2 * knot_values[-1] - midway_value)


def _select_waves(design: np.ndarray, response: np.ndarray, cycles: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """Select waves by forward selection. Return all coefficients, 0 for unused terms, and the selected waves.

    The design has the columns of `_basis`, and the spline is always in the model. Each round adds the wave with the
    largest score statistic (Rao, 1948) among those that pass their threshold:

        chi2 = s' I^-1 s / sigma^2,  s = W'(y - X beta),  I = W'W - W'X (X'X)^-1 X'W

    W has the wave's cosine and sine, and X the terms in the model. If they were tested all at once, waves would hide
    each other wherever some hours or days are never observed.
    """
    n_waves = len(cycles)
    n_terms = design.shape[1]
    wave_terms = np.arange(2 * n_waves).reshape(2, -1).T  # waves x 2: the columns of its cosine and its sine
    spline_terms = np.arange(2 * n_waves, n_terms)
    gram = design.T @ design
    gram += np.eye(n_terms) * (_RIDGE * gram.diagonal().mean() + _MIN_SQUARES)
    products = design.T @ response

    selected: list[int] = []
    while True:
        used = np.append(wave_terms[selected], spline_terms)
        # One solve regresses every term, and the response, on the terms in the model.
        solved = np.linalg.solve(gram[np.ix_(used, used)], np.column_stack([gram[used], products[used]]))
        coef = np.zeros(n_terms)
        coef[used] = solved[:, -1]
        residual_squares = max(response @ response - products @ coef, _MIN_SQUARES)
        residual_variance = residual_squares / max(len(response) - len(used), 1)

        partial_gram = gram - gram[:, used] @ solved[:, :-1]
        information = partial_gram[wave_terms[..., None], wave_terms[:, None]] + _INFORMATION_JITTER * np.eye(2)
        scores = (products - gram @ coef)[wave_terms]
        steps = np.linalg.solve(information, scores[..., None])[..., 0]
        chi_squares = np.einsum("ij,ij->i", scores, steps) / residual_variance

        thresholds = np.where(np.isin(cycles, cycles[selected]), _FURTHER_WAVE_THRESHOLD, _FIRST_WAVE_THRESHOLD)
        chi_squares[chi_squares < thresholds] = 0
        chi_squares[selected] = 0
        if not chi_squares.any():
            return coef, selected
        selected.append(int(chi_squares.argmax()))
