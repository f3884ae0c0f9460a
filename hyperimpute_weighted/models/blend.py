"""A few unlike models, mixed in the shares that give the least importance-weighted out-of-fold risk."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.optimize import nnls

from ..numerics.matrix import Matrix
from ..numerics.sampling import draw_folds, mean_one, thin
from ..numerics.threads import parallel_map
from ..state import saved
from .base import HeldOut, Learner, Predictor, Task
from .boosted import Boosted
from .forest import Forest
from .kernel import Kernel
from .linear import Logistic, Ridge

MEMBERS = ("linear", "boosted", "kernel", "forest")  # the kernel serves numbers only
_FLEXIBLE_SHARE = 0.35  # of the linear member's gamma: a flexible model has less bias to trade for variance
_MOST_CELLS = 20_000_000
_FOLDED_ROWS = 12_000  # above this, one held-out part does in place of folds
_LARGE_ROWS = 50_000
_HELD_ROWS = 10_000
_SHRINKAGE = 10  # toward equal shares, in effective rows
_REFINED_SHARE = 0.2
_MANY_CLASSES = 12
_TREES = 40


@saved("mixture")
@dataclass
class Mixture:
    models: list[Predictor]
    shares: np.ndarray

    def predict(self, table: Matrix, rows: np.ndarray) -> np.ndarray:
        parts = [share * model.predict(table, rows) for model, share in zip(self.models, self.shares, strict=True)]
        return np.sum(parts, axis=0)


@dataclass
class Blend(Learner):
    """Gamma is tuned for the linear member. The others train with milder weights, and all are scored untempered."""

    linear: Ridge | Logistic
    sees_holes: bool = True  # a point fill was made from the target, and the trees would take it for evidence
    _relevance: np.ndarray | None = field(default=None, init=False, repr=False)
    _held_out: HeldOut | None = field(default=None, init=False, repr=False)

    gamma_grid = (0.0, 0.25, 0.5, 0.75, 1.0)
    wary = False

    def for_trials(self) -> Learner:
        return self.linear

    def for_draws(self) -> Learner:
        return replace(self, sees_holes=False)

    def draft(self, task: Task, weights: np.ndarray) -> Predictor:
        """Fills that are good enough to predict the other columns from, at a tenth of the cost."""
        if task.n_classes > _MANY_CLASSES:
            return Forest(n_trees=8).fit(task, weights)
        trees = Boosted(30, 0.3, most_rows=50_000, sees_holes=True).fit(task, weights)
        if task.n_classes:
            return trees
        self._relevance = (trees.importances(len(task.table.layout.levels)) + 1e-6) ** 0.25
        return Mixture([trees, self.linear.fit(task, weights)], np.array([0.7, 0.3]))

    def fit(self, task: Task, weights: np.ndarray) -> Predictor:
        return self.fit_tempered(task, lambda _: weights, 0.0)

    def fit_tempered(self, task: Task, weights_at: Callable[[float], np.ndarray], gamma: float) -> Predictor:
        rng, mild = np.random.default_rng(task.seed), weights_at(gamma * _FLEXIBLE_SHARE)
        rows, flexible = thin(mild, _MOST_CELLS // (len(task.predictors) + 30), rng)
        rigid, importance = (mean_one(weights_at(power)[rows] * flexible / mild[rows]) for power in (gamma, 1.0))
        part, folds = task.take(rows), _folds(len(rows), rng)
        held = np.flatnonzero(folds >= 0)
        if self._relevance is None and not task.n_classes:
            self.draft(part, flexible)
        members = self._members(part, folds.max() + 1)
        models, predictions = _cross_fit(members, part, folds, {"linear": rigid}, flexible)

        scored = part.take(held)
        shares = dict(zip(members, _shares(scored, predictions, importance[held]), strict=True))
        self._held_out = HeldOut(rows[held], np.tensordot(list(shares.values()), predictions, 1))
        leading = [name for name in members if shares[name] > _REFINED_SHARE]
        folded = bool(folds.max())
        better = parallel_map(
            lambda name: _refined(members[name], models[name], part, flexible, folded), leading, worthwhile=folded
        )
        models.update(zip(leading, better, strict=True))
        used = [name for name in members if shares[name] > 0]
        return Mixture([models[name] for name in used], np.array([shares[name] for name in used]))

    def held_out(self, task: Task, weights: np.ndarray) -> HeldOut:
        assert self._held_out is not None
        return self._held_out

    def _members(self, task: Task, n_folds: int) -> dict[str, Learner]:
        if len(task.table) > _LARGE_ROWS and task.n_classes <= _MANY_CLASSES:
            # The kernel and the forest would see a small part of the rows, and take most of the time.
            boosted = Boosted(140, 0.22, 8, max_bin=256, most_rows=150_000, sees_holes=self.sees_holes)
            return {"boosted": boosted, "linear": self.linear}
        rounds = int(np.clip(70 * (len(task.table) / 2000) ** 0.35, 60, 350))
        every = {
            "kernel": Kernel(relevance=self._relevance),
            "boosted": Boosted(rounds, 0.13, 6 if n_folds > 1 else 8, max_bin=256, sees_holes=self.sees_holes),
            "forest": Forest(_TREES // n_folds, max_leaves=4096, extra=not task.n_classes),
            "linear": self.linear,
        }
        return {name: every[name] for name in every if name in MEMBERS and not (name == "kernel" and task.n_classes)}


def _refined(member: Learner, model: Predictor, task: Task, weights: np.ndarray, folded: bool) -> Predictor:
    """A member that counts is worth a better fit than its fold models, which each missed a third of the rows."""
    if isinstance(member, Kernel):
        return member.refined(task, weights) or model
    if folded and isinstance(member, Forest):
        return replace(member, n_trees=_TREES).fit(task, weights)
    if folded and isinstance(member, Boosted):
        return Mixture([model, member.fit(task, weights)], np.array([0.5, 0.5]))
    return model


def _folds(n_rows: int, rng: np.random.Generator) -> np.ndarray:
    """-1 marks a row that is never held out."""
    if n_rows <= _FOLDED_ROWS:
        return draw_folds(n_rows, 3, rng)
    return np.where(rng.permutation(n_rows) < min(_HELD_ROWS, n_rows // 6), 0, -1)


def _cross_fit(
    members: dict[str, Learner], task: Task, folds: np.ndarray, own: dict[str, np.ndarray], weights: np.ndarray
) -> tuple[dict[str, Predictor], np.ndarray]:
    """Each member as the mean of its fold models, and members x held-out rows of predictions."""
    predictions = dict(zip(members, task.blank((len(members), len(folds))), strict=True))
    n_folds = folds.max() + 1

    def fit_fold(name: str, fold: int) -> Predictor:
        member = members[name] if n_folds == 1 else replace(members[name])  # type: ignore[type-var]
        trained = mean_one(own.get(name, weights) * (folds != fold))
        model, held = member.fit(replace(task, seed=task.seed + 100 * fold), trained), np.flatnonzero(folds == fold)
        predictions[name][held] = model.predict(task.table, held)
        return model

    def fit_all(kernel: Kernel) -> Predictor:
        model, predictions["kernel"][:] = kernel.cross_fit(task, weights, folds)
        return model

    jobs: list[tuple[str, Callable[[], Predictor]]] = []
    for name, member in members.items():
        if isinstance(member, Kernel) and n_folds > 1:
            jobs.append((name, partial(fit_all, member)))
        else:
            jobs += [(name, partial(fit_fold, name, fold)) for fold in range(n_folds)]
    # On a large table each member has work enough for all the threads.
    fitted = parallel_map(lambda job: job[1](), jobs, worthwhile=n_folds > 1 and len(folds) > 100)
    models: dict[str, Predictor] = {}
    for name in members:
        parts = [model for job, model in zip(jobs, fitted, strict=True) if job[0] == name]
        models[name] = Mixture(parts, np.full(len(parts), 1 / len(parts)))
    return models, np.array([made[folds >= 0] for made in predictions.values()])


def _shares(task: Task, predictions: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The non-negative shares, summing to 1, with the least weighted squared error or Brier score."""
    truth = np.eye(task.n_classes)[task.target.astype(np.intp)] if task.n_classes else task.target
    errors = (predictions - truth).reshape(len(predictions), len(weights), -1) * np.sqrt(weights)[:, None]
    risks = np.tensordot(errors, errors, ([1, 2], [1, 2]))
    risks /= max(risks.diagonal().min(), 1e-9 * risks.diagonal().max(), 1e-100)
    risks += np.eye(len(risks)) * min(_SHRINKAGE * (weights @ weights) / weights.sum() ** 2, 0.5)
    # The least of a'Ra - 2 sum(a) over a >= 0 is, but for its scale, the least of a'Ra with sum(a) = 1.
    root = np.linalg.cholesky(risks)
    shares = nnls(root.T, np.linalg.solve(root, np.ones(len(root))))[0]
    return shares / shares.sum()
