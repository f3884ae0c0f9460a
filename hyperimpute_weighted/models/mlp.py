"""A multilayer perceptron with a weighted loss. `networks` trains it, and it predicts from plain arrays."""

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

# Heuristics.
_VALIDATION_SHARE = 0.15
_FEWEST_TO_SPLIT = 30  # rows
_FEWEST_RESIDUALS = 200  # validation rows that are enough to learn the fills' errors from
_PATIENCE = 3  # checks of the validation loss without a gain

# Sizes that bound the time and the memory.
_MOST_CELLS = 30_000_000
_MOST_VALIDATION_ROWS = 5000
_FOLD_STEPS = 400  # for a fold's first network
_REWEIGHTED_STEPS = 50  # from there on, under each gamma


@saved("network")
@dataclass
class Network(Predictor):
    """A fitted network."""

    features: np.ndarray
    sizes: tuple[int, ...]  # of the inputs, the hidden layers and the outputs
    vector: np.ndarray  # all its parameters, as `NetworkShape` lays them out

    def predict(self, table: Matrix, rows: np.ndarray) -> np.ndarray:
        return _outputs(NetworkShape(self.sizes), self.vector[None], softened(table.design(rows, self.features)))[0]


@dataclass
class MLP(Learner):
    """A network of ReLU layers beside a linear path, stopped early on the weighted loss of validation rows."""

    n_layers_hidden: int = argument(2, at_least(1), [1, 2, 3])
    n_units_hidden: int = argument(64, at_least(1), [32, 64, 128])
    lr: float = argument(0.01, POSITIVE, [0.003, 0.01, 0.02])
    weight_decay: float = argument(0.3, NOT_NEGATIVE, [0.03, 0.3, 1.0])
    n_iter: int = argument(4000, at_least(1), budget=True)
    device: str = argument("cpu", DEVICE)
    # Warm starts for the next sweep: the last fit, and each fold's.
    _last: Network | None = field(default=None, init=False, repr=False)
    _folds: dict[int, Network] = field(default_factory=dict, init=False, repr=False)

    tuning = Tuning((0.0, 0.25, 0.5, 0.75, 1.0), folds=2, one_standard_error_rule=False)

    def fit(self, task: Task, weights: Weights) -> Network:
        if task.joint and task.purpose == "fill" and weights.gamma and self._last is None:
            # Start from an unweighted fit. From a random start, few effective rows would stop the training too early.
            self.fit(task, Weights(weights.at(0.0)))
        rng = np.random.default_rng(task.seed)
        # Drawn for all the table's rows, so that a warm start is never validated on rows that it trained on.
        validates = rng.random(len(task.table)) < min(_VALIDATION_SHARE, _MOST_VALIDATION_ROWS / len(task.table))
        rows, row_weights = thin(weights.values, _MOST_CELLS // (len(task.features) + 20), rng)
        validates = validates[rows]
        features, design = task.varying(rows, row_weights)

        shape, last = self._shape(task, features), self._last
        is_warm = last is not None and np.array_equal(last.features, features)
        start = last.vector if last and is_warm else shape.initial(rng)
        batch_size = int(np.clip(len(rows) // 20, 128, 1024))
        most_steps = min(self.n_iter, 100 + 3 * len(rows))
        two_epochs = int(np.clip(2 * len(rows) // batch_size, 25, 200))
        schedule = self._schedule(batch_size, most_steps, check_every=two_epochs, warm=is_warm)
        split_weights = _training_and_validation(row_weights[None], validates)
        vector = train(shape, start[None], softened(design), task.target[rows], split_weights, schedule, rng)[0]

        self._last = Network(features, shape.sizes, vector)
        if validates.sum() >= _FEWEST_RESIDUALS:
            self._last.held_out = HeldOut(rows[validates])
        return self._last

    def out_of_fold(self, task: Task, weightings: np.ndarray, folds: np.ndarray) -> np.ndarray:
        """As in `fit`, each fold's networks start from one that was trained under the first weighting.

        They also see the same batches, so they differ by their weights alone.
        """
        features, design = task.varying(np.arange(len(folds)), weightings[0])
        design = softened(design)
        shape = self._shape(task, features)
        predictions = task.empty_predictions(weightings.shape)
        for fold in range(folds.max() + 1):
            rng = np.random.default_rng([task.seed, fold])
            trains = folds != fold
            inputs, target = design[trains], task.target[trains]
            validates = rng.random(trains.sum()) < _VALIDATION_SHARE
            training, validation = _training_and_validation(weightings[:, trains], validates)

            start = self._folds.get(fold)
            if start is None or not np.array_equal(start.features, features):
                schedule = self._schedule(128, min(self.n_iter, _FOLD_STEPS, 100 + len(folds)), check_every=25)
                first_weighting = training[:1], validation[:1]
                vector = train(shape, shape.initial(rng)[None], inputs, target, first_weighting, schedule, rng)[0]
                start = self._folds[fold] = Network(features, shape.sizes, vector)
            vectors = np.tile(start.vector, (len(weightings), 1))
            if len(weightings) > 1:
                schedule = self._schedule(128, _REWEIGHTED_STEPS, check_every=_REWEIGHTED_STEPS, warm=True)
                vectors = train(shape, vectors, inputs, target, (training, validation), schedule, rng)
            predictions[:, ~trains] = _outputs(shape, vectors, design[~trains])
        return predictions

    def _shape(self, task: Task, features: np.ndarray) -> NetworkShape:
        hidden_layers = [self.n_units_hidden] * self.n_layers_hidden
        return NetworkShape((len(features), *hidden_layers, task.n_classes or 1))

    def _schedule(self, batch_size: int, most_steps: int, check_every: int, warm: bool = False) -> TrainingSchedule:
        return TrainingSchedule(
            self.lr, self.weight_decay, batch_size, most_steps, check_every, _PATIENCE, self.device, warm
        )


def _training_and_validation(weights: np.ndarray, validates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the training weights and the validation weights. A tiny table cannot spare rows, and uses all for both."""
    if len(validates) < _FEWEST_TO_SPLIT or not 0 < validates.sum() < len(validates):
        return weights, weights
    return weights * ~validates, weights * validates


def _outputs(shape: NetworkShape, vectors: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Return each network's predictions: networks x rows of numbers, or networks x rows x classes of probabilities."""
    scores = forward(shape.split(vectors.astype(float)), design)
    return scores[..., 0] if shape.sizes[-1] == 1 else softmax(scores)
