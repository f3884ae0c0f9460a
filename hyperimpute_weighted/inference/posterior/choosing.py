"""The choice of a column's model, from its values and from how well each kind of model explains them."""

from dataclasses import dataclass

import numpy as np

from .continuous import Continuous
from .discrete import Discrete, Spiked
from .laws import Counts, Discriminant, Law, Nominal, Ordered
from .lessons import Lesson, Model, Sampler
from .measures import Values
from .rates import Rated, Rates

_ANYWHERE = (-np.inf, np.inf)
_FEW_VALUES, _FEW_GRADES, _FEW_LEVELS = 12, 30, 20
_ROWS_A_VALUE = 4
_GREATEST_COUNT = 60  # above which a rounded number does as well


@dataclass
class Constant:
    value: float

    def posterior(self, lesson: Lesson, version: int, rng: np.random.Generator) -> Sampler:
        return lambda count: np.full((count, len(lesson.wanted)), self.value)


def choose(lesson: Lesson, values: Values | None, n_versions: int, rng: np.random.Generator) -> Model:
    """`values` is None for a category."""
    taught = np.unique(lesson.target[lesson.rows()])
    if len(taught) == 1:
        return Constant(float(np.clip(taught[0], *values.measure.limits) if values else taught[0]))
    if values is None:
        kind = Ordered if len(taught) == 2 else Nominal if len(taught) <= _FEW_LEVELS else Discriminant
        return Discrete.trial(lesson, kind(len(taught)), taught, _ANYWHERE).plan(lesson, n_versions, rng)
    if len(taught) > 2 and (rates := Rates.of(lesson)):  # a log odds is linear in a count, be that cause or effect
        return Rated(rates, _number(rates(lesson), values, taught, n_versions, rng))
    return _number(lesson, values, taught, n_versions, rng)


def _number(lesson: Lesson, values: Values, taught: np.ndarray, n_versions: int, rng: np.random.Generator) -> Model:
    measure, size = values.measure, len(values.distinct)
    few = size <= (_FEW_GRADES if measure.graded else _FEW_VALUES) and len(values.seen) >= _ROWS_A_VALUE * size
    laws: list[tuple[Law, np.ndarray]] = []
    if few:
        laws += [(kind(len(taught)), taught) for kind in (Ordered, Nominal)[: 1 + (2 < len(taught) <= _FEW_VALUES)]]
    if _may_be_counts(values):
        counts = measure.zero + measure.unit * np.arange(2 * round(values.own[-1]) + 10)
        laws.append((Counts(len(counts)), counts))
    trials = [Discrete.trial(lesson, law, own, values.limits()) for law, own in laws]
    best = max(trials, key=lambda trial: trial.evidence, default=None)
    if best and few:
        return best.plan(lesson, n_versions, rng)

    spikes = values.spikes[(values.spikes >= measure.limits[0] - 1e-9) & (values.spikes <= measure.limits[1] + 1e-9)]
    spikes = spikes[np.isin(spikes, taught)] if len(np.setdiff1d(taught, spikes)) > 1 else spikes[:0]
    gated, rest = Spiked.lessons(lesson, spikes)
    trial, gate = Continuous.best_trial(rest, values), None
    if len(spikes):
        codes = np.arange(len(spikes) + 1.0)
        gate = Discrete.trial(gated, (Nominal if len(spikes) > 1 else Ordered)(len(codes)), codes, _ANYWHERE)
    if best and best.evidence > trial.rounded_evidence(rest, values.step) + (gate.evidence if gate else 0):
        return best.plan(lesson, n_versions, rng)
    model = Continuous.plan(rest, values, trial, n_versions, rng)
    if gate is None:
        return model
    model.keep_off(spikes)
    return Spiked(spikes, gate.plan(gated, n_versions, rng), model)


def _may_be_counts(values: Values) -> bool:
    """Whole, small, and with a tail that thins out, as a rating's does not."""
    if values.measure.graded or not values.whole or values.own[0] < 0 or values.own[-1] > _GREATEST_COUNT:
        return False
    return values.step < 1.5 * values.measure.unit and values.counts[-1] <= max(1, 0.02 * len(values.seen))
