"""Calling a module on NumPy arrays."""

from typing import Any

import numpy as np
import torch
from torch import nn

from cutorch.parallel.tensors import device_of


@torch.no_grad()
def on_arrays(module: nn.Module, *arrays: np.ndarray, **options: Any) -> np.ndarray:
    """The module's output, worked out on its device.

    It is in double precision, so that a row's answer does not depend on the rows beside it.
    """
    device = device_of(module)
    return module(*(torch.tensor(array).to(device).double() for array in arrays), **options).cpu().numpy()
