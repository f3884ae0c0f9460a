"""The choice of gamma: the power to which a column's odds are raised before its model trains with them.

Gamma 1 makes the training risk an unbiased estimate of the risk on the rows to impute, but a noisy one. Gamma 0 is the
unweighted fit. Importance-weighted cross-validation finds the best trade between them.
"""

from dataclasses import dataclass

import numpy as np

from ..models.base import Learner, Task
from ..weights.odds import Odds
from .cross_validation import WeightedCrossValidation, best_of

_WARM_STEP = 0.05  # a later sweep tries the last gamma, and this much to either side, as in the paper


@dataclass(frozen=True)
class Tempering:
    """A choice of gamma, and the evidence for it."""

    gamma: float = 0.0
    learner: Learner | None = None  # the one that it was chosen for
    gain: float = np.nan  # the share of the cross-validated risk that weighting removes
    risks: np.ndarray | None = None  # two rows: the gammas that were tried, and their risks


def choose_gamma(task: Task, odds: Odds, learner: Learner, last: Tempering) -> Tempering:
    """Search the grid for a learner that is new to this column, and after that the last choice's neighbours."""
    if odds.weighting is None:
        return Tempering()
    tuning, published = learner.tuning, odds.weighting_settings.published
    if learner is last.learner and odds.weighting_settings.gammas is None:
        candidates = tuple(round(min(max(last.gamma + step, 0.0), 1.0), 10) for step in (-_WARM_STEP, 0, _WARM_STEP))
    else:
        candidates = odds.gammas(tuning.gammas if published else tuning.coarse_gammas or tuning.gammas)

    tried = sorted({0.0, *candidates})  # 0 is the yardstick of the gain, even where it is no candidate
    losses = WeightedCrossValidation.suited_to(learner, task, odds).losses(learner, tried)
    first_candidate = 0 if 0 in candidates else 1
    best = first_candidate + best_of(losses[first_candidate:], tuning.one_standard_error_rule and not published)

    risks = losses.mean(axis=1)
    gain = float(1 - risks[best] / risks[0]) if risks[0] > 0 else 0.0
    return Tempering(tried[best], learner, gain, np.array([tried, risks]))
