"""How an outcome's values relate to the normal scores of the repeated-measures model.

A number is its own score. An outcome with a few ordered values takes its k-th where a latent score lies between two
cuts, as in the multivariate probit model (Albert and Chib, 1993; Tang, 2018).
"""

from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np
from scipy.special import expit, log_ndtr

from ...numerics import truncated_normal
from ..conditional.support import ObservedValues

# The cuts of a probit. These are heuristics.
_LOG_WIDTH_PRIOR_SD = 1.5
_PROPOSAL_SCALE = 2.0  # over the root of a level's count, and of the number of widths

_MIN_UNIFORM = 1e-12  # a guard, not tuned


class OutcomeScale(Protocol):
    """The link between an outcome and its scores. `means` and `sds` are those of some scores given all else."""

    name: ClassVar[str]
    is_latent: ClassVar[bool]

    def starting_scores(self, values: np.ndarray) -> np.ndarray:
        """Return scores that agree with some observed values."""

    def draw_observed(
        self, visit: int, values: np.ndarray, means: np.ndarray, sds: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Return the scores of the values that are observed at a visit."""

    def draw_missing(
        self, means: np.ndarray, sds: np.ndarray | float, tilts: np.ndarray | None, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw the scores of some holes. `tilts` is holes x codes, from `delta`."""

    def values(self, scores: np.ndarray) -> np.ndarray:
        """Return the values of subjects x visits of scores, in the matrix's units."""


@dataclass
class NumberScale:
    """A number, whose draws are rounded as its observed values are, and kept to its limits."""

    observed_values: ObservedValues
    name: ClassVar[str] = "multivariate normal"
    is_latent: ClassVar[bool] = False

    def starting_scores(self, values: np.ndarray) -> np.ndarray:
        return values

    def draw_observed(
        self, visit: int, values: np.ndarray, means: np.ndarray, sds: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        return values

    def draw_missing(
        self, means: np.ndarray, sds: np.ndarray | float, tilts: np.ndarray | None, rng: np.random.Generator
    ) -> np.ndarray:
        return means + sds * rng.normal(size=len(means))

    def values(self, scores: np.ndarray) -> np.ndarray:
        return np.clip(self.observed_values.rounded(scores), *self.observed_values.shift_limits())


class ProbitScale:
    """A few ordered values. At each visit the first cut is 0, and the widths between the others are parameters."""

    name: ClassVar[str] = "multivariate probit"
    is_latent: ClassVar[bool] = True

    def __init__(self, levels: np.ndarray, n_visits: int) -> None:
        """`levels` has the values in the matrix's units, in their order."""
        self._levels = levels
        self._log_widths = np.zeros((n_visits, len(levels) - 2))

    def starting_scores(self, values: np.ndarray) -> np.ndarray:
        return self._ranks(values) - 0.5

    def draw_observed(
        self, visit: int, values: np.ndarray, means: np.ndarray, sds: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Move the visit's cuts by a Metropolis step with its scores integrated out (Cowles, 1996), and draw those."""
        ranks = self._ranks(values)

        def standardised_ends(log_widths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            cuts = _cuts(log_widths)
            return (cuts[ranks] - means) / sds, (cuts[ranks + 1] - means) / sds

        def log_posterior(log_widths: np.ndarray) -> float:
            log_prior = -((log_widths / _LOG_WIDTH_PRIOR_SD) ** 2).sum() / 2
            return truncated_normal.log_mass(*standardised_ends(log_widths)).sum() + log_prior

        present = self._log_widths[visit]
        if len(present):
            counts = np.bincount(ranks, minlength=len(self._levels))[1:-1] + 1
            proposal = present + _PROPOSAL_SCALE / np.sqrt(counts * len(present)) * rng.normal(size=len(present))
            if log_posterior(proposal) - log_posterior(present) > -rng.exponential():
                self._log_widths[visit] = proposal
        return means + sds * _truncated_draws(*standardised_ends(self._log_widths[visit]), rng)

    def draw_missing(
        self, means: np.ndarray, sds: np.ndarray | float, tilts: np.ndarray | None, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw normal scores. Under tilts, which only two levels have, draw the level first and then its score."""
        if tilts is None:
            return means + sds * rng.normal(size=len(means))
        lower_tilts, upper_tilts = tilts[:, self._levels.astype(np.intp)].T
        cut = -means / sds
        log_odds = log_ndtr(-cut) - log_ndtr(cut) + np.log(upper_tilts / lower_tilts)
        is_upper = rng.random(len(means)) < expit(log_odds)
        return means + sds * _truncated_draws(np.where(is_upper, cut, -np.inf), np.where(is_upper, np.inf, cut), rng)

    def values(self, scores: np.ndarray) -> np.ndarray:
        inner_cuts = np.array([_cuts(log_widths)[1:-1] for log_widths in self._log_widths])
        return self._levels[(scores[:, :, None] > inner_cuts).sum(axis=2)]

    def _ranks(self, values: np.ndarray) -> np.ndarray:
        return np.abs(values[:, None] - self._levels).argmin(axis=1)


def _cuts(log_widths: np.ndarray) -> np.ndarray:
    return np.concatenate([[-np.inf, 0], np.exp(log_widths).cumsum(), [np.inf]])


def _truncated_draws(low: np.ndarray, high: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return truncated_normal.quantiles(rng.uniform(_MIN_UNIFORM, 1 - _MIN_UNIFORM, len(low)), low, high)
