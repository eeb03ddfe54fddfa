"""A library of small networks, one of each member for every fold, as one batched function.

Small networks spend their time on per-step overhead. Batching pays it once, and is what fills a GPU.
Axes are (net, member, output, row); a net is one fold of one repeat. Every member has a linear part,
and the last few also have two hidden layers. No weight is shared between nets.
"""

import math

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import silu

Weights = dict[str, Tensor]
HIDDEN = ("first", "first_bias", "second", "second_bias", "last")


def initial(
    linear: tuple[int, ...], deep: int, width: int, random: torch.Generator, extra: int = 0
) -> Weights:
    """Weights that give outputs near zero.

    Args:
        linear: The numbers of nets, members, outputs and features.
        deep: How many members have hidden layers.
        extra: Further outputs of the hidden layers alone.
    """
    nets, _, outputs, features = linear

    def draw(rows: int, columns: int, gain: float) -> Tensor:
        return torch.randn(nets, deep, rows, columns, generator=random) * (gain / max(columns, 1) ** 0.5)

    return {
        "linear": torch.zeros(linear),
        "first": draw(width, features, 1),
        "first_bias": draw(width, 1, 0.5),
        "second": draw(width, width, 1),
        "second_bias": torch.zeros(nets, deep, width, 1),
        "last": draw(outputs + extra, width, 0.05),
    }


def forward(
    weights: Weights, x: Float[Tensor, "net row feature"]
) -> tuple[Float[Tensor, "net member output row"], Float[Tensor, "net deep extra row"]]:
    """The outputs, with no constant term, and the extra ones; in the precision of `x` even under autocast."""

    def read(layer: Tensor) -> Tensor:
        return (layer.flatten(1, 2) @ x.mT).unflatten(1, layer.shape[1:3])

    linear = read(weights["linear"]).to(x.dtype)
    hidden = silu(read(weights["first"]) + weights["first_bias"])
    deep = (weights["last"] @ silu(weights["second"] @ hidden + weights["second_bias"])).to(x.dtype)
    deep, extra = deep.split([linear.shape[2], deep.shape[2] - linear.shape[2]], 2)
    shallow, skip = linear.split([linear.shape[1] - deep.shape[1], deep.shape[1]], 1)
    return torch.cat([shallow, skip + deep], 1), extra


def select(weights: Weights, net: int | None, dtype: torch.dtype) -> Weights:
    """One net's weights, or with None all of them."""
    nets = slice(None) if net is None else slice(net, net + 1)
    return {name: value[nets].to(dtype) for name, value in weights.items()}


def sparsity(squared_size: Tensor, knee: float = 2.0) -> Tensor:
    """A penalty in nats on a size in standard errors: the lasso's near 0, flattening past the knee.

    So noise is shrunk to nothing, and what is clearly there is left almost unshrunk.
    """
    return knee * torch.log1p((squared_size + 0.04).sqrt() / knee)


def crowding(features: int) -> float:
    """How much higher the bar must be than for ten covariates: more of them make more false finds."""
    return math.sqrt(math.log(features + 2) / math.log(12))


def hidden_penalty(
    weights: Weights,
    information: Float[Tensor, " net"],
    entry: Tensor | float,
    ridge: Tensor | float,
    tasks: int = 1,
) -> Float[Tensor, " net"]:
    """Sparsity of the covariates' ways into the hidden layers, and a ridge on the rest, in nats."""
    size = weights["first"].square().sum(-2) * (0.1 * information[:, None, None])
    rest = weights["second"].square().sum((-2, -1)) + weights["last"].square().sum((-2, -1)) / tasks
    return (entry * crowding(size.shape[-1]) ** 2 * sparsity(size, knee=6).sum(-1) + ridge * rest).sum(1)


def vote(loss: Float[Tensor, "member ..."], rows: int) -> Float[Tensor, "member ..."]:
    """Convex weights from the members' summed out-of-fold losses, tempered against their noise."""
    return torch.softmax(-loss / (0.08 * rows**0.5), 0).float()
