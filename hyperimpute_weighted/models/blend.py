"""A few unlike models, mixed in the shares that give the least importance-weighted out-of-fold risk."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.optimize import nnls

from ..numerics.matrix import Matrix
from ..numerics.subsampling import mean_one, thin
from ..numerics.threads import parallel_map
from ..state import saved
from ..weights.odds import Weights
from .base import HeldOut, Learner, Predictor, Task, Tuning
from .boosted import Boosted
from .forest import Forest
from .joint_mean import JointMeanLearner
from .kernel import Kernel
from .linear import Logistic, Ridge
from .patternwise import Patternwise

MEMBERS = ("linear", "boosted", "kernel", "forest", "joint")  # the kernel serves numbers only
_FLEXIBLE_SHARE = 0.35  # of the linear member's gamma: a flexible model has less bias to trade for variance
_MOST_CELLS = 20_000_000
_FOLDED_ROWS = 12_000  # above this, one held-out part does in place of folds
_LARGE_ROWS = 50_000
_HELD_ROWS = 10_000
_SHRINKAGE = 30  # toward equal shares, in effective rows
_REFINED_SHARE = 0.2
_MANY_CLASSES = 12
_TREES = 40


@saved("mixture")
@dataclass
class StackedModel(Predictor):
    models: list[Predictor]
    shares: np.ndarray

    def predict(self, table: Matrix, rows: np.ndarray) -> np.ndarray:
        parts = [share * model.predict(table, rows) for model, share in zip(self.models, self.shares, strict=True)]
        return np.sum(parts, axis=0)


@dataclass
class Blend(Learner):
    """Gamma is tuned for the linear member. The others train with milder weights, and all are scored untempered."""

    linear: Learner = field(default_factory=Ridge, init=False)
    _relevance: np.ndarray | None = field(default=None, init=False, repr=False)

    @property
    def tuning(self) -> Tuning:
        return Tuning((0.0, 0.25, 0.5, 0.75, 1.0), one_standard_error_rule=False, surrogate=self.linear)

    def fit(self, task: Task, weights: Weights) -> Predictor:
        rng, mild = np.random.default_rng(task.seed), weights.at(weights.gamma * _FLEXIBLE_SHARE)
        rows, flexible = thin(mild, _MOST_CELLS // (len(task.predictors) + 30), rng)
        is_linear, importance = (
            mean_one(weights.at(power)[rows] * flexible / mild[rows]) for power in (weights.gamma, 1)
        )
        part, folds = replace(task.take(rows), purpose="fill"), _folds(task.table, rows, rng)
        held = np.flatnonzero(folds >= 0)
        if self._relevance is None and not task.n_classes and "kernel" in self._members(part, 1):
            trees = Boosted(30, 0.3, most_rows=50_000, sees_holes=True).fit(part, Weights(flexible))
            self._relevance = (trees.importances(len(task.table.layout.levels)) + 1e-6) ** 0.25
        members = self._members(part, folds.max() + 1)
        models, predictions = _cross_fit(members, part, folds, {"linear": is_linear}, flexible)

        shrinkage = _SHRINKAGE / 3
        if task.joint and weights.odds:
            importance, shrinkage = weights.odds.importance(rows) * flexible / mild[rows], _SHRINKAGE
        shares = dict(zip(members, _shares(part.take(held), predictions, importance[held], shrinkage), strict=True))
        leading = [name for name in members if shares[name] > _REFINED_SHARE]
        folded = bool(folds.max())
        better = parallel_map(
            lambda name: _refined(members[name], models[name], part, Weights(flexible), folded),
            leading,
            worthwhile=folded,
        )
        models.update(zip(leading, better, strict=True))
        used = [name for name in members if shares[name] > 0]
        mixture = StackedModel([models[name] for name in used], np.array([shares[name] for name in used]))
        mixture.held_out = HeldOut(rows[held], np.tensordot(list(shares.values()), predictions, 1))
        return mixture

    def _members(self, task: Task, n_folds: int) -> dict[str, Learner]:
        sees_holes = task.joint is not None  # otherwise the holes hold draws, which must be heeded
        rounds = int(np.clip(70 * (len(task.table) / 2000) ** 0.35, 60, 350))
        every = {
            "kernel": Kernel(relevance=self._relevance),
            "boosted": Boosted(rounds, 0.13, 6 if n_folds > 1 else 8, max_bin=256, sees_holes=sees_holes),
            "forest": Forest(_TREES // n_folds, max_leaf_nodes=4096, extra=not task.n_classes),
            "linear": self.linear,
            "joint": JointMeanLearner(),
        }
        absent = {"kernel"} if task.n_classes else set()
        if len(task.table) > _LARGE_ROWS and task.n_classes <= _MANY_CLASSES:
            absent = {"kernel", "forest"}  # they would see a small part of the rows, and take most of the time
            every["boosted"] = Boosted(140, 0.22, 8, max_bin=256, most_rows=150_000, sees_holes=sees_holes)
        if task.joint is None:
            absent.add("joint")
        return {name: member for name, member in every.items() if name in MEMBERS and name not in absent}


@dataclass
class ClassBlend(Blend):
    """The blend for categories."""

    linear: Learner = field(default_factory=Logistic, init=False)


def _refined(member: Learner, model: Predictor, task: Task, weights: Weights, folded: bool) -> Predictor:
    """A member that counts is worth a better fit than its fold models, which each missed a third of the rows."""
    if isinstance(member, Kernel):
        return member.refined(task, weights) or model
    if folded and isinstance(member, Forest):
        return replace(member, n_estimators=_TREES).fit(task, weights)
    if folded and isinstance(member, Boosted):
        return StackedModel([model, member.fit(task, weights)], np.array([0.5, 0.5]))
    return model


def _folds(table: Matrix, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """-1 marks a row that is never held out."""
    if (n_rows := len(rows)) <= _FOLDED_ROWS:
        return table.folds(rows, 3, rng)
    if table.blocks is not None:
        return np.where(table.folds(rows, max(6, n_rows // _HELD_ROWS), rng) == 0, 0, -1)
    return np.where(rng.permutation(n_rows) < min(_HELD_ROWS, n_rows // 6), 0, -1)


def _cross_fit(
    members: dict[str, Learner], task: Task, folds: np.ndarray, own: dict[str, np.ndarray], weights: np.ndarray
) -> tuple[dict[str, Predictor], np.ndarray]:
    """Each member as the mean of its fold models, and members x held-out rows of predictions."""
    predictions = dict(zip(members, task.empty_predictions((len(members), len(folds))), strict=True))
    n_folds = folds.max() + 1

    def fit_fold(name: str, fold: int) -> Predictor:
        member = members[name] if n_folds == 1 else replace(members[name])
        trained = Weights(mean_one(own.get(name, weights) * (folds != fold)))
        model = member.fit(replace(task, seed=task.seed + 100 * fold), trained)
        held = np.flatnonzero(folds == fold)
        predictions[name][held] = model.predict(task.table, held)
        return model

    def fit_all(name: str, member: Kernel | Patternwise) -> Predictor:
        model, predictions[name][:] = member.cross_fit(task, own.get(name, weights), folds)
        return model

    jobs: list[tuple[str, Callable[[], Predictor]]] = []
    for name, member in members.items():
        if isinstance(member, Kernel) and n_folds > 1:
            jobs.append((name, partial(fit_all, name, member)))
        elif isinstance(member, Ridge) and task.joint:
            jobs.append((name, partial(fit_all, name, Patternwise())))
        else:
            jobs += [(name, partial(fit_fold, name, fold)) for fold in range(n_folds)]
    # On a large table each member has work enough for all the threads.
    fitted = parallel_map(lambda job: job[1](), jobs, worthwhile=n_folds > 1 and len(folds) > 100)
    models: dict[str, Predictor] = {}
    for name in members:
        parts = [model for job, model in zip(jobs, fitted, strict=True) if job[0] == name]
        models[name] = StackedModel(parts, np.full(len(parts), 1 / len(parts)))
    return models, np.array([made[folds >= 0] for made in predictions.values()])


def _shares(task: Task, predictions: np.ndarray, weights: np.ndarray, shrinkage: float) -> np.ndarray:
    """The non-negative shares, summing to 1, with the least weighted squared error or Brier score."""
    truth = np.eye(task.n_classes)[task.target.astype(np.intp)] if task.n_classes else task.target
    errors = (predictions - truth).reshape(len(predictions), len(weights), -1) * np.sqrt(weights)[:, None]
    risks = np.tensordot(errors, errors, ([1, 2], [1, 2]))
    risks /= max(risks.diagonal().min(), 1e-9 * risks.diagonal().max(), 1e-100)
    risks += np.eye(len(risks)) * min(shrinkage * (weights @ weights) / weights.sum() ** 2, 0.5)
    # The least of a'Ra - 2 sum(a) over a >= 0 is, but for its scale, the least of a'Ra with sum(a) = 1.
    root = np.linalg.cholesky(risks)
    shares = nnls(root.T, np.linalg.solve(root, np.ones(len(root))))[0]
    return shares / shares.sum()
