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

from ..numerics.subsampling import resample
from ..rules import Rule

_CHECK_ROWS = 5000
_WARM_PACE = 0.01
_DOUBTED_STEP = 0.25
_SETTING_THREADS = threading.Lock()


def _is_usable(device: Any) -> bool:
    import torch

    try:
        return torch.zeros(1, device=device).item() == 0
    except (RuntimeError, AssertionError, TypeError, ImportError):  # torch raises each, by the kind of device
        return False


DEVICE: Rule = (_is_usable, "a torch device that this machine has, such as 'cpu'")


@dataclass(frozen=True)
class NetworkShape:
    """A network's layers, as stretches of one vector: each layer's matrix has its biases as the last row."""

    sizes: tuple[int, ...]  # inputs, hidden layers, outputs

    @property
    def blocks(self) -> list[tuple[int, int]]:
        """The layers, then a linear path from the inputs to the outputs."""
        return [(inputs + 1, outputs) for inputs, outputs in [*pairwise(self.sizes), (self.sizes[0], self.sizes[-1])]]

    def initial(self, rng: np.random.Generator) -> np.ndarray:
        blocks = [rng.normal(size=block) / np.sqrt(block[0]) for block in self.blocks]
        blocks[-2] *= 0.1
        blocks[-1] *= 0
        return np.concatenate([block.ravel() for block in blocks]).astype(np.float32)

    def split(self, vectors: Any) -> list[Any]:
        """Views of networks x parameters, in numpy or torch: a matrix and a row of biases for each block."""
        parts, start = [], 0
        for rows, columns in self.blocks:
            block = vectors[:, start : start + rows * columns].reshape(-1, rows, columns)
            parts += [block[:, :-1], block[:, -1:]]
            start += rows * columns
        return parts


def forward(parts: list[Any], inputs: Any) -> Any:
    """Networks x rows x outputs, in numpy or torch."""
    hidden = inputs
    for matrix, bias in zip(parts[:-4:2], parts[1:-4:2], strict=True):
        hidden = hidden @ matrix + bias
        hidden = np.maximum(hidden, 0) if isinstance(hidden, np.ndarray) else hidden.relu()
    return hidden @ parts[-4] + parts[-3] + inputs @ parts[-2]


@dataclass(frozen=True)
class TrainingSchedule:
    learning_rate: float
    weight_decay: float
    batch_size: int
    most_steps: int
    check_every: int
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
    """AdamW on the weighted loss. Returns each network's running average at its least weighted validation loss.

    `weights` holds the training and the validation weights, each networks x rows.
    """
    import torch
    from torch.optim.adamw import adamw  # the class would import torch's compiler, and take 2.5 times as long a step

    def tensor(array: np.ndarray) -> Any:
        return torch.as_tensor(np.ascontiguousarray(array, dtype=np.float32), device=schedule.device)

    fitting, checking = weights
    used, checked = np.flatnonzero(fitting.any(axis=0)), np.flatnonzero(checking.any(axis=0))[:_CHECK_ROWS]
    # Heavy rows come up more often and count for less each time: the same weighted loss, with steadier gradients.
    fitting = fitting / fitting[:, used].mean(axis=1)[:, None]
    frequency = fitting.mean(axis=0)
    adam = {"lr": schedule.learning_rate, "weight_decay": schedule.weight_decay, "beta1": 0.9, "beta2": 0.99}
    adam |= {"eps": 1e-8, "amsgrad": False, "maximize": False, "fused": torch.device(schedule.device).type == "cpu"}

    with _one_thread(), torch.inference_mode(False), torch.no_grad():  # whatever mode the caller is in
        inputs, outputs, shares = tensor(design), tensor(target), tensor(fitting / np.maximum(frequency, 1e-300))
        validation = inputs[checked], outputs[checked], tensor(checking[:, checked])
        vectors, count = tensor(start).clone(), torch.zeros((), dtype=torch.float32, device="cpu")
        average, best = vectors.clone(), vectors.clone()
        slope, momentum, power = (torch.zeros_like(vectors) for _ in range(3))
        parts = [part.detach().requires_grad_() for part in shape.split(vectors)]
        slopes, averaged = shape.split(slope), shape.split(average)
        first, at_first = vectors.clone(), _losses(averaged, *validation)
        least, waited = torch.full((len(vectors),), torch.finfo().max, device=schedule.device), 0
        for step, rows in zip(range(1, schedule.most_steps + 1), _batches(frequency, schedule, rng), strict=False):
            with torch.enable_grad():
                loss = _losses(parts, inputs[rows], outputs[rows], shares[:, rows]).sum()
                for view, gradient in zip(slopes, torch.autograd.grad(loss, parts[:-1]), strict=False):
                    view.copy_(gradient)
            adamw([vectors], [slope], [momentum], [power], [], [count], **adam)
            average.lerp_(vectors, _WARM_PACE if schedule.warm else max(0.02, 4 / (step + 3)))
            if step % schedule.check_every == 0 or step == schedule.most_steps:
                losses = _losses(averaged, *validation)
                waited = 0 if (losses / least).nanmean() < 0.998 else waited + 1
                best[losses < least] = average[losses < least]
                least = torch.fmin(least, losses)
                if waited >= schedule.patience:
                    break
        if schedule.warm and len(best) == 1 and least[0] > at_first[0]:
            # The start was chosen on the same validation rows, which flatters it, so it does not win outright.
            best = first.lerp(best, _DOUBTED_STEP)
        return best.cpu().numpy()


def _losses(parts: list[Any], inputs: Any, outputs: Any, weights: Any) -> Any:
    """Each network's weighted squared error, or log loss if it has several outputs."""
    scores = forward(parts, inputs)
    if scores.shape[2] == 1:
        return ((scores[..., 0] - outputs).square() * weights).mean(dim=1)
    hits = scores.log_softmax(dim=2).gather(2, outputs.long().expand(len(scores), -1)[..., None])
    return -(hits[..., 0] * weights).mean(dim=1)


def _batches(frequency: np.ndarray, schedule: TrainingSchedule, rng: np.random.Generator) -> Iterator[Any]:
    import torch

    while True:
        order = torch.as_tensor(rng.permutation(resample(frequency, rng)), device=schedule.device)
        yield from order.tensor_split(max(1, len(order) // schedule.batch_size))


@contextmanager
def _one_thread() -> Iterator[None]:
    """Products this small gain nothing from more, and the order of sums then never depends on `n_jobs`."""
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
