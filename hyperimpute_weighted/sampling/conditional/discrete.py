"""The model of a column with few values, and that of a number with spikes."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtr, ndtri

from ...numerics.families import PENALTY, Family, GLMProblem
from .base import ConditionalModel, RegressionData, Sampler
from .random_effects import RandomEffects, RandomEffectsSampler
from .residuals import truncated_normal
from .selection import Selection
from .terms import TermChoice, Terms

_BURN_IN, _LATENT_STEPS = 150, 15
_WALKED_ROWS = 2000


@dataclass
class Discrete:
    """Its parameters are drawn by the Bayesian bootstrap, which unlike a normal posterior survives perfect prediction.

    Clusters are resampled whole. Their rows are tied by a Gaussian copula: each value is a range of a normal score,
    and the scores have a `RandomEffects`.
    """

    law: Family
    values: np.ndarray  # sorted
    limits: tuple[float, float]
    selection: Selection
    evidence: float  # the log likelihood, less what the parameters cost
    choices: list[TermChoice] = field(default_factory=list)
    dependences: list[RandomEffects] = field(default_factory=list)
    _effects: list[np.ndarray] = field(default_factory=list)
    _starts: dict[int, np.ndarray] = field(default_factory=dict)  # by version, as are those lists

    @classmethod
    def trial(cls, data: RegressionData, law: Family, values: np.ndarray, limits: tuple[float, float]) -> "Discrete":
        rows = data.rows()
        codes, shares = nearest(values, data.target[rows]), data.shares(rows)
        terms = Terms.propose(data.inputs, rows, codes.astype(float))
        design = terms.design(data.inputs, terms.everything)[rows]
        fixed = design[:, : terms.n_fixed]
        coef = law.fit(GLMProblem(fixed, codes, shares, terms.penalties((), PENALTY)), None)
        chances, grams = law.chances(fixed, coef), []
        for slopes, curvatures in law.scores(chances, codes):
            gram = np.zeros((design.shape[1] + 1,) * 2)
            gram[:-1, :-1] = design.T @ ((shares * curvatures)[:, None] * design)
            gram[-1, :-1] = gram[:-1, -1] = (shares * slopes) @ design
            grams.append(gram)
        selection = Selection(terms, grams, PENALTY)
        likelihood = shares @ np.log(np.maximum(chances[np.arange(len(rows)), codes], 1e-100))
        return cls(law, values, limits, selection, likelihood - coef.size * np.log(len(rows)) / 2)

    def plan(self, data: RegressionData, n_versions: int, rng: np.random.Generator) -> "Discrete":
        self.choices = [self.selection.draw(rng) for _ in range(n_versions)]
        if (clusters := data.inputs.clusters) is None or not len((walk := RandomEffectsSampler.start(clusters)).point):
            return self
        data = data.sample(_WALKED_ROWS, rng)
        rows, low, high = self._ranges(data, self._chances(data, 0, np.ones(len(data.target))))
        effects, ones, dependence = np.zeros(len(data.target)), np.ones(len(rows)), walk.at(walk.point)
        walk.steps[:] = 0.25
        for step in range(_BURN_IN + 5 * n_versions):
            scores = _scores(effects[rows], low, high, dependence, rng)

            def log_likelihood(own: RandomEffects, scores: np.ndarray = scores) -> float:
                solved, log_size = own.solve(rows, ones, scores[:, None])
                return (len(rows) * np.log(own.variance) - log_size - own.variance * scores @ solved[:, 0]) / 2

            dependence = walk.advance(log_likelihood, 2, rng)
            effects = _effects(rows, scores, dependence, rng)
            if step >= _BURN_IN and step % 5 == 0:
                self._effects.append(effects)
                self.dependences.append(dependence)
        return self

    def posterior(self, data: RegressionData, version: int, rng: np.random.Generator) -> Sampler:
        clusters, wanted = data.inputs.clusters, data.wanted
        resampled = rng.exponential(size=len(data.target))
        chances = self._chances(data, version, resampled if clusters is None else resampled[clusters.blocks])
        own = chances[wanted]
        if self.dependences:
            dependence, effects, (rows, low, high) = (
                self.dependences[version],
                self._effects[version],
                self._ranges(data, chances),
            )
            for _ in range(_LATENT_STEPS):
                effects = _effects(rows, _scores(effects[rows], low, high, dependence, rng), dependence, rng)
            self._effects[version] = effects
            cuts = ndtri(np.clip(np.cumsum(own[:, :-1], axis=1), 0, 1))
            own = np.diff(ndtr((cuts - effects[wanted, None]) * np.sqrt(dependence.variance)), prepend=0, append=1)
        own = np.maximum(own, 1e-12)
        if data.level_likelihoods is not None:
            own = np.maximum(own, 1e-6) * data.level_likelihoods[:, self.values.astype(np.intp)]
        allowed = (self.values >= self.limits[0] - 1e-9) & (self.values <= self.limits[1] + 1e-9)
        ladder = np.cumsum(own * allowed if allowed.any() else own, axis=1)

        def sample(count: int) -> np.ndarray:
            rungs = rng.random((count, len(wanted), 1)) * ladder[:, -1:]
            return np.clip(self.values[(ladder > rungs).argmax(axis=2)], *self.limits)

        return sample

    def _chances(self, data: RegressionData, version: int, resampled: np.ndarray) -> np.ndarray:
        terms, choice, rows = self.selection.terms, self.choices[version], data.rows()
        design, weights = terms.design(data.inputs, choice), data.shares(rows) * resampled[rows]
        weights *= data.shares(rows).sum() / weights.sum()
        problem = GLMProblem(
            design[rows], nearest(self.values, data.target[rows]), weights, terms.penalties(choice, PENALTY)
        )
        self._starts[version] = self.law.fit(problem, self._starts.get(version))
        return self.law.chances(design, self._starts[version])

    def _ranges(self, data: RegressionData, chances: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The observed rows, and the normal scores between which each one's value lies."""
        rows = data.within(data.known).rows()
        places = np.arange(len(rows)), nearest(self.values, data.target[rows])
        top = np.cumsum(chances[rows], axis=1)[places]
        low, high = (ndtri(np.clip(own, 1e-9, 1 - 1e-9)) for own in (top - chances[rows][places], top))
        return rows, low, high


@dataclass
class HurdleModel:
    """First whether a value lies on a spike, and if not, where else."""

    spikes: np.ndarray
    gate: ConditionalModel
    rest: ConditionalModel

    @staticmethod
    def lessons(data: RegressionData, spikes: np.ndarray) -> tuple[RegressionData, RegressionData]:
        """The gate's code is 0 off the spikes."""
        codes = (np.abs(data.target[:, None] - spikes) < 1e-12) @ np.arange(1.0, len(spikes) + 1)
        return replace(data, target=codes), data.within(codes == 0)

    def posterior(self, data: RegressionData, version: int, rng: np.random.Generator) -> Sampler:
        lessons = self.lessons(data, self.spikes)
        gate, rest = (
            model.posterior(own, version, rng) for model, own in zip((self.gate, self.rest), lessons, strict=True)
        )

        def sample(count: int) -> np.ndarray:
            codes = gate(count).astype(np.intp)
            return np.where(codes, self.spikes[codes - 1], rest(count))

        return sample


def nearest(values: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Each cell's place among the sorted values."""
    return np.searchsorted((values[1:] + values[:-1]) / 2, cells)


def _scores(
    effects: np.ndarray, low: np.ndarray, high: np.ndarray, dependence: RandomEffects, rng: np.random.Generator
) -> np.ndarray:
    size = dependence.variance**-0.5
    return effects + size * truncated_normal((low - effects) / size, (high - effects) / size, rng.random(len(low)))


def _effects(rows: np.ndarray, scores: np.ndarray, dependence: RandomEffects, rng: np.random.Generator) -> np.ndarray:
    size = dependence.variance**-0.5
    return size * dependence.effects(rows, np.ones(len(rows)), scores / size, rng)
