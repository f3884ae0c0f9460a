"""The choice of gamma: how far a column's odds are tempered before its model trains with them."""

from dataclasses import dataclass

import numpy as np

from ..models.base import Learner, Task
from ..weights.odds import Odds
from .cross_validation import WeightedCrossValidation, best_of

_WARM_STEP = 0.05


@dataclass(frozen=True)
class Tempering:
    gamma: float = 0.0
    learner: Learner | None = None  # the one that it was chosen for
    gain: float = np.nan  # the share of the cross-validated risk that weighting removes
    risks: np.ndarray | None = None  # the gammas that it was chosen from, over their risks


def choose_gamma(task: Task, odds: Odds, learner: Learner, last: Tempering) -> Tempering:
    """Search the grid for a learner that is new to this column, and after that the last choice's neighbours."""
    tuning, warm = learner.tuning, learner is last.learner
    if odds.weighting is None:
        return Tempering()
    ours = not odds.weighting_settings.published  # the paper takes the least risk, in every sweep that tunes
    gammas = odds.gammas((ours and tuning.own_gammas) or tuning.gammas)
    if warm and odds.weighting_settings.gammas is None:
        gammas = tuple(round(min(max(last.gamma + step, 0.0), 1.0), 10) for step in (-_WARM_STEP, 0, _WARM_STEP))
    tried = sorted({0.0, *gammas})  # 0 is the yardstick of the gain, even where it is no candidate
    losses = WeightedCrossValidation.suited_to(learner, task, odds).losses(learner, tried)
    risks, first = losses.mean(axis=1), 0 if 0 in gammas else 1
    best = first + best_of(losses[first:], ours and tuning.one_standard_error_rule)
    gain = float(1 - risks[best] / risks[0]) if risks[0] > 0 else 0.0
    return Tempering(tried[best], learner, gain, np.array([tried, risks]))
