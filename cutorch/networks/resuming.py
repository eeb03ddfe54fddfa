"""What tells one training from another, so that a run resumes its own training checkpoints and no others.

A checkpoint is named by a digest of what was given: the cohort and the settings. What is computed from those
cannot be hashed, since sums on a GPU differ in their last digits from run to run. Its `sketch` is compared
instead, which catches what no digest can see: a picture's file, a pretrained model, or a user's own code.
"""

import hashlib
import re
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass

import numpy as np
import pandas as pd
import torch
from jaxtyping import Float
from torch import Tensor

from cutorch.parallel.tensors import tensors_in

TOLERANCE = 1e-3  # As a share of a tensor's norm.
BLOCK = 2**20  # Numbers that are projected at once.


def digest_of(*values: object) -> str:
    """A hash of arrays, tables and settings, in any containers. It is the same in every process."""
    digest = hashlib.sha256()
    for part in _parts(values):
        digest.update(part.encode(errors="replace") if isinstance(part, str) else part)
    return digest.hexdigest()[:12]


def _parts(value: object) -> Iterator[str | memoryview]:
    yield f"<{type(value).__name__}>"
    if isinstance(value, Tensor):
        yield from _parts(value.numpy(force=True))
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        yield from (str(value.shape), np.ascontiguousarray(value).data)
    elif isinstance(value, pd.DataFrame):  # Cells that are objects are left to the sketch.
        for name, column in value.items():
            hashes = column.dtype != object and pd.util.hash_pandas_object(column, index=False).to_numpy()
            yield from _parts((name, hashes))
    elif is_dataclass(value):
        yield from _parts([getattr(value, field.name) for field in fields(value)])
    elif isinstance(value, Mapping):
        yield from _parts(list(value.items()))
    elif isinstance(value, list | tuple | set | frozenset):
        for item in value if isinstance(value, list | tuple) else sorted(value, key=repr):
            yield from _parts(item)
    else:
        yield re.sub(r" at 0x\w+", "", repr(value))


def sketch(value: object) -> Float[Tensor, "tensor 3"]:
    """Each tensor's norm and two fixed random projections, which move about as far as the tensor does."""
    sketches = []
    for tensor in tensors_in(value):
        random, total = torch.Generator().manual_seed(0), torch.zeros(3, dtype=torch.float64)
        for block in tensor.detach().flatten().split(BLOCK):
            numbers = block.cpu().double().nan_to_num(0, 0, 0)
            directions = torch.randn(2, len(numbers), generator=random, dtype=torch.float32).double()
            total += torch.cat([numbers[None], directions]) @ numbers
        sketches.append(torch.cat([total[:1].sqrt(), total[1:]]))
    return torch.stack(sketches)


def agree(earlier: Float[Tensor, "tensor 3"], now: Float[Tensor, "tensor 3"]) -> bool:
    """Whether two sketches are of the same tensors, but for rounding."""
    return earlier.shape == now.shape and bool(((earlier - now).abs() <= TOLERANCE * now[:, :1]).all())
