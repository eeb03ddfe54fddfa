"""CUTs for separable effects.

World (a_j, a_o) takes the hazard of cause j from arm a_j, and that of the other causes from arm a_o.
`cause` is j's position on the cause axis, from 0.
"""

import torch
from jaxtyping import Int
from torch import Tensor

from cutorch.core.estimands import World
from cutorch.transforms.process import Arms, Causes, Outcome, Steps, lag, own_arm, recur, surviving


def split(hazard: Causes, cause: int) -> tuple[Steps, Steps]:
    """p_k = h_jk / (1 − q_k) and q_k = Σ_{l≠j} h_lk: within a step the other causes come first."""
    own = hazard[..., cause, :]
    others = hazard.sum(-2) - own
    # 1 − q is at least h_j, but for rounding; where both are 0 nobody is left for cause j to act on.
    return own / torch.maximum(1 - others, own).clamp(min=torch.finfo(own.dtype).eps), others


def run(hazard: Arms, cause: int, world: World) -> tuple[Steps, Steps, Steps]:
    """The world's p_k and q_k, and its chance s of reaching step k."""
    p, _ = split(hazard[..., world[0], :, :], cause)
    _, q = split(hazard[..., world[1], :, :], cause)
    return p, q, surviving(p + q - p * q)


def world_masses(hazard: Arms, cause: int, world: World) -> Steps:
    """Chance of cause j in each step of the world: f_k = s (1 − q_k) p_k."""
    p, q, s = run(hazard, cause, world)
    return s * (1 - q) * p


def world_correction(
    hazard: Arms,
    divisor: Steps,
    arm: Int[Tensor, "*rows"],
    outcome: Outcome,
    cause: int,
    world: World,
    survival_floor: float = 0.0,
) -> Steps:
    """df(w): the derivative of the world's masses along the row's weighted residuals (dp, dq)."""
    own = own_arm(hazard, arm)
    own_p, own_q = split(own, cause)
    seen = surviving(own.sum(-2)).clamp(min=survival_floor) * divisor
    fired = outcome.events[..., cause, :]
    other_fired = outcome.events.sum(-2) - fired
    spared = (1 - own_q).clamp(min=survival_floor)
    dq = (arm == world[1])[..., None] * (other_fired - outcome.at_risk * own_q) / seen
    dp = (arm == world[0])[..., None] * (fired - (outcome.at_risk - other_fired) * own_p) / (seen * spared)

    p, q, s = run(hazard, cause, world)
    ds = lag(recur((1 - q) * (1 - p), -s * (dq * (1 - p) + (1 - q) * dp)), 0)
    return (ds * (1 - q) - s * dq) * p + s * (1 - q) * dp


def separable(
    hazard: Arms,
    censoring: Steps,
    arm: Int[Tensor, "*rows"],
    outcome: Outcome,
    cause: int,
    worlds: tuple[World, World],
    floor: float = 0.0,
    survival_floor: float = 0.0,
) -> Steps:
    """f* = f(w_A) + (2A − 1)(df(w1) − df(w0)), for `worlds` = (w0, w1).

    The difference of its arm means is the effect, with a bias of second order in the nuisances' errors.
    `censoring` is that of the row's own arm; zeros give the Buckley-James form.
    """
    f0, f1 = (world_masses(hazard, cause, world) for world in worlds)
    divisor = surviving(censoring).clamp(min=floor)
    df0, df1 = (
        world_correction(hazard, divisor, arm, outcome, cause, world, survival_floor) for world in worlds
    )
    return torch.where(arm[..., None] == 1, f1 + df1 - df0, f0 - df1 + df0)
