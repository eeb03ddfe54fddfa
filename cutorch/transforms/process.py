"""Counting processes, and the products and recurrences that run along the grid."""

from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor

Steps = Float[Tensor, "*rows step"]
Causes = Float[Tensor, "*rows cause step"]
Arms = Float[Tensor, "*rows arm cause step"]


class Outcome(NamedTuple):
    """What was seen of each row: R_k, 1 while it is at risk, and dN_jk, 1 at its event."""

    at_risk: Steps
    events: Causes

    @classmethod
    def of(
        cls,
        exit_step: Int[Tensor, "*rows"],
        cause: Int[Tensor, "*rows"],
        like: Tensor,
        entry_step: Int[Tensor, "*rows"] | None = None,
    ) -> "Outcome":
        """From exit steps and causes (0 for none), with the causes, steps, type and device of `like`."""
        causes, steps = like.shape[-2:]
        step = torch.arange(steps, device=like.device)
        fired = cause[..., None] == torch.arange(1, causes + 1, device=like.device)
        leaves = step == exit_step[..., None]
        at_risk = step <= exit_step[..., None]
        if entry_step is not None:
            at_risk &= step >= entry_step[..., None]
        return cls(at_risk.to(like.dtype), (fired[..., None] & leaves[..., None, :]).to(like.dtype))


def lag(values: Steps, first: float) -> Steps:
    """x_{k-1}, with x_{-1} = `first`."""
    return torch.nn.functional.pad(values[..., :-1], (1, 0), value=first)


def surviving(hazard: Steps) -> Steps:
    """Chance of reaching each step: Π_{i<k} (1 − hazard_i)."""
    return lag((1 - hazard).cumprod(-1), 1)


def recur(factor: Steps, term: Steps) -> Steps:
    """x_k = factor_k x_{k-1} + term_k, from x_{-1} = 0. It never divides, so a factor may be 0."""
    factors, terms = (each.movedim(-1, 0).contiguous() for each in torch.broadcast_tensors(factor, term))
    states = [torch.zeros_like(terms[0])]
    for factor_k, term_k in zip(factors, terms, strict=True):
        states.append(torch.addcmul(term_k, factor_k, states[-1]))
    return torch.stack(states[1:]).movedim(0, -1)


def masses(hazard: Causes) -> Causes:
    """Chance of each cause in each step: f_jk = S_{k-1} h_jk."""
    return surviving(hazard.sum(-2, keepdim=True)) * hazard


def own_arm(hazard: Arms, arm: Int[Tensor, "*rows"]) -> Causes:
    """The hazards of the arm that each row was in."""
    index = arm[..., None, None, None].expand(*arm.shape, 1, *hazard.shape[-2:])
    return hazard.expand(*arm.shape, *hazard.shape[-3:]).gather(-3, index).squeeze(-3)
