"""Whether a process has other covariate effects later than earlier, by Schoenfeld's residuals."""

from dataclasses import replace
from typing import NamedTuple

import torch

from cutorch.networks.terms.working import TINY, Process, Working, evidence

LINKED = 0.5  # The share of a change in the whole risk score that is put down to the link.
CHANGING = 2.0  # How many of the slopes are expected to change, if any do.
# In nats. A sudden change has about ten distinct times to choose from.
GRADUAL, SUDDEN = 3.0, 7.0


class Change(NamedTuple):
    """A change of slopes: its log odds, its period, and if it is sudden the first step after it."""

    odds: float
    period: int
    step: int | None

    def applied(self, model: Working, process: Process) -> Working:
        later = torch.arange(process.membership.shape[1], device=process.membership.device) >= (
            self.step or 0
        )
        membership = torch.cat([process.membership, process.membership[[self.period]] * later])
        membership[self.period] *= ~later
        slopes = model.slopes[[*range(process.periods), self.period]]
        return Working.at(model.rows, replace(process, membership=membership), model.design, slopes)


def best_change(model: Working, process: Process, inflation: float) -> Change:
    return max(
        (_in_period(model, process, each, inflation) for each in range(process.periods)), key=lambda c: c.odds
    )


def _in_period(model: Working, process: Process, period: int, inflation: float) -> Change:
    covariates = model.design[:, 1:].transpose(0, 1)
    weight, within = model.rows.weight, process.membership[period]
    risk, fired = weight * model.eta[period].exp(), weight * process.fired
    at_risk, events = process.at_risk(risk).clamp(min=TINY), within * process.at_exit(fired)
    mean = process.at_risk(risk * covariates) / at_risk
    residual = within * process.at_exit(fired * covariates) - events * mean
    # A link makes all slopes fade together, and the network learns its link: so discount that direction.
    slopes = model.slopes[period, :, 0, 1:].T[..., None]
    centred = covariates - (fired * covariates).sum(-1, keepdim=True) / (fired.sum(-1, keepdim=True) + TINY)
    along = (fired * centred * (slopes * centred).sum(0)).sum(-1, keepdim=True)
    residual = residual - LINKED * along / ((slopes * along).sum(0) + TINY) * (slopes * residual).sum(0)
    variance = events * (process.at_risk(risk * covariates.square()) / at_risk - mean.square()).clamp(min=0)

    share = events.sum(0) / (events.sum() + TINY)
    step, rank = torch.arange(len(share), device=share.device), share.cumsum(0) - share / 2
    gradual = torch.stack([2 * rank, 0.6 * rank.clamp(min=0.01).log()], 1)
    contrast = torch.cat([gradual, (step[:, None] >= step[1:]).float()], 1)
    cost = torch.where(torch.arange(contrast.shape[1], device=step.device) < 2, GRADUAL, SUDDEN)
    shared = variance @ contrast
    slope = shared / (variance.sum(-1, keepdim=True) + TINY)
    score = residual @ contrast - slope * residual.sum(-1, keepdim=True)
    information = variance @ contrast.square() - slope * shared
    each = evidence(*(part.transpose(0, 1)[None] / inflation for part in (score, information)))
    prior = torch.tensor(min(CHANGING / max(len(covariates), 1), 0.5), device=each.device)
    odds = torch.logaddexp((1 - prior).log(), prior.log() + each).sum(0) - cost
    best = int(odds.argmax())
    return Change(float(odds[best]), period, best - 1 if best >= 2 else None)
