"""Networks that pool a pretrained model's last layer into one vector for each note or picture."""

import inspect
from collections.abc import Callable
from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor, nn
from torch.nn.functional import interpolate

from cutorch.parallel.tensors import CPU, map_tensors

WINDOWS_AT_ONCE = 16
TUNED_SHARE = 0.25  # Of the model's tensors, from its end. The earlier layers stay frozen.

# From a mask (window, token) of the real tokens to each token's weight, by sentence-transformers' names.
POOLINGS: dict[str, Callable[[Tensor], Tensor]] = {
    "mean": lambda real: real,
    "weightedmean": lambda real: real * real.cumsum(1),
    "cls": lambda real: real * (real.cumsum(1) == 1),
    "lasttoken": lambda real: real * (real.cumsum(1) == real.sum(1, keepdim=True)),
}


def tower_of(model: Any, reads: str) -> Any:
    """The part of a model that reads "text" or "vision": without a decoder, or a tower for the other."""
    model = getattr(model, f"{reads}_model", model)
    return model.encoder if hasattr(model, "decoder") else model


class Pooled(nn.Module):
    """A pretrained model: the shared, frozen one, or a copy whose last layers are tuned."""

    learning_rate_factor = 0.01  # What it knows already is worth more than what a few events can teach.

    def __init__(self, model: Any, tuned: bool) -> None:
        super().__init__()
        self.model = map_tensors(lambda weight: weight.to(CPU, copy=True), model) if tuned else model
        weights = [weight for name, weight in self.model.named_parameters() if "pooler" not in name]
        for weight in weights[-round(TUNED_SHARE * len(weights)) :] if tuned else ():
            weight.requires_grad_()


class PooledText(Pooled):
    """A note's vector: the mean of its windows' pooled tokens, weighted by the windows' lengths."""

    def __init__(self, model: Any, tuned: bool, pooling: str) -> None:
        super().__init__(model, tuned)
        self.pooling = pooling

    def forward(
        self, rows: Tensor, owner: Tensor, tokens: Tensor, mask: Tensor
    ) -> Float[Tensor, "row feature"]:
        def pooled(windows: Tensor) -> Tensor:
            used = mask[windows].any(0)
            ids, real = tokens[windows][:, used], mask[windows][:, used]
            states = tower_of(self.model, "text")(ids, attention_mask=real)[0]
            weights = POOLINGS[self.pooling](real)
            return (states * weights[..., None]).sum(1) * (real.sum(1) / weights.sum(1))[:, None]

        order = mask.sum(1).argsort(stable=True)  # Windows of like length need little padding.
        sums = torch.cat([pooled(windows) for windows in order.split(WINDOWS_AT_ONCE)])
        total = sums.new_zeros(len(rows), sums.shape[1]).index_add(0, owner[order], sums)
        return total / rows.index_add(0, owner, mask.sum(1).to(rows))[:, None]


class PooledImage(Pooled):
    """The vector of a picture from 0 to 1: the mean over its patches, and a transformer's class token."""

    def __init__(self, model: Any, tuned: bool, mean: list[float], std: list[float], side: int) -> None:
        super().__init__(model, tuned)
        self.mean, self.std, self.side = mean, std, side

    def forward(self, pictures: Float[Tensor, "row channel y x"]) -> Float[Tensor, "row feature"]:
        mean, std = (pictures.new_tensor(values).view(-1, 1, 1) for values in (self.mean, self.std))
        pictures = (interpolate(pictures, self.side, mode="bilinear").expand(-1, 3, -1, -1) - mean) / std
        resizes = "interpolate_pos_encoding" in inspect.signature(self.model.forward).parameters
        states = self.model(pictures, **({"interpolate_pos_encoding": True} if resizes else {}))[0]
        if states.dim() == 4:
            return states.mean((2, 3))
        return torch.cat([states[:, 0], states[:, 1:].mean(1)], 1)
