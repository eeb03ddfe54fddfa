"""Networks that pool a pretrained model's last layer into one vector for each note or picture."""

import inspect
from collections.abc import Callable
from itertools import cycle
from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor, nn
from torch.nn.functional import interpolate

from cutorch.parallel.tensors import CPU, map_tensors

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

    def forward(self, lengths: Tensor, groups: list[tuple[Tensor, ...]]) -> Float[Tensor, "row feature"]:
        """Given each note's number of tokens, and groups of windows: their notes, tokens and masks."""
        total: Any = 0
        for owner, tokens, real in groups:
            states = tower_of(self.model, "text")(tokens, attention_mask=real)[0]
            weights = POOLINGS[self.pooling](real)
            sums = (states * weights[..., None]).sum(1) * (real.sum(1) / weights.sum(1))[:, None]
            total = total + sums.new_zeros(len(lengths), sums.shape[1]).index_add(0, owner, sums)
        return total / lengths[:, None]


class PooledImage(Pooled):
    """The vector of a picture from 0 to 1: the mean over its patches, and a transformer's class token."""

    def __init__(self, model: Any, tuned: bool, mean: list[float], std: list[float], side: int) -> None:
        super().__init__(model, tuned)
        self.mean, self.std, self.side = mean, std, side

    def forward(self, pictures: Float[Tensor, "row channel y x"]) -> Float[Tensor, "row feature"]:
        pictures = interpolate(pictures.float(), self.side, mode="bilinear").expand(-1, 3, -1, -1)
        # As numbers, since a tensor of them would have to wait for the device.
        colours = zip(pictures.unbind(1), cycle(self.mean), cycle(self.std))
        pictures = torch.stack([(colour - mean) / std for colour, mean, std in colours], 1)
        resizes = "interpolate_pos_encoding" in inspect.signature(self.model.forward).parameters
        states = self.model(pictures, **({"interpolate_pos_encoding": True} if resizes else {}))[0]
        if states.dim() == 4:
            return states.mean((2, 3))
        return torch.cat([states[:, 0], states[:, 1:].mean(1)], 1)
