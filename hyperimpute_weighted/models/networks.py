"""Train several small networks at once in torch, on the same batches, each under its own row weights.

Predicting needs no torch, so it is imported only where it is used.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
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

_MOST_VALIDATION_ROWS = 5000  # it bounds the time
_SETTING_THREADS = threading.Lock()


def _explain_if_forked(error: Exception) -> None:
    """Raise an error with the remedy if torch refused to work after a fork, as it does on a machine with a GPU."""
    if "fork" in str(error):
        raise RuntimeError(
            f"torch cannot train in this forked process, since its parent used it. {USE_SPAWN}"
        ) from error


def _is_usable(device: Any) -> bool:
    import torch

    try:
        return torch.zeros(1, device=device).item() == 0
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:  # torch raises each, by the kind of device
        _explain_if_forked(error)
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
    *hidden_layers, output_matrix, output_bias, linear_path, _ = parts
    hidden = inputs
    for matrix, bias in zip(hidden_layers[::2], hidden_layers[1::2], strict=True):
        hidden = hidden @ matrix + bias
        hidden = np.maximum(hidden, 0) if isinstance(hidden, np.ndarray) else hidden.relu()
    return hidden @ output_matrix + output_bias + inputs @ linear_path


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
    import torch
    from torch.optim.adamw import adamw  # the class would import torch's compiler, and take 2.5 times as long a step

    def tensor(array: np.ndarray) -> Any:
        return torch.as_tensor(np.ascontiguousarray(array, dtype=np.float32), device=schedule.device)

    training_weights, validation_weights = weights
    training_rows = np.flatnonzero(training_weights.any(axis=0))
    validation_rows = np.flatnonzero(validation_weights.any(axis=0))[:_MOST_VALIDATION_ROWS]
    # Heavy rows come up more often and count for less each time: the same weighted loss, with less noisy gradients.
    training_weights = training_weights / training_weights[:, training_rows].mean(axis=1)[:, None]
    frequency = training_weights.mean(axis=0)
    adam = {"lr": schedule.learning_rate, "weight_decay": schedule.weight_decay, "beta1": 0.9, "beta2": 0.99}
    adam |= {"eps": 1e-8, "amsgrad": False, "maximize": False, "fused": torch.device(schedule.device).type == "cpu"}

    with _one_thread(), torch.inference_mode(False), torch.no_grad():  # whatever mode the caller is in
        inputs, outputs = tensor(design), tensor(target)
        batch_weights = tensor(training_weights / np.maximum(frequency, 1e-300))
        validation = inputs[validation_rows], outputs[validation_rows], tensor(validation_weights[:, validation_rows])

        vectors = tensor(start).clone()
        first, average, best = vectors.clone(), vectors.clone(), vectors.clone()
        gradient, first_moment, second_moment = (torch.zeros_like(vectors) for _ in range(3))
        n_steps = torch.zeros((), dtype=torch.float32, device="cpu")
        # These are views, layer by layer, of the vectors above.
        layers = [part.detach().requires_grad_() for part in shape.split(vectors)]
        layer_gradients, averaged_layers = shape.split(gradient), shape.split(average)

        first_losses = _losses(averaged_layers, *validation)
        least_losses = torch.full((len(vectors),), torch.finfo().max, device=schedule.device)
        checks_without_gain = 0
        for step, rows in zip(range(1, schedule.most_steps + 1), _batches(frequency, schedule, rng), strict=False):
            with torch.enable_grad():
                loss = _losses(layers, inputs[rows], outputs[rows], batch_weights[:, rows]).sum()
                # The last part, the linear path's bias, is not used.
                for view, computed in zip(layer_gradients, _gradients(loss, layers[:-1]), strict=False):
                    view.copy_(computed)
            adamw([vectors], [gradient], [first_moment], [second_moment], [], [n_steps], **adam)
            average.lerp_(vectors, _WARM_AVERAGING if schedule.warm else max(_LEAST_AVERAGING, 4 / (step + 3)))

            if step % schedule.check_every == 0 or step == schedule.most_steps:
                losses = _losses(averaged_layers, *validation)
                gained = (losses / least_losses).nanmean() < _GAIN
                checks_without_gain = 0 if gained else checks_without_gain + 1
                best[losses < least_losses] = average[losses < least_losses]
                least_losses = torch.fmin(least_losses, losses)
                if checks_without_gain >= schedule.patience:
                    break
        if schedule.warm and len(best) == 1 and least_losses[0] > first_losses[0]:
            # The start was chosen on the same validation rows, which flatters it, so it does not win outright.
            best = first.lerp(best, _STEP_FROM_A_BETTER_START)
        return best.cpu().numpy()


def _losses(parts: list[Any], inputs: Any, outputs: Any, weights: Any) -> Any:
    """Return each network's weighted squared error, or its log loss if it has several outputs."""
    scores = forward(parts, inputs)
    if scores.shape[2] == 1:
        return ((scores[..., 0] - outputs).square() * weights).mean(dim=1)
    hits = scores.log_softmax(dim=2).gather(2, outputs.long().expand(len(scores), -1)[..., None])
    return -(hits[..., 0] * weights).mean(dim=1)


def _gradients(loss: Any, parts: list[Any]) -> Any:
    import torch

    try:
        return torch.autograd.grad(loss, parts)
    except RuntimeError as error:
        _explain_if_forked(error)
        raise


def _batches(frequency: np.ndarray, schedule: TrainingSchedule, rng: np.random.Generator) -> Iterator[Any]:
    """Yield batches of rows without end. In each epoch a row comes up in proportion to its `frequency`."""
    import torch

    while True:
        order = torch.as_tensor(rng.permutation(resample(frequency, rng)), device=schedule.device)
        yield from order.tensor_split(max(1, len(order) // schedule.batch_size))


@contextmanager
def _one_thread() -> Iterator[None]:
    """Run torch on one thread. Small products gain nothing from more, and no sum's order then depends on `n_jobs`."""
    import torch

    with _SETTING_THREADS:
        before = torch.get_num_threads()
        torch.set_num_threads(1)
        # That also set the count which new threads start with. Only another thread can reset it and leave ours.
        other = threading.Thread(target=torch.set_num_threads, args=(before,))
        other.start()
        other.join()
    try:
        yield
    finally:
        torch.set_num_threads(before)
