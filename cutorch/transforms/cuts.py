"""AIPCW, Buckley-James and IPCW: the CUTs for total effects.

Each takes the nuisances of the row's own arm, and a floor under G.
"""

import torch
from torch import Tensor

from cutorch.transforms.process import Causes, Outcome, Steps, lag, recur, surviving


def aipcw(hazard: Causes, censoring: Steps, outcome: Outcome, floor: float = 0.0) -> Causes:
    """Augmented IPCW masses, unbiased if either `hazard` or `censoring` is right."""
    return augmented(hazard, surviving(censoring).clamp(min=floor), outcome)


def augmented(hazard: Causes, divisor: Steps, outcome: Outcome) -> Causes:
    """The AIPCW formula. Its `divisor` is G_{k-1}, or D_k under delayed entry.

    r_jk = (dN_jk − R_k h_jk) / G_{k-1};  f*_jk = alive_{k-1} h_jk + r_jk;  alive_k = alive_{k-1} − Σ_j f*_jk
    """
    residual = (outcome.events - outcome.at_risk[..., None, :] * hazard) / divisor[..., None, :]
    total = hazard.sum(-2)
    gone = recur(1 - total, total + residual.sum(-2))
    return (1 - lag(gone, 0))[..., None, :] * hazard + residual


def buckley_james(hazard: Causes, outcome: Outcome) -> Causes:
    """What was seen, then what `hazard` expects after a censoring. Unbiased if `hazard` is right."""
    return aipcw(hazard, torch.zeros_like(outcome.at_risk), outcome)


def ipcw(censoring: Steps, outcome: Outcome, floor: float = 0.0) -> Causes:
    """f*_jk = dN_jk / G_{k-1}. Unbiased if `censoring` is right."""
    return outcome.events / surviving(censoring).clamp(min=floor)[..., None, :]


def ipcw1_survival(censoring: Steps, outcome: Outcome, floor: float = 0.0) -> Steps:
    """S*_k = (R_k − dN_k) / G_{k-1}: a row counts for as long as it is seen event-free."""
    return (outcome.at_risk - outcome.events.sum(-2)) / surviving(censoring).clamp(min=floor)


def ipcw2_survival(censoring: Steps, outcome: Outcome, horizon_step: int, floor: float = 0.0) -> Steps:
    """S*_k = ω [no event by k], for k up to `horizon_step`: only rows complete by then count."""
    had_event: Tensor = ipcw(censoring, outcome, floor)[..., : horizon_step + 1].sum((-2, -1))
    weight = had_event + ipcw1_survival(censoring, outcome, floor)[..., horizon_step]
    return weight[..., None] * (1 - outcome.events.sum(-2).cumsum(-1))
