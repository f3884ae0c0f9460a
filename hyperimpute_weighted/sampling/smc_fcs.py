"""Draws that keep an analysis's interactions and curves (Bartlett, Seaman, White and Carpenter, 2015).

A covariate's own model, which does not see the outcome, offers some values for each hole. One of those or the present
value is taken, with a chance in proportion to the likelihood of the row's outcome.
"""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ..numerics.families import PENALTY, GLMProblem
from ..numerics.matrix import Matrix
from ..numerics.subsampling import slices
from .chain import Chain
from .conditional.base import Sampler
from .conditional.random_effects import Clusters
from .substantive_model import SubstantiveModel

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
class SMCFCS:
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
    ) -> "SMCFCS":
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

    def team_size(self, holes: int) -> int:
        """How many chains' offers one evaluation of the formula can take. It costs more by the call than by the row."""
        return max(_EVALUATED_ROWS // ((1 + _OFFERS) * holes), 1)

    def draw(
        self, chains: list[Chain], samplers: list[Sampler], column: int, rows: np.ndarray, units: np.ndarray
    ) -> list[np.ndarray]:
        """Each chain's value for each row. `units` are their places in an offer: a group's rows may share one."""
        outcomes = [self._outcome(chain) for chain in chains]
        present = np.array([chain.table.values[rows] for chain in chains])
        offers = np.array([sampler(_OFFERS)[:, units] for sampler in samplers])
        offers = np.concatenate([present[:, None, :, column], offers], axis=1)  # chains x offers x rows
        offered, drawn = self._offered(present, column, offers, rows), []
        for chain, (outcome, rest, places), own, terms in zip(chains, outcomes, offers, offered, strict=True):
            undefined, told = ~np.isfinite(terms).all(axis=0), places[rows] >= 0
            linear = np.tensordot(outcome.coef[1 : 1 + len(terms)], np.where(undefined, 0, terms), 1) + rest[rows]
            scores = np.zeros(own.shape)
            scores[:, told] = outcome.log_likelihood(linear[:, told], places[rows[told]])
            scores = np.where(undefined, -1e30 * ~undefined.all(axis=0), scores)
            totals = np.zeros((units.max() + 1, len(own)))
            np.add.at(totals, units, scores.T)
            taken = (totals + chain.rng.gumbel(size=totals.shape)).argmax(axis=1)[units], np.arange(len(rows))
            self.terms(chain.number)[rows] = np.where(undefined[taken], np.nan, terms[:, taken[0], taken[1]]).T
            drawn.append(own[taken])
        return drawn

    def _offered(self, present: np.ndarray, column: int, offers: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The standardised terms with each offer in its place, as chains x terms x offers x rows."""
        offered, each = np.empty((len(self.size), *offers.shape), dtype=np.float32), offers[..., 0].size
        for piece in slices(len(rows), max(_EVALUATED_ROWS // each, 1)):
            values = np.repeat(present[:, None, piece].transpose(3, 0, 1, 2), offers.shape[1], axis=2)
            values[column] = offers[..., piece]
            found = self.formula.terms(values.reshape(len(values), -1).T, np.tile(rows[piece], each))
            with np.errstate(over="ignore", invalid="ignore"):
                for term, own in enumerate(found.T):
                    offered[term, ..., piece] = ((own - self.centre[term]) / self.size[term]).reshape(values.shape[1:])
        return offered.swapaxes(0, 1)

    def _outcome(self, chain: Chain) -> tuple[SubstantiveModel, np.ndarray, np.ndarray]:
        """Also what the terms leave of each row's linear predictor, and its place among the outcome's rows, or -1."""
        table, terms = chain.table, self.terms(chain.number)
        rows = np.flatnonzero((self.weights > 0) & np.isfinite(terms).all(axis=1))
        helpers, weights = table.design(features=self.helpers), self.weights[rows]
        design = np.column_stack([np.ones(len(rows)), terms[rows], helpers[rows]])
        penalties = np.full(design.shape[1], 1e-6 if self.formula.family == "gaussian" else PENALTY / 10)
        offsets, places = np.zeros(len(table)), np.full(len(table), -1)
        for _ in range(1 if self.clusters is None else 3):
            if self.clusters is not None and chain.number in self._levels:
                offsets = self._levels[chain.number][self.clusters.groups]
            problem = GLMProblem(
                design, self.responses[rows], weights * (weights.sum() / (weights @ weights)), penalties
            )
            outcome = SubstantiveModel(self.formula.family, problem, offsets[rows], chain.rng)
            if self.clusters is not None:
                slopes = outcome.slopes(design @ outcome.coef + offsets[rows])
                offsets = self._draw_levels(self.clusters, rows, offsets[rows], *slopes, chain.number, chain.rng)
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
