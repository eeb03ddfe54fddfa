"""The members of the hazard network's library, from linear to deep, and the penalties that set them apart."""

from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from cutorch.nuisance import arms
from cutorch.nuisance.hazards.baseline import HALF_EVENT, WAVES
from cutorch.training import library
from cutorch.training.library import Weights


class Member(NamedTuple):
    """A member of the library. Those with hidden layers come last.

    Attributes:
        sparse: The penalty on a covariate's common slope and contrasts together, so that a covariate
            which bears on the risk is freer to modify the effect.
        ridge: The penalty on their squares, for many small slopes.
        contrast: Whether the covariates act differently in the arms.
        link: Whether r is learned; else hazards are proportional.
        hidden: The ridge on the hidden layers; 0 for none.
        prior: A factor on its vote. The one member with no contrast stands against several with one.
    """

    sparse: float = 0.0
    ridge: float = 0.0
    contrast: bool = True
    link: bool = True
    hidden: float = 0.0
    prior: float = 1.0


MEMBERS = (
    Member(ridge=1.0, link=False),
    Member(sparse=0.8, ridge=0.1),
    Member(sparse=3.0),
    Member(sparse=2.5, contrast=False, prior=3.0),
    Member(sparse=2.5, hidden=3.0),
    Member(sparse=2.5, hidden=6.0),
)
DEEP = sum(member.hidden > 0 for member in MEMBERS)
WAY_IN = 1.7  # The sparse penalty on a covariate's way into the hidden layers.
# The ridge on the curves: light on the level, the scale and the link; heavier on each faster wave.
STIFFNESS = (0.1, 1.0, 1.0, *(0.3 * wave**2 for wave in range(1, WAVES + 1)))


def column(name: str) -> Float[Tensor, "member 1 1"]:
    return torch.tensor([float(getattr(member, name)) for member in MEMBERS])[:, None, None]


def coding(count: int, contrasts: bool) -> Float[Tensor, "member part arm"]:
    """The share of each part of a member's outputs in each arm."""
    is_common = torch.arange(count)[:, None] == 0
    return arms.coding(count).T * torch.where(is_common, 1, column("contrast") * contrasts)


class Prior(NamedTuple):
    """The penalties' strengths, and the slopes' inverse variances, which the numbers of events set."""

    sparse: Float[Tensor, "member 1 1"]
    ridge: Float[Tensor, "member 1 1"]
    hidden: Float[Tensor, " deep"]
    stiffness: Float[Tensor, " weight"]
    information: Float[Tensor, "net 1 process part part"]

    @classmethod
    def of(cls, events: Float[Tensor, "net process arm"], features: int) -> "Prior":
        events = events + HALF_EVENT
        information = torch.nn.functional.pad(arms.contrast_information(events), (1, 0, 1, 0))
        information[..., 0, 0] = events.sum(-1)
        return cls(
            column("sparse") * library.crowding(features),
            column("ridge") * features,
            column("hidden").flatten()[-DEEP:],
            torch.tensor(STIFFNESS),
            information[:, None],
        )

    def penalty(self, weights: Weights) -> Float[Tensor, " net"]:
        """In nats. Slopes are measured in their standard errors."""
        slopes = weights["linear"].unflatten(2, (self.information.shape[-1], -1)).transpose(2, 3)
        size = (slopes * (self.information @ slopes)).sum(3)
        linear = self.sparse * library.sparsity(size) + self.ridge * slopes.square().sum(3)
        events = self.information[..., 0, 0].sum((1, 2))
        hidden = library.hidden_penalty(weights, events, WAY_IN, self.hidden)
        shape = self.stiffness * weights["shape"].square()
        return linear.sum((1, 2, 3)) + hidden + shape.sum((1, 2, 3, 4))
