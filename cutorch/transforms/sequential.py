"""The sequentially doubly robust CUT, for values that change and for treatment that starts later.

In step k come the event, the new values, the start and the censoring. With V_k the regression Q_k averaged
over the strategy's choice, the CUT is Q_{-1} + Σ_k R_k W_{k-1} (V_k − Q_{k-1}). Gathered by Q_k, that is

    Σ_k W_k dN_{k+1}  +  Σ_k (event-free_k W_{k-1} V_k − uncensored_k W_k Q_k)

so a row's weight flows into the regression's care at each step, and out again for as long as it is followed.
Here a `slot` is the state of treatment: one where the arm is fixed; else untreated, and started.
"""

import math

import torch
from jaxtyping import Float
from torch import Tensor

from cutorch.transforms.process import Steps, lag, recur

Slots = Float[Tensor, "*rows slot step"]


def start_ratios(wanted: Steps, chance: Steps, waits: Steps, starts: Steps) -> Steps:
    """r_k: q_k / p_k on starting, (1 − q_k) / (1 − p_k) on waiting, and else 1."""
    return torch.where(starts > 0, wanted / chance, torch.where(waits > 0, (1 - wanted) / (1 - chance), 1))


def weights(ratio: Steps, censoring: Steps, least_chance: float = 0.0, floor: float = 0.0) -> Steps:
    """W_k = Π_{i≤k} r_i / (1 − c_i). Each of the two products has its own bound."""
    most = -math.log(least_chance) if least_chance else math.inf
    return ratio.log().cumsum(-1).clamp(max=most).exp() / (1 - censoring).cumprod(-1).clamp(min=floor)


def expected(
    inflow: Slots, outflow: Slots, wanted: Steps, hazard: Float[Tensor, "*rows slot cause step"]
) -> tuple[Float[Tensor, "*rows cause step"], Float[Tensor, "*rows slot"]]:
    """Σ_k (inflow_k V_k − outflow_k Q_k), as the masses of each step's next event; and what is left.

    `inflow` comes before the step's start and `outflow` after it. `hazard` is that of the event after each
    step.
    """
    stays, flow = 1 - hazard.sum(-2), inflow - outflow
    carried = lag(stays, 0)
    if inflow.shape[-2] == 1:
        held = recur(carried, flow)
    else:
        waiting = recur((1 - wanted) * carried[..., 0, :], flow[..., 0, :] - wanted * inflow[..., 0, :])
        starting = wanted * (lag(waiting, 0) * carried[..., 0, :] + inflow[..., 0, :])
        held = torch.stack([waiting, recur(carried[..., 1, :], flow[..., 1, :] + starting)], -2)
    return (held[..., None, :] * hazard).sum(-3), held[..., -1] * stays[..., -1]
