"""The chains: each sweep draws every incomplete column from the others, until the start is forgotten."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..fitting.base import ImputationModel
from ..fitting.panel_imputation import copy_within_groups
from ..fitting.settings import Settings
from ..models.base import Learner
from ..numerics.matrix import Matrix
from ..numerics.subsampling import slices
from ..numerics.threads import parallel_map
from .chain import Chain
from .conditional.base import ConditionalModel, RegressionData, Sampler
from .conditional.choosing import choose
from .conditional.random_effects import Clusters
from .conditional.support import NumericScale, ObservedValues
from .consistency import StructuralMissingness, forced, set_aside
from .mixing import unmixed
from .smc_fcs import SMCFCS, Formula
from .steps import GibbsStep, blocks, split, teaching

_CHECKS = (6, 9, 15, 24, 39, 60)  # the sweeps after which the chains may stop
_FEWEST_CHAINS = 4  # that can show whether they have mixed
_SLIGHT = 0.1  # standard errors
_PILOT_SWEEPS = 3
_PILOT_ROWS, _CHOOSING_ROWS = 1500, 30_000  # by which a model is chosen
_ADVISED_SWEEPS = 2
_WORTH_THREADS = 50_000  # cells


class PlannedStep(NamedTuple):
    visit: GibbsStep
    features: tuple[np.ndarray, np.ndarray]
    model: ConditionalModel
    versions: int  # that it has


@dataclass
class GibbsSampler:
    fitted: ImputationModel
    holed: Matrix  # with the point fills
    row_weights: np.ndarray | None
    settings: Settings
    learners: dict[int, Learner]  # for the columns to draw
    measures: dict[int, NumericScale]  # for the numbers among them
    formula: Formula | None = None
    tilts: dict[int, np.ndarray] = field(default_factory=dict)  # by category, a factor on each level's last chance
    structural_missingness: StructuralMissingness | None = None

    def __post_init__(self) -> None:
        self._base = np.ones(len(self.holed)) if self.row_weights is None else self.row_weights
        self._featuriser = self.fitted.featuriser
        self._names = self._featuriser.identifiers if self._featuriser else np.empty(0, dtype=int)
        self._line = None if self.holed.timeline is None else Clusters.of_timeline(self.holed.timeline)
        self._compatible: SMCFCS | None = None
        self.values = {
            column: ObservedValues(
                measure, self.holed.values[teaching(self.holed, column, self._base, False) > 0, column]
            )
            for column, measure in self.measures.items()
        }
        self.visits: list[GibbsStep] = []
        self.traces = np.empty((0, 0, len(self.learners), 3))  # sweeps x chains x columns x figures
        self.unmixed: list[int] = []

    def run(self, m: int, on_step: Callable[[], object]) -> list[Matrix]:
        """The drawn tables. `on_step` is called `m` times."""
        if not self.learners:
            return [self.holed] * m
        self._arrange()
        major = [visit for visit in self.visits if self._matters(visit.column)]
        count = max(m, _FEWEST_CHAINS) if _circular(major) else m
        seeds = np.random.SeedSequence(self.settings.seed).spawn(count + 1)
        pilot = self._chain(-1, seeds[0])
        if _circular(major):  # point fills are too regular to choose models by
            steps = self._plan(pilot, major, 1, weigh=False)
            for _ in range(_PILOT_SWEEPS):
                self._sweep([pilot], steps)
        steps = self._plan(pilot, self.visits, count, weigh=True)
        chains = [self._chain(number, seed) for number, seed in enumerate(seeds[1:])]
        if _circular(self.visits):
            self._advance(chains, steps, 1)
        if _circular(major):
            self._mix(chains, [step for step in steps if self._matters(step.visit.column)])
        flexible = not all(learner.tuning.is_linear for learner in self.learners.values())
        self._advance(chains[:m], steps, _ADVISED_SWEEPS if flexible and len(major) > 1 else 1, flexible, on_step)
        self.traces = np.array([chain.traces for chain in chains[:m]]).transpose(1, 0, 2, 3)
        return [chain.table for chain in chains[:m]]

    def _mix(self, chains: list[Chain], steps: list[PlannedStep]) -> None:
        moving = {step.visit.column for step in steps}
        for sweeps in _CHECKS:
            self._advance(chains, steps, sweeps - len(chains[0].traces))
            traces = np.array([chain.traces for chain in chains]).transpose(2, 1, 0, 3)
            margin = 2.0 if sweeps == _CHECKS[-1] else 1.0
            judged = zip(self.learners, traces, strict=True)
            self.unmixed = [column for column, own in judged if column in moving and unmixed(own, margin)]
            if not self.unmixed:
                return

    def _advance(
        self,
        chains: list[Chain],
        steps: list[PlannedStep],
        sweeps: int,
        advised: bool = False,
        on_end: Callable[[], object] | None = None,
    ) -> None:
        """With `on_end`, these sweeps are the last. The chains keep in step, since they pass their versions round."""

        def run(team: list[Chain], last: bool) -> None:
            self._sweep(team, steps, last, advised)
            if last and on_end:
                for _ in team:
                    on_end()

        threaded, size = advised or self.holed.values.size > _WORTH_THREADS, 1
        if self._compatible and not threaded:
            size = self._compatible.team_size(max((len(step.visit.wanted) for step in steps), default=1))
        teams = [chains[piece] for piece in slices(len(chains), size)]
        for sweep in range(1, sweeps + 1):
            parallel_map(partial(run, last=on_end is not None and sweep == sweeps), teams, worthwhile=threaded)

    def _matters(self, column: int) -> bool:
        """Whether draws that were all a standard deviation out would visibly move the column's mean.

        Other columns are drawn only in the first sweep and the last.
        """
        weights = self._base
        return bool(weights @ self.holed.holes[:, column] > _SLIGHT * np.sqrt(weights @ weights))

    def _chain(self, number: int, seed: np.random.SeedSequence) -> Chain:
        table = replace(self.holed, values=self.holed.values.copy(order="F"))
        for column, values in self.values.items():  # so that a count is known for one from the start
            table.values[table.holes[:, column], column] = values.rounded(table.values[table.holes[:, column], column])
        latest = {column: table.values[table.holes[:, column], column] for column in self.learners}
        return Chain(number, table, np.random.default_rng(seed), latest)

    def _arrange(self) -> None:
        """With a formula, its covariates come after the other columns, and its outcome last."""
        table, formula = self.holed, self.formula
        outcomes, covariates = (formula.outcomes, formula.covariates) if formula else ([], [])
        free = [column for column in self.learners if column not in (*outcomes, *covariates)]
        groups = blocks(table, free) if free else []
        if own := [column for column in covariates if column in self.learners]:
            groups += blocks(table, own)
        groups.append([column for column in outcomes if column in self.learners])
        for group in groups:
            for place, column in enumerate(group):
                predictors = np.setdiff1d(self.settings.predictors_of(column), self._names)
                visit = self._visit(column, np.setdiff1d(predictors, outcomes) if column in covariates else predictors)
                followers = [] if column in covariates else group[place + 1 :]
                self.visits += split(table, visit, followers, self._base) if len(visit.wanted) else []
        if formula:
            others = np.setdiff1d(np.arange(len(table.layout.levels)), [*outcomes, *covariates, *self._names])
            if outcomes:
                others = np.intersect1d(others, self.settings.predictors_of(outcomes[0]))
            self._compatible = SMCFCS.of(formula, table, table.layout.features(others), self._base, self._line)

    def _visit(self, column: int, predictors: np.ndarray) -> GibbsStep:
        table, column_featuriser = self.holed, self._featuriser.featurisers.get(column) if self._featuriser else None
        wanted, clusters = np.flatnonzero(table.holes[:, column]), self._line
        if clusters is None and column_featuriser and column_featuriser.keys:
            key = column_featuriser.keys[0].key
            clusters = Clusters.of_key(table.values[:, key], ~table.observed(key) | (table.values[:, key] == -1))
        time_invariant = bool(column_featuriser and column_featuriser.time_invariant and table.timeline)
        if column_featuriser and time_invariant:
            wanted = wanted[~copy_within_groups(table, column_featuriser, wanted)]
        # A model that leaves out what decides the holes is right only on all the rows.
        covariate = self.formula is not None and column in self.formula.covariates
        weights = teaching(table, column, self._base, covariate)
        return GibbsStep(column, predictors, wanted, weights, clusters, time_invariant)

    def _plan(self, pilot: Chain, visits: list[GibbsStep], versions: int, weigh: bool) -> list[PlannedStep]:
        def plan(task: tuple[GibbsStep, np.random.Generator]) -> PlannedStep:
            visit, rng = task
            if weigh:
                visit.weigh(pilot.table, self.settings.weighting_settings, int(rng.integers(2**31)))
            features = visit.features(self.holed)
            data = self._lesson(pilot, visit, features).sample(_CHOOSING_ROWS if weigh else _PILOT_ROWS, rng)
            return PlannedStep(visit, features, choose(data, self.values.get(visit.column), versions, rng), versions)

        tasks = zip(visits, pilot.rng.spawn(len(visits)), strict=True)
        return parallel_map(plan, tasks, worthwhile=self.holed.values.size > _WORTH_THREADS)

    def _lesson(
        self, chain: Chain, visit: GibbsStep, features: tuple[np.ndarray, np.ndarray], *more: np.ndarray
    ) -> RegressionData:
        if self._compatible and visit.column in self._compatible.formula.outcomes:
            more = (*more, np.nan_to_num(self._compatible.terms(chain.number)))
        if visit.column in chain.aside:
            visit = replace(
                visit, weights=visit.weights * ~(chain.aside[visit.column] & chain.table.holes[:, visit.column])
            )
        return visit.data(chain.table, features, list(more))

    def _sweep(self, team: list[Chain], steps: list[PlannedStep], last: bool = False, advised: bool = False) -> None:
        """A chain's draws do not depend on its team."""
        waiting = [replace(chain.table, holes=chain.table.holes.copy(order="F")) for chain in team]
        for step in steps:
            column, rows, units = step.visit.column, step.visit.wanted, step.visit.units()
            compatible = self._compatible if self.formula and column in self.formula.covariates else None
            samplers = [self._sampler(chain, step, last, advised and not compatible) for chain in team]
            if compatible:
                draws = compatible.draw(team, samplers, column, rows, units)
            else:
                draws = [sampler(1)[0, units] for sampler in samplers]
            for chain, pending, drawn in zip(team, waiting, draws, strict=True):
                self._keep(chain, column, rows, forced(self.fitted, pending, column, rows, drawn))
                pending.holes[rows, column] = False
        for chain in team:
            chain.traces.append(np.array([self._figures(column, drawn) for column, drawn in chain.latest.items()]))

    def _sampler(self, chain: Chain, step: PlannedStep, last: bool, advised: bool) -> Sampler:
        """With `advised`, a column's flexible model gives its own one more feature, and that is chosen anew."""
        visit, features, model, versions = step
        version = (chain.number + len(chain.traces)) % versions  # a chain that kept one would look stuck
        column, rng, advice = visit.column, chain.rng, []
        if advised and not (visit.time_invariant or self.learners[column].tuning.is_linear):
            visit, found = visit.advised(chain.table, replace(self.learners[column]), rng)
            advice = [found]
        data = self._lesson(chain, visit, features, *advice)
        if advice:
            model, version = choose(data.sample(_CHOOSING_ROWS, rng), self.values.get(column), 1, rng), 0
        if last and column in self.tilts:
            tilt = np.tile(self.tilts[column], (len(data.wanted), 1))
            data.level_likelihoods = tilt if data.level_likelihoods is None else tilt * data.level_likelihoods
        return model.posterior(data, version, rng)

    def _keep(self, chain: Chain, column: int, rows: np.ndarray, drawn: np.ndarray) -> None:
        table = chain.table
        table.values[rows, column] = drawn
        chain.latest[column][np.searchsorted(np.flatnonzero(table.holes[:, column]), rows)] = drawn
        if self.structural_missingness:
            chain.aside = set_aside(
                table, replace(table, holes=np.zeros_like(table.holes)), chain.latest, self.structural_missingness
            )

    def _figures(self, column: int, drawn: np.ndarray) -> tuple[float, float, float]:
        """The mean, the standard deviation, and the tie to the point fills, which stands for those to other columns.

        For a category, the first two are the shares of its commonest levels.
        """
        fills = self.holed.values[self.holed.holes[:, column], column]
        if column in self.measures:
            return drawn.mean(), drawn.std(), (fills - fills.mean()) @ drawn / len(drawn)
        return (drawn == 0).mean(), (drawn == 1).mean(), (drawn == fills).mean()


def _circular(visits: list[GibbsStep]) -> bool:
    """Whether any of their draws are learnt or made from others."""
    return len(visits) > 1 or any(visit.weights[visit.wanted].any() for visit in visits)
