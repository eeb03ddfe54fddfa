"""Informative censoring: after it, the hazard of cause j is δ_j times that of those still followed.

Each function takes `delta` with a last axis for the cause, and broadcasts it against the rows.
"""

import torch
from jaxtyping import Float
from torch import Tensor

from cutorch.transforms.process import Causes, Outcome, Steps, lag, recur, surviving

Delta = Float[Tensor, "*rows cause"]


def tilted(hazard: Causes, delta: Delta) -> tuple[Causes, Steps]:
    """h'_jk = δ_j h_jk / s_k, and s_k = 1 + Σ_j (δ_j − 1) h_jk."""
    scale = 1 + ((delta[..., None] - 1) * hazard).sum(-2)
    return delta[..., None] * hazard / scale[..., None, :], scale


def dropout_masses(hazard: Causes, censoring: Steps, delta: Delta) -> Causes:
    """f_jk = S_{k-1} G_{k-1} h_jk + gone_{k-1} h'_jk

    gone_k = gone_{k-1} (1 − Σ_j h'_jk) + S_k G_{k-1} c_k
    """
    later, _ = tilted(hazard, delta)
    followed = surviving(hazard.sum(-2)) * surviving(censoring)
    gone = recur(1 - later.sum(-2), followed * (1 - hazard.sum(-2)) * censoring)
    return followed[..., None, :] * hazard + lag(gone, 0)[..., None, :] * later


def dropout_cut(
    hazard: Causes, censoring: Steps, outcome: Outcome, delta: Delta, floor: float = 0.0
) -> Causes:
    """f*_jk = dN_jk + lost_{k-1} h'_jk + odds_{k-1} (δ_j ε_jk − h'_jk Σ_l (δ_l − 1) ε_lk) / s_k

    ε is dN − R h. `lost` is the row's share that is censored and event-free, and `odds` is that of being so
    against being followed. With δ = 1 this is the AIPCW CUT.
    """
    later, scale = tilted(hazard, delta)
    residual = outcome.events - outcome.at_risk[..., None, :] * hazard
    drift = ((delta[..., None] - 1) * residual).sum(-2, keepdim=True)
    odds = _odds(scale, censoring, 1 / floor - 1 if floor else torch.inf)
    correction = (odds / scale)[..., None, :] * (delta[..., None] * residual - later * drift)
    censored = outcome.at_risk - outcome.events.sum(-2) - outcome.at_risk.roll(-1, -1)
    lost = recur(1 - later.sum(-2), censored - correction.sum(-2))
    return outcome.events + lag(lost, 0)[..., None, :] * later + correction


def _odds(scale: Steps, censoring: Steps, cap: float) -> Steps:
    """odds_{k-1}, where odds_k = min((odds_{k-1} / s_k + c_k) / (1 − c_k), cap)."""
    scales, chances = (each.movedim(-1, 0).contiguous() for each in torch.broadcast_tensors(scale, censoring))
    odds = [torch.zeros_like(scales[0])]
    for scale_k, chance_k in zip(scales[:-1], chances[:-1], strict=True):
        odds.append(((odds[-1] / scale_k + chance_k) / (1 - chance_k)).clamp(max=cap))
    return torch.stack(odds).movedim(0, -1)
