"""The design matrix of a conditional model, and the normal prior of its coefficients.

A design has *fixed terms*, which are always in: the intercept and the predictors. After them come optional *groups* of
terms, such as a curve in one predictor, each of which is in or out as a whole. `candidate_terms` proposes the groups,
and `selection` chooses among them.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .clusters import Clusters

# For each group of terms, the prior SD of its coefficients over the SD of the noise. 0 means that the group is out.
TermChoice = tuple[float, ...]

_INTERCEPT_VARIANCE_RATIO = 100  # the prior variance of the intercept, over that of a predictor. A heuristic


@dataclass
class Predictors:
    """The predictors of a conditional model in every row, as the chain has drawn them so far."""

    base: np.ndarray  # rows x features: numbers, and the indicators of categories with few levels
    sparse: np.ndarray  # rows x indicators of the categories with many levels
    log_odds: np.ndarray | None = None  # by row: the propensity score, as the log odds that the column is missing
    clusters: Clusters | None = None
    counts: dict[int, np.ndarray] = field(default_factory=dict)  # for a feature that holds a log rate, the count itself
    history: tuple[int, ...] = ()  # in a regression for one visit, the features that hold the column's other visits
    weight_feature: int | None = None  # the one that holds the log of the row weights, if they vary

    def __len__(self) -> int:
        return len(self.base)


# It computes a group's terms, as rows x terms. They are computed anew at each Gibbs step, since the predictors change.
Basis = Callable[[Predictors], np.ndarray]


class TermLabel(NamedTuple):
    """How a group of terms is named in the record of the draws."""

    text: str = ""  # with {} for each feature. It is empty for a group that only holds predictors
    features: tuple[int, ...] = ()  # of `Predictors.base`


class CandidateGroup(NamedTuple):
    """A group of terms before it is standardised."""

    basis: Basis
    prior_odds: float
    label: TermLabel = TermLabel()


@dataclass(frozen=True)
class TermGroup:
    """Terms that are in or out of a model together."""

    basis: Basis
    prior_odds: float  # of being in
    label: TermLabel
    means: np.ndarray  # of each term, in the training rows for which the group was proposed
    scale: float  # the square root of the sum of the terms' variances, in those rows

    @property
    def n_terms(self) -> int:
        return len(self.means)

    def write(self, inputs: Predictors, out: np.ndarray) -> None:
        """Write the terms to `out`, as terms x rows, centred and scaled to a total variance of 1 in those rows."""
        np.subtract(self.basis(inputs).T, self.means[:, None], out=out)
        out *= 1 / self.scale


@dataclass(frozen=True)
class ModelTerms:
    """All the terms that a model may have. The *full design* is the one with every group in."""

    fixed_features: np.ndarray  # the features of `Predictors.base` that are fixed terms
    groups: list[TermGroup]

    @property
    def n_fixed(self) -> int:
        """The number of fixed terms, which includes the intercept."""
        return 1 + len(self.fixed_features)

    @property
    def all_groups(self) -> TermChoice:
        """A choice that gives the full design."""
        return (1.0,) * len(self.groups)

    @cached_property
    def group_indices(self) -> list[np.ndarray]:
        """For each group, the indices of its terms in the full design."""
        indices = []
        start = self.n_fixed
        for group in self.groups:
            indices.append(np.arange(start, start + group.n_terms))
            start += group.n_terms
        return indices

    def indices(self, choice: TermChoice) -> np.ndarray:
        """Return the indices in the full design of the fixed terms and of the chosen groups' terms."""
        chosen = [indices for indices, prior_sd in zip(self.group_indices, choice, strict=True) if prior_sd]
        return np.concatenate([np.arange(self.n_fixed), *chosen])

    def usual_terms(self, choices: list[TermChoice], feature_names: list[str]) -> tuple[str, ...]:
        """Return in words the groups that at least half of these choices have."""
        shares = (np.array(choices) > 0).mean(axis=0)
        labels = [group.label for group, share in zip(self.groups, shares, strict=True) if share >= 0.5]
        return tuple(
            text.format(*(feature_names[feature] for feature in features)) for text, features in labels if text
        )

    def fixed_indices(self, features: list[int]) -> np.ndarray:
        """Return the indices in any design of those of `features` that are fixed terms."""
        return 1 + np.flatnonzero(np.isin(self.fixed_features, features))

    def design(self, inputs: Predictors, choice: TermChoice) -> np.ndarray:
        """Return the design of every row, as rows x terms: the intercept, the predictors, and the chosen groups.

        Each term lies together in memory, which speeds up its weighting.
        """
        chosen = [group for group, prior_sd in zip(self.groups, choice, strict=True) if prior_sd]
        design = np.empty((self.n_fixed + sum(group.n_terms for group in chosen), len(inputs)))
        design[0] = 1
        has_all = len(self.fixed_features) == inputs.base.shape[1]
        design[1 : self.n_fixed] = inputs.base.T if has_all else inputs.base.T[self.fixed_features]
        start = self.n_fixed
        for group in chosen:
            group.write(inputs, design[start : start + group.n_terms])
            start += group.n_terms
        return design.T

    def penalties(self, choice: TermChoice, fixed_penalty: float) -> np.ndarray:
        """Return the ridge penalty of each term of that design: its prior precision times the noise's variance."""
        return np.concatenate([self.fixed_penalties(fixed_penalty), self.group_penalties(choice)])

    def fixed_penalties(self, fixed_penalty: float) -> np.ndarray:
        """Return the penalties of the fixed terms, given that of a predictor."""
        return np.append(fixed_penalty / _INTERCEPT_VARIANCE_RATIO, np.full(len(self.fixed_features), fixed_penalty))

    def group_penalties(self, choice: TermChoice) -> np.ndarray:
        """Return the penalties of the chosen groups' terms."""
        chosen = [
            np.full(group.n_terms, prior_sd**-2)
            for group, prior_sd in zip(self.groups, choice, strict=True)
            if prior_sd
        ]
        return np.concatenate(chosen) if chosen else np.empty(0)
