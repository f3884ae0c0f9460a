"""The conditional model of a censored column: a Tobit regression, whose draws are cut to each cell's range.

With independent rows, the parameters are fitted to the censored likelihood under a Bayesian bootstrap (Rubin, 1981), so
they do not lean on the column's earlier draws. With groups or times there is no such likelihood. The column's present
draws then complete the response of a linear mixed model, which is the data augmentation of Chib (1992).

A version has its scale drawn from the posterior, and so too its trend in the noise, or the variances of its
random effects.
"""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import softmax

from ...fitting.censored.noise import NoiseTrend, fit_noise_trends
from ...fitting.censored.predictors import CensoredTerms
from ...fitting.censored.response import CensoredResponse, ScaledFit
from ...fitting.censored.scale import AS_IT_IS, CUBE_ROOT, LOG
from ...fitting.censored.truncated import TruncatedDistributions
from ...numerics import truncated_normal
from ...numerics.linalg import penalised_cholesky
from ...numerics.tobit import TobitLikelihood
from ..result import ColumnRecord
from .base import Parameters, RegressionData
from .random_effects import RandomEffects
from .random_effects_sampler import RandomEffectsSampler

# The rounds of data augmentation. Heuristics.
_BURN_IN_ROUNDS = 40  # before the size of the Metropolis steps is set, and as many after it
_ROUNDS_PER_VERSION = 5
_ROUNDS_PER_STEP = 8
_FIRST_PROPOSAL_SD = 0.4

_SCALE_NAMES = {AS_IT_IS: "identity", CUBE_ROOT: "cube root", LOG: "log"}  # by the power of the transform

# Guards, not tuned.
_MIN_RSS = 1e-12
_MIN_UNIFORM = 1e-12
_MAX_START = 30.0  # of a present draw's t, which rounding may have put on the origin of a logarithm


class CensoredVersion(NamedTuple):
    """One draw of the hyperparameters."""

    scaled: ScaledFit
    noise: NoiseTrend
    random_effects: RandomEffects | None


@dataclass(frozen=True)
class CensoredModel:
    """The model of one censored column of one table."""

    response: CensoredResponse
    intervals: np.ndarray  # 2 x rows: what is known of each row's value
    terms: CensoredTerms
    versions: list[CensoredVersion]
    is_covariate: bool  # of the analysis formula. Its present draws then know the outcome, which this model does not

    @classmethod
    def of(
        cls,
        data: RegressionData,
        response: CensoredResponse,
        intervals: np.ndarray,
        zeros: np.ndarray,
        is_censored: np.ndarray,
        is_covariate: bool,
        n_versions: int,
        rng: np.random.Generator,
    ) -> "CensoredModel":
        """`zeros` and `is_censored` say of each of the first features where its 0 lies, and whether it is censored."""
        rows = data.training_rows()
        features, known, weights = _features(data)[rows], intervals[:, rows], data.effective_weights(rows)
        zeros = np.pad(zeros, (0, features.shape[1] - len(zeros)), constant_values=np.nan)
        terms = CensoredTerms.of(features, zeros, known)
        # Two censored columns learn from each other's draws. With a second term or a trend in the noise, they would
        # drift away from any joint model.
        doubled = [feature for feature in np.flatnonzero(is_censored) if feature in terms.curves]
        terms.kept = np.setdiff1d(terms.kept, doubled)
        design = _design(data, terms)
        # A stronger penalty would shrink the very relations that are to be estimated. This limit is a heuristic.
        max_penalty = max(1.0, design.shape[1] ** 2 / len(rows))
        fits = response.fit_scales(design[rows], known, weights, max_penalty)
        counts = rng.multinomial(n_versions, softmax([fit.log_probability for fit in fits]))

        clusters = data.inputs.clusters
        no_trend = NoiseTrend(np.zeros(design.shape[1]))
        versions = []
        for scaled, count in zip(fits, counts, strict=True):
            if not count:
                continue
            if clusters is not None and clusters.has_random_effects:
                mixed = _MixedTobit(data, design, intervals, scaled)
                effects = mixed.draw_variances(RandomEffectsSampler(clusters), count, rng)
                versions += [CensoredVersion(scaled, no_trend, random_effects) for random_effects in effects]
            elif is_censored.any():
                versions += [CensoredVersion(scaled, no_trend, None)] * count
            else:
                trends = fit_noise_trends(scaled.fit, design[rows], scaled.scale.intervals(known), weights)
                for index in rng.choice(len(trends), count, p=softmax([trend.log_probability for trend in trends])):
                    versions.append(CensoredVersion(scaled._replace(fit=trends[index].fit), trends[index].noise, None))
        return cls(response, intervals, terms, versions, is_covariate)

    def draw_parameters(self, data: RegressionData, version: int, rng: np.random.Generator) -> Parameters:
        """Draw the parameters, which give each censored cell a distribution within `data.ranges`."""
        scaled, noise, random_effects = self.versions[version]
        design = _design(data, self.terms)
        if random_effects is None:
            rows = data.training_rows()
            weights = data.effective_weights(rows) * rng.exponential(size=len(rows))
            multiples = noise.multiples(design)
            intervals = scaled.scale.intervals(self.intervals[:, rows])
            fit = scaled.fit.refitted(TobitLikelihood(design[rows], intervals, weights, multiples[rows]))
            means, sds = design @ fit.beta, fit.sigma * multiples
        else:
            mixed = _MixedTobit(data, design, self.intervals, scaled)
            for _ in range(1 if self.is_covariate else _ROUNDS_PER_STEP):
                means, sigma = mixed.advance(random_effects.given(data.inputs.clusters), rng)
            sds = np.full(len(means), sigma)

        assert data.ranges is not None
        holes = data.rows_to_impute
        distributions = TruncatedDistributions(self.response, scaled.scale, means[holes], sds[holes], data.ranges)
        return CensoredParameters(distributions)

    def record(self, feature_names: list[str]) -> ColumnRecord:
        powers = Counter(version.scaled.scale.power for version in self.versions)
        scale = _SCALE_NAMES[powers.most_common(1)[0][0]]
        return ColumnRecord(
            ("tobit",), (scale,), further_terms=(self.versions[0].random_effects or RandomEffects()).in_words()
        )


@dataclass(frozen=True)
class CensoredParameters:
    """The distribution of each censored cell, given one draw of the Tobit regression's parameters."""

    distributions: TruncatedDistributions

    def draw(self, n_draws: int, rng: np.random.Generator) -> np.ndarray:
        """Return draws x cells, each within its range."""
        cells = np.arange(len(self.distributions.locations))
        return self.distributions.take(np.tile(cells, n_draws)).draw(rng).reshape(n_draws, -1)


class _MixedTobit:
    """A Markov chain of the linear mixed model and of its response t, which starts from the column's present values."""

    def __init__(self, data: RegressionData, design: np.ndarray, intervals: np.ndarray, scaled: ScaledFit) -> None:
        self._rows = rows = data.training_rows()
        self._design = design
        self._weights = data.effective_weights(rows)
        self._penalties = np.append(scaled.fit.penalties[:-1], _MIN_RSS)
        self._intervals = scaled.scale.intervals(intervals[:, rows])
        self._response = np.clip(scaled.scale.forward(data.target[rows]), -_MAX_START, _MAX_START)

    def draw_variances(self, sampler: RandomEffectsSampler, n: int, rng: np.random.Generator) -> list[RandomEffects]:
        """Return n posterior draws of the random effects' variances. Each round has one Metropolis step for them."""
        point = sampler.starting_point()
        proposal_sds = np.full(len(point), _FIRST_PROPOSAL_SD)
        draws = []
        for index in range(2 * _BURN_IN_ROUNDS + n * _ROUNDS_PER_VERSION):
            if index == _BURN_IN_ROUNDS:
                point, proposal_sds = sampler.find_mode(self._log_likelihood)
            self.advance(sampler.at(point), rng)
            point = sampler.advance(point, self._log_likelihood, proposal_sds, len(point), rng)
            draws.append(sampler.at(point))
        return draws[::-_ROUNDS_PER_VERSION][:n]

    def advance(self, random_effects: RandomEffects, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        """Make one round. Return each row's x'beta plus its random effects, and sigma.

        sigma^2 = RSS / chi2(n) and beta ~ N(beta_hat, sigma^2 (X'V^-1 X + P)^-1), by generalised least squares. The
        random effects follow given those, and then t given all, cut to its interval.
        """
        factor, _ = self._factor(random_effects)
        sigma = float(factor[-1, -1] / np.sqrt(rng.chisquare(self._weights.sum())))
        whitened = factor[-1, :-1] + sigma * rng.normal(size=len(factor) - 1)
        means = self._design @ solve_triangular(factor[:-1, :-1], whitened, lower=True, trans="T")
        residuals = (self._response - means[self._rows]) / sigma
        means += sigma * random_effects.draw(self._rows, self._weights, residuals, rng)

        a, b = (self._intervals - means[self._rows]) / sigma
        z = truncated_normal.quantiles(rng.uniform(_MIN_UNIFORM, 1 - _MIN_UNIFORM, len(a)), a, b)
        self._response = means[self._rows] + sigma * z
        return means, sigma

    def _log_likelihood(self, random_effects: RandomEffects) -> float:
        """Return -(log|V| + log|X'V^-1 X + P| + n log RSS) / 2, in which beta and sigma are integrated out."""
        factor, log_determinant = self._factor(random_effects)
        log_diagonal = np.log(factor.diagonal())
        return float(-log_determinant / 2 - log_diagonal[:-1].sum() - len(self._rows) * log_diagonal[-1])

    def _factor(self, random_effects: RandomEffects) -> tuple[np.ndarray, float]:
        """Return the Cholesky factor of [X t]'V^-1 [X t] + P, and log|V|. Its last row is L'beta_hat and sqrt(RSS)."""
        augmented = np.column_stack([self._design[self._rows], self._response])
        solution, log_determinant = random_effects.solve(self._rows, self._weights, augmented)
        return penalised_cholesky(augmented.T @ solution, self._penalties), log_determinant


def _features(data: RegressionData) -> np.ndarray:
    return np.hstack([data.inputs.base, data.inputs.sparse])


def _design(data: RegressionData, terms: CensoredTerms) -> np.ndarray:
    return np.column_stack([np.ones(len(data.target)), terms.values(_features(data))])
