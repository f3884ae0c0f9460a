"""A multilayer perceptron with a weighted loss. It trains in torch, and predicts from plain arrays."""

from dataclasses import dataclass, field

import numpy as np

from ..numerics.logistic import softmax
from ..numerics.matrix import Matrix
from ..numerics.subsampling import thin
from ..rules import NOT_NEGATIVE, POSITIVE, argument, at_least
from ..state import saved
from ..weights.odds import Weights
from .base import HeldOut, Learner, Predictor, Task, Tuning, softened
from .networks import DEVICE, NetworkShape, TrainingSchedule, forward, train

_MOST_CELLS = 30_000_000
_VALIDATION_SHARE = 0.15
_FEWEST_TO_HOLD_OUT = 30
_FEWEST_RESIDUALS = 200
_TRIAL_STEPS = 400
_TUNING_STEPS = 50


@saved("network")
@dataclass
class Network(Predictor):
    features: np.ndarray
    sizes: tuple[int, ...]
    vector: np.ndarray

    def predict(self, table: Matrix, rows: np.ndarray) -> np.ndarray:
        return _outputs(NetworkShape(self.sizes), self.vector[None], softened(table.design(rows, self.features)))[0]


@dataclass
class MLP(Learner):
    """ReLU layers beside a linear path, stopped early on the weighted loss of held-out rows."""

    n_layers_hidden: int = argument(2, at_least(1), [1, 2, 3])
    n_units_hidden: int = argument(64, at_least(1), [32, 64, 128])
    lr: float = argument(0.01, POSITIVE, [0.003, 0.01, 0.02])
    weight_decay: float = argument(0.3, NOT_NEGATIVE, [0.03, 0.3, 1.0])
    n_iter: int = argument(4000, at_least(1), budget=True)
    device: str = argument("cpu", DEVICE)
    _last: Network | None = field(default=None, init=False, repr=False)
    _folds: dict[int, Network] = field(default_factory=dict, init=False, repr=False)

    tuning = Tuning((0.0, 0.25, 0.5, 0.75, 1.0), folds=2, one_standard_error_rule=False)

    def fit(self, task: Task, weights: Weights) -> Network:
        if task.joint and task.purpose == "fill" and weights.gamma and self._last is None:
            self.fit(task, Weights(weights.at(0.0)))  # from a random start, few effective rows would stop it too early
        rng = np.random.default_rng(task.seed)
        # Drawn for the table's rows, so that a warm start is never validated on rows that it trained on.
        held = rng.random(len(task.table)) < min(_VALIDATION_SHARE, 5000 / len(task.table))
        rows, shares = thin(weights.values, _MOST_CELLS // (len(task.features) + 20), rng)
        features, design = task.varying(rows, shares)
        shape, last = self._shape(task, features), self._last
        warm = last is not None and np.array_equal(last.features, features)
        start = last.vector if last and warm else shape.initial(rng)
        batch, steps = int(np.clip(len(rows) // 20, 128, 1024)), min(self.n_iter, 100 + 3 * len(rows))
        schedule = self._schedule(batch, steps, int(np.clip(2 * len(rows) // batch, 25, 200)), warm)
        parts = _held_out(shares[None], held[rows])
        vector = train(shape, start[None], softened(design), task.target[rows], parts, schedule, rng)[0]
        self._last = Network(features, shape.sizes, vector)
        if held[rows].sum() >= _FEWEST_RESIDUALS:
            self._last.held_out = HeldOut(rows[held[rows]])
        return self._last

    def out_of_fold(self, task: Task, weightings: np.ndarray, folds: np.ndarray) -> np.ndarray:
        """As in the chain, each fold's networks start from one that was trained under the first weighting.

        They also see the same batches, so they differ by their weights alone.
        """
        features, design = task.varying(np.arange(len(folds)), weightings[0])
        shape, design = self._shape(task, features), softened(design)
        predictions = task.empty_predictions(weightings.shape)
        for fold in range(folds.max() + 1):
            inside, rng = folds != fold, np.random.default_rng([task.seed, fold])
            fitting, checking = _held_out(weightings[:, inside], rng.random(inside.sum()) < _VALIDATION_SHARE)
            rows, last = (design[inside], task.target[inside]), self._folds.get(fold)
            if last is None or not np.array_equal(last.features, features):
                schedule = self._schedule(128, min(self.n_iter, _TRIAL_STEPS, 100 + len(folds)), 25)
                trained = train(shape, shape.initial(rng)[None], *rows, (fitting[:1], checking[:1]), schedule, rng)
                last = self._folds[fold] = Network(features, shape.sizes, trained[0])
            vectors = np.tile(last.vector, (len(weightings), 1))
            if len(weightings) > 1:
                schedule = self._schedule(128, _TUNING_STEPS, _TUNING_STEPS, warm=True)
                vectors = train(shape, vectors, *rows, (fitting, checking), schedule, rng)
            predictions[:, ~inside] = _outputs(shape, vectors, design[~inside])
        return predictions

    def _shape(self, task: Task, features: np.ndarray) -> NetworkShape:
        return NetworkShape((len(features), *[self.n_units_hidden] * self.n_layers_hidden, task.n_classes or 1))

    def _schedule(self, batch: int, steps: int, check_every: int, warm: bool = False) -> TrainingSchedule:
        return TrainingSchedule(self.lr, self.weight_decay, batch, steps, check_every, 3, self.device, warm)


def _held_out(weights: np.ndarray, held: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Training and validation weights. A tiny table cannot spare rows, and validates on those it trains on."""
    if len(held) < _FEWEST_TO_HOLD_OUT or not 0 < held.sum() < len(held):
        return weights, weights
    return weights * ~held, weights * held


def _outputs(shape: NetworkShape, vectors: np.ndarray, design: np.ndarray) -> np.ndarray:
    scores = forward(shape.split(vectors.astype(float)), design)
    return scores[..., 0] if shape.sizes[-1] == 1 else softmax(scores)
