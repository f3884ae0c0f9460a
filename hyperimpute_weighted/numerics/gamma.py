"""Gamma regression with a log link, by Fisher scoring (McCullagh and Nelder, 1989, chapter 8).

It models a positive response y, such as the size of a residual, as E[y] = mu = exp(eta), with eta = a + x'b. The fit
minimises

    sum(w * (y / mu + eta)) + penalty / 2 * |b|^2.

A row's score for eta is y / mu - 1, and its expected information is 1 whatever the fit. So the information matrix is
X'WX throughout, and one eigendecomposition serves every step and every penalty.

Every design here is rows x terms, and its first term is the ones of the unpenalised intercept a.
"""

from typing import NamedTuple

import numpy as np

# Guards against a single outlying row, not tuned.
_MAX_SCORE = 8
_MAX_LEVERAGE = 0.5
_MAX_RATIO = 20  # of y to mu, in the loss that chooses the penalty

_LOSS_DECIMALS = 6  # so that rounding errors do not choose between penalties that fit equally well


class _PrincipalAxes(NamedTuple):
    """A design without its ones, centred and rotated so that its information matrix X'WX is diagonal."""

    centre: np.ndarray  # the weighted mean of each term
    rotation: np.ndarray  # terms x axes: the eigenvectors of X'WX
    information: np.ndarray  # the eigenvalues of X'WX
    design: np.ndarray  # rows x axes

    @classmethod
    def of(cls, design: np.ndarray, weights: np.ndarray) -> "_PrincipalAxes":
        """Return the axes of a design under weights whose mean is 1."""
        centre = weights @ design[:, 1:] / len(design)
        centred = design[:, 1:] - centre
        eigenvalues, rotation = np.linalg.eigh((centred.T * weights) @ centred)
        return cls(centre, rotation, np.maximum(eigenvalues, 0), centred @ rotation)

    def inverse_information(self, penalties: np.ndarray) -> np.ndarray:
        """Return the diagonal of (X'WX + penalty I)^-1, as axes x penalties."""
        return 1 / (self.information[:, None] + penalties)

    def from_axes(self, coef: np.ndarray) -> np.ndarray:
        """Return the coefficients on the design that give the same fit as an intercept and slopes on the axes."""
        slopes = self.rotation @ coef[1:]
        return np.append(coef[0] - self.centre @ slopes, slopes)


def fit_gamma(
    design: np.ndarray, response: np.ndarray, start: np.ndarray, scores: np.ndarray, *, n_steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """Take `n_steps` from `start`, at which the rows have these scores, with unit weights and no penalty.

    Return the coefficients, intercept first, and the rows' scores under them. The design must have full rank.
    """
    information = design.T @ design
    coef = start
    for _ in range(n_steps):
        coef = coef + np.linalg.solve(information, np.minimum(scores, _MAX_SCORE) @ design)
        scores = response * np.exp(-design @ coef) - 1
    return coef, scores


def fit_gamma_ridge(
    design: np.ndarray, response: np.ndarray, weights: np.ndarray, penalties: np.ndarray, *, n_steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """Fit a weighted ridge regression, with the one of `penalties` that has the least leave-one-out loss.

    Return its coefficients, intercept first, and each row's eta as it would be had the row been left out. The weights
    are scaled to a mean of 1, so a penalty counts in rows.
    """
    weights = weights / weights.mean()
    axes = _PrincipalAxes.of(design, weights)
    start = np.zeros(design.shape[1])
    start[0] = np.log(weights @ response / len(response))
    coefs = _fisher_scoring(axes, response, weights, penalties, start, n_steps)

    left_out = _leave_one_out(axes, response, weights, penalties, coefs)
    ratios = np.minimum(response[:, None] * np.exp(-left_out), _MAX_RATIO)
    losses = weights @ (ratios + left_out)
    best = int(losses.round(_LOSS_DECIMALS).argmin())
    return axes.from_axes(coefs[:, best]), left_out[:, best]


def _fisher_scoring(
    axes: _PrincipalAxes,
    response: np.ndarray,
    weights: np.ndarray,
    penalties: np.ndarray,
    start: np.ndarray,
    n_steps: int,
) -> np.ndarray:
    """Return the coefficients on the axes, as (1 + axes) x penalties, after `n_steps` from `start`.

    With the rows' scores u, a step is a += mean(w u) and b += (X'WX + penalty I)^-1 (X'Wu - penalty b). The two parts
    are separate because X is centred.
    """
    inverse_information = axes.inverse_information(penalties)
    intercepts = np.full(len(penalties), start[0])
    slopes = np.tile(start[1:, None], len(penalties))
    for _ in range(n_steps):
        weighted_scores = weights[:, None] * _scores(response[:, None], intercepts + axes.design @ slopes)
        intercepts += weighted_scores.mean(axis=0)
        slopes += inverse_information * (axes.design.T @ weighted_scores - penalties * slopes)
    return np.vstack([intercepts, slopes])


def _leave_one_out(
    axes: _PrincipalAxes, response: np.ndarray, weights: np.ndarray, penalties: np.ndarray, coefs: np.ndarray
) -> np.ndarray:
    """Return each row's eta from the fit without that row, as rows x penalties.

    This is the one-step approximation (Pregibon, 1981): eta - u h / (1 - h), with the row's score u and its leverage
    h = w (1 / n + x'(X'WX + penalty I)^-1 x).
    """
    linear = coefs[0] + axes.design @ coefs[1:]
    leverage = weights[:, None] * (axes.design**2 @ axes.inverse_information(penalties) + 1 / len(response))
    leverage = np.minimum(leverage, _MAX_LEVERAGE)
    return linear - leverage / (1 - leverage) * _scores(response[:, None], linear)


def _scores(response: np.ndarray, linear: np.ndarray) -> np.ndarray:
    """Return the capped scores y / mu - 1 at eta, which may have a column for each penalty."""
    return np.minimum(response * np.exp(-linear) - 1, _MAX_SCORE)
