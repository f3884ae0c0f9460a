"""The choice of a column's model, from its values and from how well each kind of model explains them."""

from dataclasses import dataclass

import numpy as np

from ...numerics.families import Discriminant, Family, MultinomialLogit, NegativeBinomial, ProportionalOdds
from .base import ConditionalModel, RegressionData, Sampler
from .count_predictors import Rated, Rates
from .discrete import Discrete, HurdleModel
from .linear import Continuous
from .support import ObservedValues

_ANYWHERE = (-np.inf, np.inf)
_FEW_VALUES, _FEW_GRADES, _FEW_LEVELS = 12, 30, 20
_ROWS_A_VALUE = 4
_GREATEST_COUNT = 60  # above which a rounded number does as well


@dataclass
class Constant:
    value: float

    def posterior(self, data: RegressionData, version: int, rng: np.random.Generator) -> Sampler:
        return lambda count: np.full((count, len(data.wanted)), self.value)


def choose(
    data: RegressionData, values: ObservedValues | None, n_versions: int, rng: np.random.Generator
) -> ConditionalModel:
    """`values` is None for a category."""
    taught = np.unique(data.target[data.rows()])
    if len(taught) == 1:
        return Constant(float(np.clip(taught[0], *values.measure.limits) if values else taught[0]))
    if values is None:
        kind = (
            ProportionalOdds if len(taught) == 2 else MultinomialLogit if len(taught) <= _FEW_LEVELS else Discriminant
        )
        return Discrete.trial(data, kind(len(taught)), taught, _ANYWHERE).plan(data, n_versions, rng)
    if len(taught) > 2 and (rates := Rates.of(data)):  # a log odds is linear in a count, be that cause or effect
        return Rated(rates, _number(rates(data), values, taught, n_versions, rng))
    return _number(data, values, taught, n_versions, rng)


def _number(
    data: RegressionData, values: ObservedValues, taught: np.ndarray, n_versions: int, rng: np.random.Generator
) -> ConditionalModel:
    measure, size = values.measure, len(values.distinct)
    few = size <= (_FEW_GRADES if measure.graded else _FEW_VALUES) and len(values.seen) >= _ROWS_A_VALUE * size
    laws: list[tuple[Family, np.ndarray]] = []
    if few:
        laws += [
            (kind(len(taught)), taught)
            for kind in (ProportionalOdds, MultinomialLogit)[: 1 + (2 < len(taught) <= _FEW_VALUES)]
        ]
    if _may_be_counts(values):
        counts = measure.zero + measure.unit * np.arange(2 * round(values.own[-1]) + 10)
        laws.append((NegativeBinomial(len(counts)), counts))
    trials = [Discrete.trial(data, law, own, values.limits()) for law, own in laws]
    best = max(trials, key=lambda trial: trial.evidence, default=None)
    if best and few:
        return best.plan(data, n_versions, rng)

    spikes = values.spikes[(values.spikes >= measure.limits[0] - 1e-9) & (values.spikes <= measure.limits[1] + 1e-9)]
    spikes = spikes[np.isin(spikes, taught)] if len(np.setdiff1d(taught, spikes)) > 1 else spikes[:0]
    gated, rest = HurdleModel.lessons(data, spikes)
    trial, gate = Continuous.best_trial(rest, values), None
    if len(spikes):
        codes = np.arange(len(spikes) + 1.0)
        gate = Discrete.trial(
            gated, (MultinomialLogit if len(spikes) > 1 else ProportionalOdds)(len(codes)), codes, _ANYWHERE
        )
    if best and best.evidence > trial.rounded_evidence(rest, values.step) + (gate.evidence if gate else 0):
        return best.plan(data, n_versions, rng)
    model = Continuous.plan(rest, values, trial, n_versions, rng)
    if gate is None:
        return model
    model.keep_off(spikes)
    return HurdleModel(spikes, gate.plan(gated, n_versions, rng), model)


def _may_be_counts(values: ObservedValues) -> bool:
    """Whole, small, and with a tail that thins out, as a rating's does not."""
    if values.measure.graded or not values.whole or values.own[0] < 0 or values.own[-1] > _GREATEST_COUNT:
        return False
    return values.step < 1.5 * values.measure.unit and values.counts[-1] <= max(1, 0.02 * len(values.seen))
