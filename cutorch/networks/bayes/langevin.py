"""Underdamped Langevin dynamics under a standard normal prior, as an optimiser that never settles."""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

STRIDE, MEMORY = 0.18, 30  # A step, in posterior standard deviations; and the steps that momentum lasts.
RATE, SLOWING = 0.15, 0.4  # Of Adam's steps; and the last share of them, over which they shorten to nothing.
FASTEST = 3.5  # A momentum beyond this is no chance, so the heat of the way down is shed.
CYCLE = 4  # Over more batches than this, their errors no longer cancel in time, so the steps shorten.


class Langevin(torch.optim.Optimizer):
    """The BAOAB scheme (Leimkuhler and Matthews, 2013), with a diagonal mass.

    The gradient is that of the negative log-likelihood, as one of `batches` shows it. The mass is its
    variance about its recent mean. That is the information, and it rises where the steps are too long.

    Args:
        descent: Steps of Adam that come first. Far from the mode, Langevin's are too timid.
        warm_up: The step up to which the mass adapts fast.
        noise: Standard normal numbers like the state, for a step's number.
    """

    def __init__(
        self, position: Tensor, descent: int, warm_up: int, batches: int, noise: Callable[[int], Tensor]
    ) -> None:
        super().__init__([position], {"lr": STRIDE, "done": 0})
        self.position, self.noise = position, noise
        self.descent, self.warm_up, self.batches = descent, warm_up, batches

    @property
    def mass(self) -> Tensor:
        return self.state[self.position]["mass"]

    def step(self, closure: Callable[[], Any] | None = None) -> Any:  # type: ignore[override]
        loss = closure and closure()
        self._move()
        self.param_groups[0]["done"] += 1
        return loss

    @torch.no_grad()
    def _move(self) -> None:
        position, own, done = self.position, self.state[self.position], self.param_groups[0]["done"]
        assert position.grad is not None
        gradient, force = position.grad, position.grad + position
        if not done:
            own |= {
                "recent": gradient.clone(),
                "mass": gradient.square() / CYCLE + 1,
                "square": force.square(),
            }
            own["momentum"] = force.clone()
        mass, momentum, warm = own["mass"], own["momentum"], self.warm_up
        seen = (gradient - own["recent"]).square_().div_(1.25 * min(self.batches, CYCLE)).add_(1)
        mass.lerp_(seen.minimum(100 * mass), 0.1 if done < warm else 0.02)
        own["recent"].lerp_(gradient, 0.5)

        if (left := self.descent - done) > 0:
            scale = own["square"].lerp_(force.square(), 0.1).add(4).rsqrt_()
            position.addcmul_(
                momentum.lerp_(force, 0.3), scale, value=-RATE * min(1, left / (SLOWING * self.descent))
            )
            momentum *= left > 1
            return
        stride = self.param_groups[0]["lr"] * min(1, (1 - left) / 10)
        scale, kept = (
            (mass + 0.5).rsqrt_(),
            math.exp(-(4 if done < (2 * self.descent + warm) / 3 else 1) / MEMORY),
        )
        momentum.addcmul_(scale, force, value=-stride).clamp_(-FASTEST, FASTEST)
        position.addcmul_(scale, momentum, value=stride / 2)
        momentum.mul_(kept).add_(self.noise(done), alpha=math.sqrt(1 - kept**2))
        position.addcmul_(scale, momentum, value=stride / 2)
