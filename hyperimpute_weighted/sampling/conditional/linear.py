"""A number's model: a Bayesian linear regression on the scale that suits it, with noise like its residuals."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ...numerics.linalg import penalised_cholesky
from .base import RegressionData, Sampler
from .random_effects import RandomEffects, RandomEffectsSampler
from .residuals import ResidualDistribution, ResponseTransform, VarianceFunction
from .selection import Selection
from .support import ObservedValues, ends_abruptly
from .terms import TermChoice, Terms

_LARGEST_EFFECT = 3.0  # the prior standard deviation of a predictor's, over that of the column
_LOYALTY = 3.0  # the log odds for the column's own scale, on which analyses are usually made
_OVERSHOOT = 1.5  # standard deviations by which a draw may pass the greatest log or root
_FEW_ROWS = 30  # whose range says little of the next value
_WALKED_ROWS = 5000


class Version(NamedTuple):
    """A draw of what is too slow to draw at every step."""

    choice: TermChoice
    spread: np.ndarray
    dependence: RandomEffects


@dataclass
class CandidateFit:
    """The best terms on one scale."""

    scale: ResponseTransform
    selection: Selection
    spread: VarianceFunction
    shape: ResidualDistribution
    predictions: np.ndarray  # for every row
    sizes: np.ndarray  # of the noise, in the rows that teach
    cost: float  # of the terms
    evidence: float  # the log likelihood in the column's own scale, less that cost

    @classmethod
    def of(
        cls,
        data: RegressionData,
        scale: ResponseTransform,
        terms: Terms,
        dependence: RandomEffects,
        last: "CandidateFit | None" = None,
    ) -> "CandidateFit":
        rows, whole = data.rows(), terms.design(data.inputs, terms.everything)
        target, shares = scale.forward(data.target[rows]), data.shares(rows)
        design, size = whole[rows], max(target.var(), 1e-20)
        weights = shares / (last.spread.of(design, last.spread.coef) ** 2 if last else 1)
        both = np.column_stack([design, target - target.mean()])
        solved = dependence.solve(rows, weights, both)[0]
        gram, fixed = both.T @ solved, terms.n_fixed
        df = max(shares.sum() - fixed, 1)
        linear = solve_triangular(
            penalised_cholesky(gram[:fixed, :fixed], np.full(fixed, 1e-9)), gram[-1, :fixed], lower=True
        )
        penalty = float(np.clip((gram[-1, -1] - linear @ linear) / df / size, 1e-10, 1)) / _LARGEST_EFFECT**2
        selection = Selection(terms, [gram], penalty, df)
        kept = selection.kept(selection.choice)
        factor = penalised_cholesky(gram[np.ix_(kept, kept)], terms.penalties(selection.choice, penalty))
        inverse = solve_triangular(factor, np.eye(len(kept)), lower=True)
        coef = inverse.T @ (inverse @ gram[-1, kept])
        residuals = (solved[:, -1] - solved[:, kept] @ coef) / weights  # a row's own noise, without level or wave
        predictions = whole[:, kept] @ coef + target.mean()
        slopes = inverse[:fixed, :fixed].T @ (inverse @ gram[-1, kept])[:fixed]
        rates = np.isin(terms.fixed, list(data.inputs.counts))
        spread = VarianceFunction.fit(design[:, :fixed], slopes, residuals, 1 + np.flatnonzero(rates))
        sizes = spread.of(design, spread.coef)
        sizes *= max((residuals / sizes).std(), 1e-12)
        shape = ResidualDistribution.of(residuals / sizes)
        used = np.trace(inverse @ gram[np.ix_(kept, kept)] @ inverse.T) + len(spread.coef)
        densities = shape.log_density(residuals / sizes) - np.log(sizes) + scale.log_slopes(data.target[rows])
        cost = float(used * np.log(len(rows)) / 2)
        evidence = shares @ densities - cost + _LOYALTY * (scale.kind == "identity")
        return cls(scale, selection, spread, shape, predictions, sizes, cost, float(evidence))

    def rounded_evidence(self, data: RegressionData, step: float) -> float:
        """From the chance of rounding to each value, to set beside a discrete model's. Here the shape costs too."""
        rows = data.rows()
        values = data.target[rows]
        edges = np.array([values - step / 2, values + step / 2, np.full(len(rows), values.min() - step / 2)])
        low, high, least = (self.scale.forward(edges) - self.predictions[rows]) / self.sizes
        chances = self.shape.chance(low, high) / self.shape.chance(least, np.full(len(rows), np.inf))
        return float(data.shares(rows) @ np.log(chances) - self.cost - len(self.shape.scores))


@dataclass
class Continuous:
    trial: CandidateFit
    versions: list[Version]
    values: ObservedValues
    limits: tuple[float, float]
    reach: np.ndarray  # the limits on the model's scale

    @staticmethod
    def best_trial(data: RegressionData, values: ObservedValues) -> CandidateFit:
        rows = data.rows()
        trials = [
            CandidateFit.of(
                data, scale, Terms.propose(data.inputs, rows, scale.forward(data.target[rows])), RandomEffects()
            )
            for scale in _scales(values, data.target[rows])
        ]
        return max(trials, key=lambda trial: trial.evidence)

    @classmethod
    def plan(
        cls,
        data: RegressionData,
        values: ObservedValues,
        trial: CandidateFit,
        n_versions: int,
        rng: np.random.Generator,
    ) -> "Continuous":
        terms, scale, clusters = trial.selection.terms, trial.scale, data.inputs.clusters
        dependences = [RandomEffects()] * n_versions
        if clusters is not None and len((walk := RandomEffectsSampler.start(clusters)).point):
            dependences = _dependences(data.sample(_WALKED_ROWS, rng), trial, walk, n_versions, rng)
        if dependences[0].clusters is not None or len(trial.spread.coef):
            trial = CandidateFit.of(data, scale, terms, dependences[0], None if dependences[0].clusters else trial)
        versions = [Version(trial.selection.draw(rng), trial.spread.draw(rng), own) for own in dependences]

        seen, taught = scale.forward(data.target[data.rows()]), trial.predictions[data.rows()]
        wanted = trial.predictions[data.wanted]

        def abrupt(side: int) -> bool:
            """Unless the holes' predictions crowd past that end: then it is the holes that cut the values off."""
            ordered = np.sort(side * seen)
            past, usual = ((side * own > ordered[-1]).mean() for own in (wanted, taught))
            return ends_abruptly(ordered) and past <= 0.05 + 2 * usual

        limits = values.limits((abrupt(-1), abrupt(1)))
        reach = scale.forward(np.add(limits, np.multiply(values.step / 2, [-1, 1])))
        # An outlying predictor can send a line anywhere, and the next column's draws would follow.
        room = np.ptp(seen) * max(0.5, _FEW_ROWS / len(seen))
        usual = np.append(seen, np.quantile(wanted, [0.1, 0.9])).clip(*reach)
        reach = np.clip([usual.min() - room, usual.max() + room], *reach)
        if scale.kind in ("log", "root"):  # far out on these scales, one draw would outweigh the rest of the column
            reach[1] = min(reach[1], max(seen.max() + _OVERSHOOT * seen.std(), reach[0] + seen.std()))
        return cls(trial, versions, values, limits, reach)

    def keep_off(self, spikes: np.ndarray) -> None:
        """Leave the spikes at the column's ends to their own model."""
        low, high = (
            end + side * self.values.step * (end in spikes) for end, side in zip(self.limits, (1, -1), strict=True)
        )
        self.limits, half = (low, high), self.values.step / 2
        self.reach = np.clip(self.reach, *self.trial.scale.forward(np.array([low - half, high + half])))

    def posterior(self, data: RegressionData, version: int, rng: np.random.Generator) -> Sampler:
        trial, (choice, spread, dependence) = self.trial, self.versions[version]
        terms, rows, wanted = trial.selection.terms, data.rows(), data.wanted
        design, target = terms.design(data.inputs, choice), trial.scale.forward(data.target[rows])
        sizes, shares = trial.spread.of(design, spread), data.shares(rows)
        weights = shares / sizes[rows] ** 2
        both = np.vstack([design.T[:, rows], target - target.mean()]).T  # keeps the design's order in memory
        gram = both.T @ dependence.solve(rows, weights, both)[0]
        factor = penalised_cholesky(gram[:-1, :-1], terms.penalties(choice, trial.selection.penalty))
        explained = solve_triangular(factor, gram[-1, :-1], lower=True, check_finite=False)
        df = max(shares.sum() - terms.n_fixed, 1)
        time_invariant = max(
            df * min(2 / (trial.shape.kurtosis - 1), 1), min(df, 10)
        )  # heavy tails leave a variance less sure
        sigma = np.sqrt(
            max(gram[-1, -1] - explained @ explained, 0) / df * time_invariant / rng.chisquare(time_invariant)
        )
        sigma = float(np.clip(sigma, 1e-12, widest := 1e-12 + _LARGEST_EFFECT * target.std()))
        pull = explained + sigma * rng.normal(size=len(explained))
        coef = solve_triangular(factor, pull, lower=True, trans="T", check_finite=False)

        means = design[:, : terms.n_fixed] @ coef[: terms.n_fixed] + target.mean()
        curve = design[:, terms.n_fixed :] @ coef[terms.n_fixed :]
        if len(terms.fixed):  # past the rows that teach, a curve goes on only as far again
            curve = np.clip(curve, curve[rows].min() - np.ptp(curve[rows]), curve[rows].max() + np.ptp(curve[rows]))
        means += curve
        if dependence.clusters is not None:
            means += sigma * dependence.effects(rows, weights, (target - means[rows]) / sigma, rng)
        sizes = np.minimum(sigma * sizes[wanted], widest)
        means = np.clip(means[wanted], self.reach[0] - 3 * sizes, self.reach[1] + 3 * sizes)

        if self.reach[0] <= target.min() and target.max() <= self.reach[1]:
            # The regression has seen these limits at work, so they must not move its means a second time.
            means += sizes * trial.shape.lift(*(self.reach[:, None] - means) / sizes)
        low, high = (self.reach[:, None] - means) / sizes

        def sample(count: int) -> np.ndarray:
            noise = trial.shape.draw(low, high, count, rng)
            draws = trial.scale.back(np.clip(means + sizes * noise, *self.reach))
            return np.clip(self.values.rounded(draws), *self.limits)

        return sample


def _scales(values: ObservedValues, target: np.ndarray) -> list[ResponseTransform]:
    """Those that a column of one sign may have. Where it has zeros, they start just below."""
    zero, (_, high) = values.measure.zero, values.limits()
    if not target.min() >= zero or len(target) < 15 or target.std() < 0.05 * (target.mean() - zero):
        return [ResponseTransform()]
    room = (np.min(target[target > zero]) - zero) / 2 * (target.min() == zero)
    scales = [
        ResponseTransform(),
        *(ResponseTransform(kind, zero - room, target.mean() - zero) for kind in ("root", "log")),
    ]
    if values.measure.open and np.isfinite(high) and high > target.max():
        scales.append(ResponseTransform("logit", zero - room, high - zero + room))
    return scales


def _dependences(
    data: RegressionData, trial: CandidateFit, walk: RandomEffectsSampler, n_versions: int, rng: np.random.Generator
) -> list[RandomEffects]:
    """Draws from their posterior, with the coefficients and the noise's variance integrated out."""
    selection, rows = trial.selection, data.rows()
    target, shares = trial.scale.forward(data.target[rows]), data.shares(rows)
    both = np.column_stack([selection.terms.design(data.inputs, selection.choice)[rows], target - target.mean()])
    penalties = np.append(selection.terms.penalties(selection.choice, selection.penalty), 1e-12)
    df = max(len(rows) - selection.terms.n_fixed, 1)

    def log_likelihood(dependence: RandomEffects) -> float:
        solved, log_size = dependence.solve(rows, shares, both)
        try:
            logs = np.log(np.diag(penalised_cholesky(both.T @ solved, penalties / dependence.variance)))
        except np.linalg.LinAlgError:  # the rows' own noise is lost to rounding
            return -1e300
        own = slice(selection.terms.n_fixed, -1)
        return -log_size / 2 - logs[:-1].sum() - df * logs[-1] - len(logs[own]) * np.log(dependence.variance) / 2

    walk.settle(log_likelihood)
    return [walk.advance(log_likelihood, 4, rng) for _ in range(n_versions)]
