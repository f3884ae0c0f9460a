"""Draws that keep an analysis's interactions and curves (Bartlett, Seaman, White and Carpenter, 2015).

A covariate's own model, which does not see the outcome, offers some values for each hole. One of those or the present
value is taken, with a chance in proportion to the likelihood of the row's outcome.
"""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ...numerics.matrix import Matrix
from ...numerics.sampling import slices
from .dependence import Clusters
from .families import Outcome
from .laws import PENALTY, Problem
from .lessons import Sampler

_OFFERS = 40
_EVALUATED_ROWS = 200_000
_ROWS_A_HELPER = 20


class Formula(Protocol):
    """Of the matrix's values in some of the table's rows. A term or a response that has no value is NaN."""

    family: str
    outcomes: list[int]
    covariates: list[int]

    def terms(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray: ...

    def responses(self, values: np.ndarray, known: np.ndarray) -> np.ndarray: ...


@dataclass
class Compatible:
    formula: Formula
    helpers: np.ndarray  # features of the columns that the formula does not name
    weights: np.ndarray  # 0 where the outcome is not observed
    responses: np.ndarray
    clusters: Clusters | None
    centre: np.ndarray
    size: np.ndarray
    _first: np.ndarray
    _terms: dict[int, np.ndarray] = field(default_factory=dict)  # by chain, as are the groups' levels
    _levels: dict[int, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(
        cls, formula: Formula, table: Matrix, helpers: np.ndarray, weights: np.ndarray, clusters: Clusters | None
    ) -> "Compatible":
        known = np.all([weights > 0, *map(table.observed, formula.outcomes)], axis=0)
        terms, responses = formula.terms(table.values, np.arange(len(table))), formula.responses(table.values, known)
        weights = weights * (known & np.isfinite(responses).all(axis=1))
        if not (whole := np.isfinite(terms).all(axis=1) & (weights > 0)).any():
            raise ValueError("formula has no row with an observed outcome and a value for each term.")
        if formula.family == "gaussian":
            responses = (responses - responses[whole].mean()) / (responses[whole].std() or 1)
        sizes = terms[whole].std(axis=0)
        centre, sizes = terms[whole].mean(axis=0), np.where(sizes > 0, sizes, np.inf)
        if len(helpers) > (most := int(whole.sum()) // _ROWS_A_HELPER):
            design = table.design(np.flatnonzero(whole), helpers)
            ties = np.abs(responses[whole, -1] @ (design - design.mean(axis=0))) / (design.std(axis=0) + 1e-9)
            helpers = np.sort(helpers[np.argsort(-ties, kind="stable")[:most]])
        clusters = clusters if clusters is not None and clusters.has_levels else None
        return cls(formula, helpers, weights, responses, clusters, centre, sizes, (terms - centre) / sizes)

    def terms(self, chain: int) -> np.ndarray:
        """Standardised, for the chain's present draws."""
        if chain not in self._terms:
            self._terms[chain] = self._first.copy()
        return self._terms[chain]

    def draw(
        self,
        table: Matrix,
        column: int,
        rows: np.ndarray,
        units: np.ndarray,
        offer: Sampler,
        chain: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """A value for each of the rows. `units` are their places in an offer: a group's rows may share one."""
        terms = self.terms(chain)
        outcome, rest, places = self._outcome(table, terms, chain, rng)
        offers = np.vstack([table.values[rows, column], offer(_OFFERS)[:, units]])
        scores, slopes = np.zeros(offers.shape), outcome.coef[1 : 1 + terms.shape[1]]
        offered = np.empty((*offers.shape, terms.shape[1]), dtype=np.float32)
        for piece in slices(len(rows), _EVALUATED_ROWS // len(offers)):
            values = np.tile(table.values[rows[piece]], (len(offers), 1))
            values[:, column] = offers[:, piece].ravel()
            found = (self.formula.terms(values, np.tile(rows[piece], len(offers))) - self.centre) / self.size
            offered[:, piece] = np.clip(found, -1e30, 1e30).reshape(len(offers), -1, terms.shape[1])
        undefined = np.asarray(~(np.abs(offered) < 1e30).all(axis=2))
        told = places[rows] >= 0
        linear = np.nan_to_num(offered[:, told]) @ slopes + rest[rows[told]]
        scores[:, told] = outcome.log_likelihood(linear, places[rows[told]])
        scores = np.where(undefined, -1e30 * ~undefined.all(axis=0), scores)
        totals = np.zeros((units.max() + 1, len(offers)))
        np.add.at(totals, units, scores.T)
        taken = (totals + rng.gumbel(size=totals.shape)).argmax(axis=1)[units], np.arange(len(rows))
        terms[rows] = np.where(undefined[taken][:, None], np.nan, offered[taken])
        return offers[taken]

    def _outcome(
        self, table: Matrix, terms: np.ndarray, chain: int, rng: np.random.Generator
    ) -> tuple[Outcome, np.ndarray, np.ndarray]:
        """Also what the terms leave of each row's linear predictor, and its place among the outcome's rows, or -1."""
        rows = np.flatnonzero((self.weights > 0) & np.isfinite(terms).all(axis=1))
        helpers, weights = table.design(features=self.helpers), self.weights[rows]
        design = np.column_stack([np.ones(len(rows)), terms[rows], helpers[rows]])
        penalties = np.full(design.shape[1], 1e-6 if self.formula.family == "gaussian" else PENALTY / 10)
        offsets, places = np.zeros(len(table)), np.full(len(table), -1)
        for _ in range(1 if self.clusters is None else 3):
            if self.clusters is not None and chain in self._levels:
                offsets = self._levels[chain][self.clusters.groups]
            problem = Problem(design, self.responses[rows], weights * (weights.sum() / (weights @ weights)), penalties)
            outcome = Outcome(self.formula.family, problem, offsets[rows], rng)
            if self.clusters is not None:
                slopes = outcome.slopes(design @ outcome.coef + offsets[rows])
                offsets = self._draw_levels(self.clusters, rows, offsets[rows], *slopes, chain, rng)
        places[rows] = np.arange(len(rows))
        return outcome, outcome.coef[0] + helpers @ outcome.coef[1 + terms.shape[1] :] + offsets, places

    def _draw_levels(
        self,
        clusters: Clusters,
        rows: np.ndarray,
        offsets: np.ndarray,
        slopes: np.ndarray,
        curvatures: np.ndarray,
        chain: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Random intercepts and their variance, from a normal likelihood for each group. Returns each row's."""
        groups, count = clusters.groups[rows], len(clusters.sizes)
        pull, precision = (np.bincount(groups, own, count) for own in (slopes + curvatures * offsets, curvatures))
        variances = np.geomspace(1e-4, 1e4 if self.formula.family == "gaussian" else 25, 60)[:, None] * (
            1 / curvatures.mean() if self.formula.family == "gaussian" else 1
        )
        density = (pull**2 / (precision + 1 / variances) - np.log1p(variances * precision)).sum(axis=1) / 2
        variance = variances[(density + np.log(variances[:, 0]) / 2 + rng.gumbel(size=len(density))).argmax(), 0]
        precision += 1 / variance
        self._levels[chain] = pull / precision + rng.normal(size=count) / np.sqrt(precision)
        return self._levels[chain][clusters.groups]
