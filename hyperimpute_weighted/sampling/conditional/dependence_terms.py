"""The optional groups of terms for rows that depend on each other: in groups, in time, or as a subject's visits.

`candidate_terms` proposes them beside the others. `ranked` has the features that vary, the strongest first.
"""

from functools import partial

import numpy as np

from .clusters import Clusters, Grouping
from .terms import CandidateGroup, Predictors, TermLabel

# The prior odds that a group is in. All are heuristics.
_ODDS_CLUSTER_MEANS = 1.0
_ODDS_HISTORY_BY_ARM = 3.0  # divided by the number of such predictors
_ODDS_CROSS_LEVEL = 100.0
_ODDS_CYCLE = 0.3

# Which predictors get which terms, and their shapes. All are heuristics.
_N_CLUSTER_MEANS = 16
_N_ARMS = 3
_DAY = 86_400.0  # seconds
_CYCLES = (_DAY, 7 * _DAY, 365.25 * _DAY)
_MIN_CYCLES_SPANNED = 2
_N_HARMONICS = 4

_NEGLIGIBLE = 1e-9  # a difference within a group. A guard, not tuned


def history_by_arm(history: tuple[int, ...], base: np.ndarray, ranked: np.ndarray) -> list[CandidateGroup]:
    """Return the products of a column's other visits with each of a few indicators, such as a trial's arm.

    They let the covariance over the visits differ between the arms. One covariance for both would bias the effect.
    """
    if not history:
        return []
    indicators = [f for f in ranked.tolist() if f not in history and np.isin(base[:, f], (0, 1)).all()][:_N_ARMS]
    means = base.mean(axis=0)

    def products(indicator: int, inputs: Predictors) -> np.ndarray:
        return (inputs.base[:, [indicator]] - means[indicator]) * (inputs.base[:, history] - means[list(history)])

    text = "a covariance that depends on {}"
    return [
        CandidateGroup(
            partial(products, indicator), _ODDS_HISTORY_BY_ARM / len(indicators), TermLabel(text, (indicator,))
        )
        for indicator in indicators
    ]


def cluster_terms(clusters: Clusters, ranked: np.ndarray) -> list[CandidateGroup]:
    """Return the strongest features' means in a row's group and in its neighbours, and the calendar's harmonics.

    A predictor may act otherwise between groups than within them (Mundlak, 1978), and through neighbours in time.
    """
    features = ranked[:_N_CLUSTER_MEANS]

    def group_means(grouping: Grouping, inputs: Predictors) -> np.ndarray:
        return clusters.means(inputs.base[:, features], grouping)[grouping.groups]

    def neighbour_means(inputs: Predictors) -> np.ndarray:
        return clusters.neighbour_means(inputs.base[:, features])

    candidates = []
    for grouping in clusters.random_groupings if len(features) else []:
        candidates.append(
            CandidateGroup(
                partial(group_means, grouping), _ODDS_CLUSTER_MEANS, TermLabel("the predictors' group means")
            )
        )
    if clusters.times is not None and len(features):
        candidates.append(
            CandidateGroup(neighbour_means, _ODDS_CLUSTER_MEANS, TermLabel("the predictors at adjacent times"))
        )
    if clusters.clock is not None and np.isfinite(clusters.clock).any():
        span = np.nanmax(clusters.clock) - np.nanmin(clusters.clock)
        for period in _CYCLES:
            if span > _MIN_CYCLES_SPANNED * period:
                candidates.append(
                    CandidateGroup(
                        partial(_harmonics, clusters.clock / period), _ODDS_CYCLE, TermLabel("seasonal cycles")
                    )
                )
    return candidates


def cross_level_terms(clusters: Clusters, base: np.ndarray, ranked: np.ndarray) -> list[CandidateGroup]:
    """Return what lets the mean of a grouping's random slopes depend on the group, as a trend does on a trial's arm."""

    def products(index: int, features: np.ndarray, inputs: Predictors) -> np.ndarray:
        assert inputs.clusters is not None
        slopes = inputs.clusters.random_groupings[index].design[:, 1:]
        factors = np.column_stack([np.ones(len(inputs)), inputs.base[:, features]])
        return (slopes[:, :, None] * factors[:, None]).reshape(len(inputs), -1)

    candidates = []
    for index, grouping in enumerate(clusters.random_groupings):
        if grouping.slopes is not None:
            deviations = base[:, ranked] - clusters.means(base[:, ranked], grouping)[grouping.groups]
            features = ranked[np.abs(deviations).max(axis=0) < _NEGLIGIBLE][:_N_CLUSTER_MEANS]
            candidates.append(
                CandidateGroup(
                    partial(products, index, features), _ODDS_CROSS_LEVEL, TermLabel("cross-level interactions")
                )
            )
    return candidates


def _harmonics(cycles: np.ndarray, inputs: Predictors) -> np.ndarray:
    """Return the sines and cosines of the first harmonics, given each row's time in cycles. They are 0 without one."""
    angles = 2 * np.pi * (cycles[:, None] % 1) * np.arange(1, _N_HARMONICS + 1)
    return np.nan_to_num(np.hstack([np.sin(angles), np.cos(angles)]))
