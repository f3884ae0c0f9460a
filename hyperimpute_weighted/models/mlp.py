"""A multilayer perceptron with a weighted loss. It trains in torch, and predicts from plain arrays."""

from dataclasses import dataclass, field

import numpy as np

from ..numerics.logistic import softmax
from ..numerics.matrix import Matrix
from ..numerics.sampling import thin
from ..state import saved
from .base import HeldOut, Learner, Task, softened
from .networks import Schedule, Shape, forward, train

_MOST_CELLS = 30_000_000
_VALIDATION_SHARE = 0.15
_FEWEST_TO_HOLD_OUT = 30
_FEWEST_RESIDUALS = 200
_TRIAL_STEPS = 400
_TUNING_STEPS = 50


@saved("network")
@dataclass
class Network:
    features: np.ndarray
    sizes: tuple[int, ...]
    vector: np.ndarray

    def predict(self, table: Matrix, rows: np.ndarray) -> np.ndarray:
        return _outputs(Shape(self.sizes), self.vector[None], softened(table.design(rows, self.features)))[0]


@dataclass
class MLP(Learner):
    """ReLU layers beside a linear path, stopped early on the weighted loss of held-out rows."""

    n_layers: int = 2
    width: int = 64
    learning_rate: float = 0.01
    weight_decay: float = 0.3
    most_steps: int = 4000
    device: str = "cpu"
    _last: Network | None = field(default=None, init=False, repr=False)
    _validation: np.ndarray = field(init=False, repr=False)
    _folds: dict[int, Network] = field(default_factory=dict, init=False, repr=False)

    gamma_grid = (0.0, 0.25, 0.5, 0.75, 1.0)
    n_folds = 2
    wary = False

    def fit(self, task: Task, weights: np.ndarray) -> Network:
        rng = np.random.default_rng(task.seed)
        # Drawn for the table's rows, so that a warm start is never validated on rows that it trained on.
        held = rng.random(len(weights)) < min(_VALIDATION_SHARE, 5000 / len(weights))
        rows, weights = thin(weights, _MOST_CELLS // (len(task.features) + 20), rng)
        features, design = task.varying(rows, weights)
        shape, last = self._shape(task, features), self._last
        warm = last is not None and np.array_equal(last.features, features)
        start = last.vector if last and warm else shape.initial(rng)
        batch, steps = int(np.clip(len(rows) // 20, 128, 1024)), min(self.most_steps, 100 + 3 * len(rows))
        schedule = self._schedule(batch, steps, int(np.clip(2 * len(rows) // batch, 25, 200)), warm)
        parts = _held_out(weights[None], held[rows])
        vector = train(shape, start[None], softened(design), task.target[rows], parts, schedule, rng)[0]
        self._last, self._validation = Network(features, shape.sizes, vector), rows[held[rows]]
        return self._last

    def out_of_fold(self, task: Task, weightings: np.ndarray, folds: np.ndarray) -> np.ndarray:
        """As in the chain, each fold's networks start from one that was trained under the first weighting.

        They also see the same batches, so they differ by their weights alone.
        """
        features, design = task.varying(np.arange(len(folds)), weightings[0])
        shape, design = self._shape(task, features), softened(design)
        predictions = task.blank(weightings.shape)
        for fold in range(folds.max() + 1):
            inside, rng = folds != fold, np.random.default_rng([task.seed, fold])
            fitting, checking = _held_out(weightings[:, inside], rng.random(inside.sum()) < _VALIDATION_SHARE)
            rows, last = (design[inside], task.target[inside]), self._folds.get(fold)
            if last is None or not np.array_equal(last.features, features):
                schedule = self._schedule(128, min(self.most_steps, _TRIAL_STEPS, 100 + len(folds)), 25)
                trained = train(shape, shape.initial(rng)[None], *rows, (fitting[:1], checking[:1]), schedule, rng)
                last = self._folds[fold] = Network(features, shape.sizes, trained[0])
            vectors = np.tile(last.vector, (len(weightings), 1))
            if len(weightings) > 1:
                schedule = self._schedule(128, _TUNING_STEPS, _TUNING_STEPS, warm=True)
                vectors = train(shape, vectors, *rows, (fitting, checking), schedule, rng)
            predictions[:, ~inside] = _outputs(shape, vectors, design[~inside])
        return predictions

    def held_out(self, task: Task, weights: np.ndarray) -> HeldOut:
        """The validation rows of the last fit, or on a small table those of new folds."""
        if self._last is None or len(self._validation) < _FEWEST_RESIDUALS:
            self._folds = {}
            return super().held_out(task, weights)
        return HeldOut(self._validation, self._last.predict(task.table, self._validation))

    def _shape(self, task: Task, features: np.ndarray) -> Shape:
        return Shape((len(features), *[self.width] * self.n_layers, task.n_classes or 1))

    def _schedule(self, batch: int, steps: int, check_every: int, warm: bool = False) -> Schedule:
        return Schedule(self.learning_rate, self.weight_decay, batch, steps, check_every, 3, self.device, warm)


def _held_out(weights: np.ndarray, held: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Training and validation weights. A tiny table cannot spare rows, and validates on those it trains on."""
    if len(held) < _FEWEST_TO_HOLD_OUT or not 0 < held.sum() < len(held):
        return weights, weights
    return weights * ~held, weights * held


def _outputs(shape: Shape, vectors: np.ndarray, design: np.ndarray) -> np.ndarray:
    scores = forward(shape.split(vectors.astype(float)), design)
    return scores[..., 0] if shape.sizes[-1] == 1 else softmax(scores)
