"""The networks' own gradient and optimiser, against torch's."""

import numpy as np
import pytest
import torch

from hyperimpute_weighted.models.networks import NetworkShape, TrainingSchedule, _AdamW, forward, train, write_gradient


def problem(n_outputs):
    rng, shape = np.random.default_rng(0), NetworkShape((3, 8, 5, n_outputs))
    start = np.array([shape.initial(rng) for _ in range(2)])
    design = rng.normal(size=(60, 3))
    target = np.abs(design[:, 0]) if n_outputs == 1 else design.argmax(axis=1).astype(float)
    return shape, start, design, target, rng.exponential(size=(2, 60))


def schedule(device="cpu"):
    return TrainingSchedule(0.01, 0.3, batch_size=30, most_steps=40, check_every=10, patience=3, device=device)


@pytest.mark.parametrize("n_outputs", [1, 3])
def test_the_gradient_is_that_of_torchs_losses(n_outputs):
    shape, start, design, target, weights = problem(n_outputs)
    vectors = start + np.random.default_rng(1).normal(0, 0.3, start.shape)
    responses = target[:, None] if n_outputs == 1 else np.eye(3)[target.astype(int)]
    gradient = np.zeros_like(vectors)
    write_gradient(shape.split(vectors), design, responses, weights, shape.split(gradient))

    tensor = torch.tensor(vectors, requires_grad=True)
    for scores, row_weights in zip(forward(shape.split(tensor), torch.tensor(design)), weights, strict=True):
        loss = torch.nn.functional.mse_loss if n_outputs == 1 else torch.nn.functional.cross_entropy
        by_row = loss(scores, torch.tensor(responses), reduction="none").flatten()
        (by_row * torch.tensor(row_weights)).mean().backward(retain_graph=True)
    np.testing.assert_allclose(gradient, tensor.grad.numpy(), atol=1e-12)


def test_the_optimiser_steps_as_torchs_adamw():
    rng = np.random.default_rng(0)
    vector = rng.normal(size=6)
    tensor = torch.tensor(vector.copy())
    ours = _AdamW(schedule(), np.zeros(6), np.zeros(6))
    theirs = torch.optim.AdamW([tensor], lr=0.01, betas=(0.9, 0.99), weight_decay=0.3)
    for number, gradient in enumerate(rng.normal(size=(5, 6)), start=1):
        ours.step(vector, gradient, number)
        tensor.grad = torch.tensor(gradient)
        theirs.step()
    np.testing.assert_allclose(vector, tensor.numpy(), atol=1e-10)


@pytest.mark.parametrize("n_outputs", [1, 3])
def test_a_torch_device_trains_the_same_network_as_numpy(n_outputs):
    shape, start, design, target, weights = problem(n_outputs)
    by_numpy, by_torch = (
        train(shape, start, design, target, (weights, weights), schedule(device), np.random.default_rng(0))
        for device in ("cpu", "cpu:0")
    )
    assert np.abs(by_numpy - start).max() > 0.1
    np.testing.assert_allclose(by_torch, by_numpy, atol=1e-3)
