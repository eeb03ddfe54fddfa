"""The stand-in for a GPU refuses what CUDA has no kernel for."""

import pytest
import torch
from stand_in_device import META, second_device


@pytest.mark.parametrize(
    "compute",
    [
        lambda device: torch.eye(2).long().to(device) @ torch.eye(2).long().to(device),
        lambda device: torch.randn(2, generator=torch.Generator(), device=device),
        lambda device: torch.zeros(2).to(device).normal_(generator=torch.Generator()),
    ],
    ids=["a product of integers", "a draw by the CPU's generator", "the same in place"],
)
def test_it_fails_on_the_device_alone(compute):
    with second_device():
        compute(torch.device("cpu"))
        with pytest.raises(AssertionError):
            compute(META)
