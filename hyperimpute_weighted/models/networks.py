"""Train several small networks at once, on the same batches, each under its own row weights.

The networks are so small that torch's automatic gradients would cost several times the arithmetic. So the gradient is
written out, in operations that NumPy and torch share. The CPU uses NumPy, and any other device torch.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ..isolation import USE_SPAWN
from ..numerics.subsampling import resample
from ..rules import Rule

# Heuristics.
_LEAST_AVERAGING = 0.02  # the share of the way that the running average moves toward each iterate
_WARM_AVERAGING = 0.01  # the same, from a start that is already trained
_GAIN = 0.998  # a validation loss under this share of the least so far counts as a gain
_STEP_FROM_A_BETTER_START = 0.25
_MEAN_DECAY, _SQUARE_DECAY = 0.9, 0.99  # Adam's beta1 and beta2

# Guards, not tuned.
_ADAM_EPSILON = 1e-8
_LEAST_GRADIENT = 1e-15  # keeps an idle unit's moments from becoming subnormal numbers, which are slow to multiply

_MOST_VALIDATION_ROWS = 5000  # it bounds the time


def _is_usable(device: Any) -> bool:
    import torch

    try:
        return torch.zeros(1, device=device).item() == 0
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:  # torch raises each, by the kind of device
        if "fork" in str(error):
            raise RuntimeError(
                f"torch cannot train in this forked process, since its parent used it. {USE_SPAWN}"
            ) from error
        return False


DEVICE: Rule = (_is_usable, "a torch device that this machine has, such as 'cpu'")


@dataclass(frozen=True)
class NetworkShape:
    """A network's layers, as stretches of one vector: each layer's matrix has its biases as the last row."""

    sizes: tuple[int, ...]  # inputs, hidden layers, outputs

    @property
    def blocks(self) -> list[tuple[int, int]]:
        """The shape of each layer's matrix, and then that of a linear path from the inputs to the outputs."""
        return [(inputs + 1, outputs) for inputs, outputs in [*pairwise(self.sizes), (self.sizes[0], self.sizes[-1])]]

    def initial(self, rng: np.random.Generator) -> np.ndarray:
        """Return random parameters under which the output starts small, and the linear path at 0."""
        blocks = [rng.normal(size=block) / np.sqrt(block[0]) for block in self.blocks]
        blocks[-2] *= 0.1
        blocks[-1] *= 0
        return np.concatenate([block.ravel() for block in blocks]).astype(np.float32)

    def split(self, vectors: Any) -> list[Any]:
        """Cut networks x parameters, in numpy or torch, into views: a matrix and a row of biases for each block."""
        parts, start = [], 0
        for rows, columns in self.blocks:
            block = vectors[:, start : start + rows * columns].reshape(-1, rows, columns)
            parts += [block[:, :-1], block[:, -1:]]
            start += rows * columns
        return parts


def forward(parts: list[Any], inputs: Any) -> Any:
    """Return the networks' outputs, as networks x rows x outputs, from `NetworkShape.split` in numpy or torch."""
    return _layers(parts, inputs)[-1]


def _layers(parts: list[Any], inputs: Any) -> list[Any]:
    """Return the values of the inputs, of each hidden layer, and of the outputs."""
    *hidden_layers, output_matrix, output_bias, linear_path, _ = parts
    values = [inputs]
    for matrix, bias in zip(hidden_layers[::2], hidden_layers[1::2], strict=True):
        hidden = values[-1] @ matrix
        hidden += bias
        values.append(hidden.clip(min=0))
    return [*values, values[-1] @ output_matrix + output_bias + inputs @ linear_path]


def losses(parts: list[Any], inputs: Any, responses: Any, weights: Any) -> Any:
    """Return each network's mean weighted squared error, or its log loss if it has several outputs.

    `responses` is rows x outputs: a number, or the indicators of the classes. `weights` is networks x rows.
    """
    scores = forward(parts, inputs)
    by_output = (scores - responses) ** 2 if scores.shape[2] == 1 else -_log_softmax(scores) * responses
    return (by_output.sum(2) * weights).mean(1)


def write_gradient(parts: list[Any], inputs: Any, responses: Any, weights: Any, gradient_parts: list[Any]) -> None:
    """Write the gradient of `losses` into `gradient_parts`, by backpropagation (Rumelhart, Hinton and Williams, 1986).

    `deltas` is the derivative of the loss in a layer's values before the ReLU, from the outputs back to the inputs.
    """
    *values, scores = _layers(parts, inputs)
    deltas = (
        2 * (scores - responses) if scores.shape[2] == 1 else _library(scores).exp(_log_softmax(scores)) - responses
    )
    deltas *= weights[..., None] / len(inputs)
    gradient_parts[-2][...] = inputs.T @ deltas  # the linear path, whose bias is not used
    for layer in reversed(range(len(values))):
        gradient_parts[2 * layer][...] = values[layer].swapaxes(-1, -2) @ deltas
        gradient_parts[2 * layer + 1][:, 0] = deltas.sum(1)
        if layer:
            transposed = parts[2 * layer].swapaxes(1, 2)
            deltas = deltas * transposed if deltas.shape[2] == 1 else deltas @ transposed  # the first is faster
            deltas *= values[layer] > 0


def _log_softmax(scores: Any) -> Any:
    library = _library(scores)
    shifted = scores - library.amax(scores, 2)[..., None]
    return shifted - library.log(library.exp(shifted).sum(2))[..., None]


def _library(array: Any) -> Any:
    if isinstance(array, np.ndarray):
        return np
    import torch

    return torch


@dataclass(frozen=True)
class TrainingSchedule:
    """How long, and in what steps, a network is trained."""

    learning_rate: float
    weight_decay: float
    batch_size: int
    most_steps: int
    check_every: int  # steps between two checks of the validation loss
    patience: int  # checks without a gain
    device: str
    warm: bool = False  # the start is already trained, so the running average leaves it slowly


def train(
    shape: NetworkShape,
    start: np.ndarray,
    design: np.ndarray,
    target: np.ndarray,
    weights: tuple[np.ndarray, np.ndarray],
    schedule: TrainingSchedule,
    rng: np.random.Generator,
) -> np.ndarray:
    """Minimise the weighted loss by AdamW (Loshchilov and Hutter, 2019), and stop early on the validation loss.

    `start` is networks x parameters. `weights` holds the training and the validation weights, each networks x rows.
    What is validated and returned is not the iterate but its running average (Polyak and Juditsky, 1992): each
    network's, at its least weighted validation loss.
    """
    on_device = _mover(schedule.device)
    training_weights, validation_weights = weights
    training_rows = np.flatnonzero(training_weights.any(axis=0))
    validation_rows = np.flatnonzero(validation_weights.any(axis=0))[:_MOST_VALIDATION_ROWS]
    # Heavy rows come up more often and count for less each time: the same weighted loss, with less noisy gradients.
    training_weights = training_weights / training_weights[:, training_rows].mean(axis=1)[:, None]
    frequency = training_weights.mean(axis=0)
    batch_weights = on_device(training_weights / np.maximum(frequency, 1e-300))
    inputs, n_outputs = on_device(design), shape.sizes[-1]

    def responses(rows: np.ndarray) -> Any:
        return on_device(target[rows, None] if n_outputs == 1 else target[rows, None] == np.arange(n_outputs))

    validation = inputs[validation_rows], responses(validation_rows), on_device(validation_weights[:, validation_rows])

    vectors, average, best = on_device(start), on_device(start), on_device(start)
    gradient = on_device(np.zeros(start.shape))
    optimiser = _AdamW(schedule, mean=0 * gradient, square=0 * gradient)
    # These are views, layer by layer, of the vectors above.
    layers, layer_gradients, averaged_layers = shape.split(vectors), shape.split(gradient), shape.split(average)

    first_losses = losses(averaged_layers, *validation)
    least_losses = on_device(np.full(len(start), np.finfo(np.float32).max))
    checks_without_gain = 0
    with np.errstate(all="ignore"):  # a network that diverges never has the least loss
        for step, rows in zip(range(1, schedule.most_steps + 1), _batches(frequency, schedule, rng), strict=False):
            write_gradient(layers, inputs[rows], responses(rows), batch_weights[:, rows], layer_gradients)
            optimiser.step(vectors, gradient, step)
            average += (_WARM_AVERAGING if schedule.warm else max(_LEAST_AVERAGING, 4 / (step + 3))) * (
                vectors - average
            )

            if step % schedule.check_every == 0 or step == schedule.most_steps:
                present = losses(averaged_layers, *validation)
                ratios = present / least_losses
                ratios = ratios[~_library(ratios).isnan(ratios)]
                checks_without_gain = 0 if ratios.sum() < _GAIN * len(ratios) else checks_without_gain + 1
                is_better = present < least_losses
                best[is_better], least_losses[is_better] = average[is_better], present[is_better]
                if checks_without_gain >= schedule.patience:
                    break
    trained = best if isinstance(best, np.ndarray) else best.cpu().numpy()
    if schedule.warm and len(best) == 1 and least_losses[0] > first_losses[0]:
        # The start was chosen on the same validation rows, which flatters it, so it does not win outright.
        return start + _STEP_FROM_A_BETTER_START * (trained - start)
    return trained


@dataclass
class _AdamW:
    """The running mean and mean square of the gradient."""

    schedule: TrainingSchedule
    mean: Any
    square: Any

    def step(self, vectors: Any, gradient: Any, number: int) -> None:
        """Shrink the vectors, and move them by the rate times mean / sqrt(square), in place. Steps count from 1."""
        gradient = gradient + _LEAST_GRADIENT
        self.mean += (1 - _MEAN_DECAY) * (gradient - self.mean)
        self.square += (1 - _SQUARE_DECAY) * (gradient * gradient - self.square)
        rate = self.schedule.learning_rate
        sizes = _library(vectors).sqrt(self.square / (1 - _SQUARE_DECAY**number)) + _ADAM_EPSILON
        vectors *= 1 - rate * self.schedule.weight_decay
        vectors -= rate / (1 - _MEAN_DECAY**number) * self.mean / sizes


def _mover(device: str) -> Callable[[np.ndarray], Any]:
    """Return the function that copies an array to the device, in single precision."""
    if device == "cpu":
        return lambda array: np.array(array, dtype=np.float32, order="C")
    import torch

    return lambda array: torch.tensor(np.ascontiguousarray(array, dtype=np.float32), device=device)


def _batches(frequency: np.ndarray, schedule: TrainingSchedule, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Yield batches of rows without end. In each epoch a row comes up in proportion to its `frequency`."""
    while True:
        order = rng.permutation(resample(frequency, rng))
        yield from np.array_split(order, max(1, len(order) // schedule.batch_size))
