"""Substantive-model-compatible fully conditional specification (SMC-FCS; Bartlett, Seaman, White and Carpenter, 2015).

It keeps an analysis's interactions and curves in the imputations. A missing covariate x_j is drawn from

    p(x_j | x_-j, y)  proportional to  f(y | x_j, x_-j, psi) p(x_j | x_-j, phi)

where f is the analysis (the substantive model), and the covariate's model p does not see the outcome y. One step is:

1. Draw psi, given the chain's current table.
2. Draw proposals for each hole from p(x_j | x_-j, phi). The current value is one more candidate.
3. Take one candidate, with probability in proportion to f(y | x_j, x_-j, psi).

The paper samples by rejection, where this resamples. Columns that the formula does not name enter f as auxiliary
variables, and groups by their random effects (`outcome_effects.py`).
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..numerics.families import PENALTY, GLMProblem
from ..numerics.matrix import Matrix
from ..numerics.subsampling import slices
from ..table.formula_design import StudyDesign
from .chain import Chain
from .conditional.base import Parameters
from .conditional.clusters import Clusters, Grouping
from .outcome_effects import GroupEffects, draw_group_effects
from .substantive_model import SUBSTANTIVE_MODELS, SubstantiveModel

# These are heuristics.
_N_PROPOSALS = 40  # for each hole
_ROWS_PER_AUXILIARY = 20  # the complete rows that each auxiliary feature needs
_RANDOM_EFFECT_ROUNDS = 3  # of drawing the coefficients and the random effects in turn

# Priors. These are heuristics too: weak ridge penalties.
_GAUSSIAN_PENALTY = 1e-6
_GLM_PENALTY = PENALTY / 10

# Guards, not tuned.
_IMPOSSIBLE = -1e30  # the log likelihood of a candidate for which a term has no value
_TINY_SD = 1e-9

_EVALUATED_ROWS = 200_000  # that the formula is evaluated on at once. This affects only speed and memory


class Formula(Protocol):
    """The analysis model's formula, evaluated on the matrix's values. A term or response without a value is NaN."""

    text: str
    family: str
    design: StudyDesign
    has_plain_outcome: bool  # whether its left side is a column by itself
    outcomes: list[int]  # columns
    covariates: list[int]  # columns

    @property
    def term_names(self) -> list[str]:
        """The term that each column of `terms` belongs to, as the user wrote it."""

    def terms(self, values: np.ndarray, rows: np.ndarray, /) -> np.ndarray:
        """Return the terms, as rows x terms, for `values` (rows x columns) that stand in these rows of the table."""

    def responses(self, values: np.ndarray, known: np.ndarray, /) -> np.ndarray:
        """Return the response as rows x 1, or a survival outcome as rows x 4. `known` marks the observed outcomes."""


class _OutcomeDraw(NamedTuple):
    """One chain's draw of the substantive model's parameters."""

    model: SubstantiveModel  # its coefficients are the intercept's, the terms' and then the auxiliary features'
    offsets: np.ndarray  # for each row of the table: its linear predictor without the formula's terms
    slopes: np.ndarray | None  # rows of the table x terms: what random slopes add to the coefficients, if any do
    model_rows: np.ndarray  # for each row of the table: its index among the model's training rows, or -1


@dataclass(frozen=True)
class SMCFCS:
    """The SMC-FCS step for the covariates of one formula. What differs between chains is kept in each `Chain`."""

    formula: Formula
    auxiliary_features: np.ndarray  # of columns that the formula does not name
    weight_features: np.ndarray  # rows x features: the row weights as further auxiliary variables, if they vary
    weights: np.ndarray  # the row weights, but 0 where the outcome is not observed
    responses: np.ndarray  # as `Formula.responses`, and standardised if the family is Gaussian
    clusters: Clusters | None  # the groups that get random effects
    slope_terms: dict[str, np.ndarray]  # by the name of a grouping, the indices of the terms with random slopes
    term_means: np.ndarray
    term_sds: np.ndarray  # infinite for a constant term, which then standardises to 0
    point_fill_terms: np.ndarray  # rows x terms, standardised
    # The mean and the SD that standardise a censored outcome. Its draws count as observed, and differ between chains.
    censored_moments: tuple[float, float] | None = None

    @classmethod
    def of(
        cls,
        formula: Formula,
        table: Matrix,
        auxiliary_features: np.ndarray,
        row_weights: np.ndarray,
        weight_features: np.ndarray,
        clusters: Clusters | None,
        slope_terms: dict[str, np.ndarray],
    ) -> "SMCFCS":
        """Return the step for a table with point fills. Terms are standardised on the rows that the analysis uses."""
        has_outcome = row_weights > 0
        for column in formula.outcomes:
            has_outcome &= table.observed(column) | (table.holes[:, column] & (column in table.ranges))
        terms = formula.terms(table.values, np.arange(len(table)))
        responses = formula.responses(table.values, has_outcome)
        weights = row_weights * (has_outcome & np.isfinite(responses).all(axis=1))
        complete = np.isfinite(terms).all(axis=1) & (weights > 0)
        if not complete.any():
            raise ValueError("formula has no row with an observed outcome and a value for each term.")

        moments = None
        if formula.family == "gaussian":
            moments = responses[complete].mean(), responses[complete].std() or 1
            responses = (responses - moments[0]) / moments[1]
        term_means = terms[complete].mean(axis=0)
        term_sds = terms[complete].std(axis=0)
        term_sds = np.where(term_sds > 0, term_sds, np.inf)
        return cls(
            formula=formula,
            auxiliary_features=_screen_auxiliaries(table, auxiliary_features, responses, complete),
            weight_features=weight_features,
            weights=weights,
            responses=responses,
            clusters=clusters,
            slope_terms=slope_terms,
            term_means=term_means,
            term_sds=term_sds,
            point_fill_terms=np.ascontiguousarray((terms - term_means) / term_sds),
            censored_moments=moments if table.ranges.keys() & set(formula.outcomes) else None,
        )

    def starting_terms(self, table: Matrix) -> np.ndarray:
        """Return the terms for a new chain. All chains share one array if no covariate has a hole to change it."""
        if any(table.holes[:, column].any() for column in self.formula.covariates):
            return self.point_fill_terms.copy()
        return self.point_fill_terms

    def chains_per_batch(self, n_holes: int) -> int:
        """Return how many chains' candidates fit in one call of the formula, which costs more by call than by row."""
        return max(_EVALUATED_ROWS // ((1 + _N_PROPOSALS) * n_holes), 1)

    def draw(
        self, chains: list[Chain], proposers: list[Parameters], column: int, rows: np.ndarray, units: np.ndarray
    ) -> list[np.ndarray]:
        """Return each chain's new values of a covariate in these rows, and update the chain's terms to match.

        `proposers` has the parameters from which each chain proposes. `units` gives each row's index in a proposal: the
        rows of a group share one if the covariate is time-invariant.
        """
        outcomes = [self._draw_outcome_model(chain) for chain in chains]

        current = np.array([chain.table.values[rows] for chain in chains])  # chains x rows x columns
        candidates = np.empty((len(chains), 1 + _N_PROPOSALS, len(rows)))
        candidates[:, 0] = current[:, :, column]
        for index, (chain, parameters) in enumerate(zip(chains, proposers, strict=True)):
            candidates[index, 1:] = parameters.draw(_N_PROPOSALS, chain.rng)[:, units]
        candidate_terms = self._candidate_terms(current, column, candidates, rows)

        draws = []
        each_row = np.arange(len(rows))
        for chain, outcome, values, terms in zip(chains, outcomes, candidates, candidate_terms, strict=True):
            undefined = ~np.isfinite(terms).all(axis=0)  # candidates x rows
            chosen = _resample(_log_likelihoods(outcome, terms, undefined, rows), units, chain.rng)
            assert chain.terms is not None
            chain.terms[rows] = np.where(undefined[chosen, each_row], np.nan, terms[:, chosen, each_row]).T
            draws.append(values[chosen, each_row])
        return draws

    def _candidate_terms(
        self, current: np.ndarray, column: int, candidates: np.ndarray, rows: np.ndarray
    ) -> np.ndarray:
        """Return the standardised terms with each candidate in the column, as chains x terms x candidates x rows."""
        n_chains, n_candidates, n_rows = candidates.shape
        n_copies = n_chains * n_candidates  # of each row
        standardised = np.empty((len(self.term_sds), n_chains, n_candidates, n_rows), dtype=np.float32)
        for piece in slices(n_rows, max(_EVALUATED_ROWS // n_copies, 1)):
            # Columns x chains x candidates x rows: copies of each row that differ only in this column.
            values = np.repeat(current[:, None, piece].transpose(3, 0, 1, 2), n_candidates, axis=2)
            values[column] = candidates[..., piece]
            terms = self.formula.terms(values.reshape(len(values), -1).T, np.tile(rows[piece], n_copies))
            with np.errstate(over="ignore", invalid="ignore"):
                for index, term in enumerate(terms.T):
                    z_scores = (term - self.term_means[index]) / self.term_sds[index]
                    standardised[index, ..., piece] = z_scores.reshape(n_chains, n_candidates, -1)
        return standardised.swapaxes(0, 1)

    def _draw_outcome_model(self, chain: Chain) -> _OutcomeDraw:
        """Draw the substantive model's parameters given the chain's table, and update its random effects.

        The linear predictor is beta_0 + terms beta + auxiliaries gamma + z' b[group].
        """
        table = chain.table
        terms = chain.terms
        assert terms is not None
        responses = self.responses
        if self.censored_moments:
            mean, sd = self.censored_moments
            responses = (self.formula.responses(table.values, self.weights > 0) - mean) / sd
        rows = np.flatnonzero((self.weights > 0) & np.isfinite(terms).all(axis=1) & np.isfinite(responses).all(axis=1))
        auxiliaries = np.hstack([table.design(features=self.auxiliary_features), self.weight_features])
        design = np.column_stack([np.ones(len(rows)), terms[rows], auxiliaries[rows]])

        # The weights sum to their effective sample size (Kish, 1965).
        weights = self.weights[rows] * (self.weights[rows].sum() / (self.weights[rows] @ self.weights[rows]))
        penalty = _GAUSSIAN_PENALTY if self.formula.family == "gaussian" else _GLM_PENALTY
        problem = GLMProblem(design, responses[rows], weights, np.full(design.shape[1], penalty))
        groupings = self.clusters.with_term_slopes(terms, self.slope_terms).random_groupings if self.clusters else []
        model = self._draw_coefficients_and_effects(chain, problem, rows, groupings)

        offsets = model.coef[0] + auxiliaries @ model.coef[1 + terms.shape[1] :]
        slopes = np.zeros(terms.shape) if self.slope_terms else None
        for grouping, drawn in zip(groupings, chain.group_effects, strict=True):
            if slopes is not None and grouping.name in self.slope_terms:  # they multiply terms that a proposal changes
                offsets += drawn.effects[grouping.groups, 0]
                slopes[:, self.slope_terms[grouping.name]] += drawn.effects[grouping.groups, 1:]
            else:
                offsets += drawn.of_rows(grouping, np.arange(len(table)))
        model_rows = np.full(len(table), -1)
        model_rows[rows] = np.arange(len(rows))
        return _OutcomeDraw(model, offsets, slopes, model_rows)

    def _draw_coefficients_and_effects(
        self, chain: Chain, problem: GLMProblem, rows: np.ndarray, groupings: list[Grouping]
    ) -> SubstantiveModel:
        """Return a draw of the coefficients. With groupings, they and the chain's random effects are drawn in turn."""
        effects = chain.group_effects = chain.group_effects or [GroupEffects.at_start(one) for one in groupings]
        by_grouping = np.zeros((len(groupings), len(rows)))  # what each adds to the linear predictor
        for index, grouping in enumerate(groupings):
            by_grouping[index] = effects[index].of_rows(grouping, rows)
        for _ in range(_RANDOM_EFFECT_ROUNDS if groupings else 1):
            model = SUBSTANTIVE_MODELS[self.formula.family].draw(problem, by_grouping.sum(axis=0), chain.rng)
            for index, grouping in enumerate(groupings):
                rest = problem.design @ model.coef + by_grouping.sum(axis=0) - by_grouping[index]
                effects[index] = draw_group_effects(
                    effects[index], grouping, model, rows, problem.weights, rest, chain.rng
                )
                by_grouping[index] = effects[index].of_rows(grouping, rows)
        return model


def _screen_auxiliaries(table: Matrix, features: np.ndarray, responses: np.ndarray, complete: np.ndarray) -> np.ndarray:
    """Return as many of the features as the complete rows can support: those most correlated with the response.

    For a survival outcome, the event indicator stands for the response.
    """
    max_features = int(complete.sum()) // _ROWS_PER_AUXILIARY
    if len(features) <= max_features:
        return features
    design = table.design(np.flatnonzero(complete), features)
    cross_products = responses[complete, -1] @ (design - design.mean(axis=0))
    strengths = np.abs(cross_products) / (design.std(axis=0) + _TINY_SD)  # in proportion to the absolute correlations
    strongest = np.argsort(-strengths, kind="stable")[:max_features]
    return np.sort(features[strongest])


def _log_likelihoods(outcome: _OutcomeDraw, terms: np.ndarray, undefined: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return log f(y | candidate) as candidates x rows, from `terms` of shape terms x candidates x rows.

    It is 0 in a row that the model did not train on, such as one without an observed outcome. A candidate that leaves
    a term `undefined` is impossible, unless all the row's candidates do.
    """
    term_coef = outcome.model.coef[1 : 1 + len(terms)]
    terms = np.where(undefined, 0, terms)
    linear_predictors = np.tensordot(term_coef, terms, 1) + outcome.offsets[rows]
    if outcome.slopes is not None:
        linear_predictors += np.einsum("rt,tcr->cr", outcome.slopes[rows], terms)
    model_rows = outcome.model_rows[rows]
    in_model = model_rows >= 0
    log_likelihoods = np.zeros(undefined.shape)
    log_likelihoods[:, in_model] = outcome.model.log_likelihood(linear_predictors[:, in_model], model_rows[in_model])
    log_likelihoods[undefined] = _IMPOSSIBLE
    log_likelihoods[:, undefined.all(axis=0)] = 0
    return log_likelihoods


def _resample(log_likelihoods: np.ndarray, units: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the index of a candidate for each row. The rows of a unit take one, by their joint likelihood."""
    unit_log_likelihoods = np.zeros((units.max() + 1, len(log_likelihoods)))  # units x candidates
    np.add.at(unit_log_likelihoods, units, log_likelihoods.T)
    return _draw_index(unit_log_likelihoods, rng)[units]


def _draw_index(log_weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw an index along the last axis, with probability in proportion to exp(log_weights): the Gumbel-max trick."""
    return (log_weights + rng.gumbel(size=log_weights.shape)).argmax(axis=-1)
