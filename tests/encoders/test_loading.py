"""Batches reach a network in order, and a step of training never waits for its device."""

import os
import sys

import numpy as np
import pytest
import torch
from quick import ROLES, UNBALANCED, quick
from rich_cohorts import Tiny, cohort, column, only
from stand_in_device import META, OneDevice

from cutorch.encoders import Module, loading
from cutorch.encoders.choice import as_encoders
from cutorch.networks.stage import Stage
from cutorch.parallel.tensors import moved

pytestmark = UNBALANCED


class SteppedError(Exception):
    """One step has been taken, which is as far as tensors without values go."""


@pytest.mark.parametrize(
    ("name", "encoder"),
    [
        ("note", "text"),
        ("scan", "image"),
        ("records", "records"),
        ("signal", Module(Tiny(), collate=np.stack)),
    ],
)
def test_a_step_has_no_stray_tensor_and_never_waits_for_the_device(name, encoder, monkeypatch):
    def one_step(stage, objective):
        rows = torch.arange(objective.batch_size)[None]
        network, batch = moved((objective.network.train(), objective.batch(rows)), META)
        objective.prefetch(rows[None], META)
        with OneDevice():
            objective.loss(network, batch, None).sum().backward()
        assert all(weight.grad.is_meta for weight in network.parameters())
        raise SteppedError

    monkeypatch.setattr(Stage, "train", one_step)
    with pytest.raises(SteppedError):
        quick(encoders={name: encoder}).fit(only(cohort(150), name), **ROLES)


def cells_of(encoder, cells):
    return as_encoders({"cell": encoder})["cell"].learn(column(cells)).read(column(cells))


@pytest.mark.skipif(sys.platform != "linux", reason="It forks.")
@pytest.mark.filterwarnings("ignore:.*(pin_memory|worker processes|multi-threaded)")
def test_for_a_gpu_workers_make_the_batches_in_order(monkeypatch):
    monkeypatch.setattr(loading, "sent", lambda batch, device: batch)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 2)
    volumes = np.random.default_rng(0).normal(size=(20, 24, 24, 24)).astype(np.float32)
    cells = cells_of(torch.nn.Sequential(torch.nn.AvgPool3d(12), torch.nn.Flatten()), volumes)
    indices = list(np.random.default_rng(1).integers(20, size=(40, 3)))
    for rows, (batch,) in zip(indices, loading.batches(cells, indices, torch.device("cuda")), strict=True):
        assert np.array_equal(batch, volumes[rows])
    cells = cells_of(
        Module(torch.nn.Identity(), collate=lambda own: np.full((len(own), 1), os.getpid())), range(20)
    )
    for device, workers in (("cuda", 2), ("cpu", 0)):
        makers = {int(placed[0][0]) for placed, _ in loading.batches(cells, indices, torch.device(device))}
        assert len(makers - {os.getpid()}) == workers
