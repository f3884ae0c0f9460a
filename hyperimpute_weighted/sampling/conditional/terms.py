"""The terms of a column's model: the predictors, which are always in, and blocks that must earn their place."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from .random_effects import Clusters

TermChoice = tuple[float, ...]  # for each block, the prior standard deviation of its effect over the noise's. 0 is out

_REACH = 5.0  # standard deviations, beyond which a curve goes no further
_BEYOND = 1.0  # and those by which it goes past the rows that teach
_BUMPS = 6
_SCREENED = 4
_FEWEST_VALUES = 5  # of a predictor that can bend
_ROWS_A_TERM = 3
_SKEWED = 1.0
_CYCLES = (86_400.0, 7 * 86_400.0, 365.25 * 86_400)


@dataclass
class Inputs:
    """What a model may see of each row, as the chain has drawn it so far."""

    base: np.ndarray  # rows x features
    sparse: np.ndarray  # rows x indicators of categories with many levels
    log_odds: np.ndarray | None = None  # of the column being missing
    clusters: Clusters | None = None
    counts: dict[int, np.ndarray] = field(default_factory=dict)  # by the feature that holds their log rate

    def __len__(self) -> int:
        return len(self.base)


Recipe = Callable[[Inputs], np.ndarray]


@dataclass
class TermGroup:
    recipe: Recipe
    odds: float  # before the data, of being in. A curve's are low, since one that is in by chance widens intervals
    centre: np.ndarray
    size: float

    def values(self, inputs: Inputs) -> np.ndarray:
        """With a total variance of 1 in the rows that it was made for."""
        return (self.recipe(inputs) - self.centre) / self.size


@dataclass
class Terms:
    fixed: np.ndarray  # features of the base
    blocks: list[TermGroup]

    @classmethod
    def propose(cls, inputs: Inputs, rows: np.ndarray, target: np.ndarray) -> "Terms":
        """For a model that learns from these rows. `target` only screens the candidates."""
        base, recipes = inputs.base[rows], list[tuple[Recipe, float]]()
        varying = np.flatnonzero(base.std(axis=0) > 1e-9)
        leading = varying[np.argsort(-ties(base[:, varying], target), kind="stable")]
        if len(varying) <= max(len(rows) / _ROWS_A_TERM, min(len(rows) - 4, 5)):
            fixed = varying[_independent(base[:, varying])]
        else:  # too many to leave free: they are shrunk together, and the strongest also get a prior of their own
            fixed, recipes = varying[:0], [(partial(_features, varying), 100.0)]
            recipes += [(partial(_features, [own]), 3 / len(varying)) for own in leading[: min(len(rows) // 3, 10)]]
        design = np.column_stack([np.ones(len(rows)), base[:, fixed]])
        residuals = target - design @ np.linalg.solve(gram := design.T @ design, target @ design)
        for feature, counts in inputs.counts.items():
            coef = np.linalg.solve(gram, counts[rows] @ design)
            recipes.append((partial(_straight, feature, fixed, coef[1:]), 5.0))
        if inputs.sparse.shape[1]:
            recipes.append((lambda own: own.sparse, 1.0))
        if len(rows) >= 4 * _FEWEST_VALUES:
            recipes += _propensity_curves(inputs, rows, leading[: 2 * _SCREENED])
            recipes += _curves(inputs, rows, leading, residuals)
        if inputs.clusters is not None:
            recipes += _context(inputs.clusters, leading[: 4 * _SCREENED])
        blocks = []
        for recipe, odds in recipes:
            values = recipe(inputs)[rows]
            if (size := float(np.sqrt(values.var(axis=0).sum()))) > 1e-9:
                blocks.append(TermGroup(recipe, odds, values.mean(axis=0), size))
        return cls(fixed, blocks)

    @property
    def n_fixed(self) -> int:
        return 1 + len(self.fixed)

    @property
    def everything(self) -> TermChoice:
        return (1.0,) * len(self.blocks)

    def design(self, inputs: Inputs, choice: TermChoice = ()) -> np.ndarray:
        """Ones, the fixed terms, and the chosen blocks. Each lies together in memory, which speeds up its weighting."""
        chosen = [block.values(inputs) for block, size in zip(self.blocks, choice, strict=False) if size]
        return np.vstack([np.ones(len(inputs)), inputs.base[:, self.fixed].T, *(own.T for own in chosen)]).T

    def penalties(self, choice: TermChoice, fixed: float) -> np.ndarray:
        """The prior precision of each term of that design."""
        own = [np.full(len(block.centre), size**-2) for block, size in zip(self.blocks, choice, strict=False) if size]
        return np.concatenate([[fixed / 100], np.full(len(self.fixed), fixed), *own])


def _propensity_curves(inputs: Inputs, rows: np.ndarray, leading: np.ndarray) -> list[tuple[Recipe, float]]:
    """Given the propensity, observed and missing rows are alike (Little and An, 2004).

    So a curve in it puts the mean right under a wrong model, and its products with the predictors do so for slopes.
    """
    if inputs.log_odds is None or not inputs.log_odds[rows].std() > 1e-9:
        return []
    axis = _Axis.of(lambda own: np.asarray(own.log_odds), inputs, rows)

    def products(own: Inputs) -> np.ndarray:
        return axis(own)[:, None] * np.clip(own.base[:, leading], -_REACH, _REACH)

    return [(axis.line, 0.5), (axis.square, 0.15), (axis.bumps(inputs, rows), 0.05), (products, 0.05)]


def _curves(inputs: Inputs, rows: np.ndarray, leading: np.ndarray, residuals: np.ndarray) -> list[tuple[Recipe, float]]:
    """Logs, squares and bumps of single predictors, and products of two."""
    base, found = np.clip(inputs.base[rows], -_REACH, _REACH), list[tuple[Recipe, float]]()
    bending = leading[(np.diff(np.sort(base[:500, leading], axis=0), axis=0) > 0).sum(axis=0) >= _FEWEST_VALUES - 1]
    bent = bending[np.argsort(-ties(base[:, bending] ** 2, residuals), kind="stable")]
    for feature in dict.fromkeys([*bending[:_SCREENED], *bent[:_SCREENED]]):
        axis, values = _Axis.of(partial(_feature, feature), inputs, rows), inputs.base[:, feature]
        if abs(lean := skew(values)) > _SKEWED:
            found.append((axis.square, 0.1 / len(bending)))
            axis = _Axis.of(_logarithm(feature, values, np.sign(lean)), inputs, rows)
            found.append((axis.line, 0.5))
        found += [(axis.square, 0.15 / len(bending)), (axis.bumps(inputs, rows), 0.05 / len(bending))]
    top = leading[: 3 * _SCREENED]
    first, second = (top[own] for own in np.triu_indices(len(top), 1))
    centred = base - base.mean(axis=0)
    for pair in np.argsort(-ties(centred[:, first] * centred[:, second], residuals), kind="stable")[:_SCREENED]:
        found.append((partial(_product, [first[pair], second[pair]]), 0.15 / len(first)))
    return found


def _context(clusters: Clusters, leading: np.ndarray) -> list[tuple[Recipe, float]]:
    """A predictor may act otherwise between groups than within them, and through a row's neighbours in time."""
    found: list[tuple[Recipe, float]] = []
    if clusters.has_levels and len(leading):
        found.append((lambda own: clusters.means(own.base[:, leading])[clusters.groups], 1.0))
    if clusters.times is not None and len(leading):
        found.append((lambda own: clusters.neighbours(own.base[:, leading]), 1.0))
    if clusters.clock is not None and np.isfinite(clusters.clock).any():
        span = np.nanmax(clusters.clock) - np.nanmin(clusters.clock)
        found += [(partial(_harmonics, clusters.clock / cycle), 0.3) for cycle in _CYCLES if span > 2 * cycle]
    return found


@dataclass(frozen=True)
class _Axis:
    """One number of each row, standardised and kept within reach."""

    read: Callable[[Inputs], np.ndarray]
    centre: float
    size: float
    low: float
    high: float

    @classmethod
    def of(cls, read: Callable[[Inputs], np.ndarray], inputs: Inputs, rows: np.ndarray) -> "_Axis":
        values = read(inputs)
        centre, size, taught = float(values.mean()), max(float(values.std()), 1e-12), values[rows]
        ends = np.array([taught.min(), taught.max()]) + _BEYOND * taught.std() * np.array([-1, 1])
        return cls(read, centre, size, *np.clip((ends - centre) / size, -_REACH, _REACH))

    def __call__(self, inputs: Inputs) -> np.ndarray:
        return np.clip((self.read(inputs) - self.centre) / self.size, self.low, self.high)

    def line(self, inputs: Inputs) -> np.ndarray:
        return self(inputs)[:, None]

    def square(self, inputs: Inputs) -> np.ndarray:
        return self(inputs)[:, None] ** 2

    def bumps(self, inputs: Inputs, rows: np.ndarray) -> Recipe:
        """Smooth steps, whose sums rise and fall freely among the rows and level off beyond them."""
        count = int(np.clip(len(rows) ** 0.3, _BUMPS - 2, 2 * _BUMPS))
        knots = np.quantile(self(inputs)[rows], np.linspace(0.03, 0.97, count))
        widths = np.maximum(np.gradient(knots), 0.05)
        return lambda own: np.tanh((self(own) - knots[:, None]) / widths[:, None], dtype=np.float32).T.astype(float)


def _straight(feature: int, fixed: np.ndarray, coef: np.ndarray, inputs: Inputs) -> np.ndarray:
    """What the fixed terms leave of a count."""
    return (inputs.counts[feature] - inputs.base[:, fixed] @ coef)[:, None]


def _logarithm(feature: int, values: np.ndarray, side: float) -> Callable[[Inputs], np.ndarray]:
    """Of the distance from just beyond the short tail's end, placed so that the quantiles come out even."""
    least, (low, middle, high) = (side * values).min(), np.quantile(side * values, [0.1, 0.5, 0.9])
    origin = (low * high - middle**2) / (low + high - 2 * middle) if low + high > 2 * middle + 1e-9 else least - 1
    gap = max(least - origin, 0.02 * (middle - least), 1e-3 * (high - least), 1e-9)
    return lambda own: np.log(np.maximum(side * own.base[:, feature] - least, 0) + gap)


def _feature(feature: int, inputs: Inputs) -> np.ndarray:
    return inputs.base[:, feature]


def _features(features: np.ndarray | list[int], inputs: Inputs) -> np.ndarray:
    return inputs.base[:, features]


def _product(features: list[int], inputs: Inputs) -> np.ndarray:
    return np.clip(inputs.base[:, features], -_REACH, _REACH).prod(axis=1, keepdims=True)


def _harmonics(turns: np.ndarray, _: Inputs) -> np.ndarray:
    angles = 2 * np.pi * (turns[:, None] % 1) * np.arange(1, 5)
    return np.nan_to_num(np.hstack([np.sin(angles), np.cos(angles)]))


def skew(values: np.ndarray) -> float:
    return float(np.mean(((values - values.mean()) / max(values.std(), 1e-12)) ** 3))


def ties(columns: np.ndarray, target: np.ndarray) -> np.ndarray:
    """In proportion to the size of each column's correlation with the target."""
    return (np.abs((target - target.mean()) @ columns) / np.maximum(columns.std(axis=0), 1e-9)).round(8)


def _independent(columns: np.ndarray) -> np.ndarray:
    """Whether each column adds anything to the ones and those before it."""
    centred = columns - columns.mean(axis=0)
    centred /= np.linalg.norm(centred, axis=0)
    return np.diag(np.linalg.cholesky(centred.T @ centred + 1e-12 * np.eye(columns.shape[1]))) > 1e-4
