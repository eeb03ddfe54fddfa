"""The working models of the search, and the evidence that one lacks a term.

A working model is a Cox model in each arm and period, or a logistic model of each arm against the others.
Axes are (period, group, column, row): a group is an arm's rows, padded with rows of weight 0.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import logsigmoid, pad

SLOPE = 0.3  # The prior standard deviation of a standardised term's slope, if it has one.
RIDGE = 2.0  # The prior precision of the working slopes: it matters only where events are very few.
STRIDE = 4.0  # The most that one Newton step moves a row's log risk; a longer one can overshoot.
MOST_RISK = 15.0  # Of |log risk|, so that sums over the risk sets stay exact enough in single precision.
LEAST_FREE = 0.25  # The share of the clusters that counts as left over, however many slopes they must carry.
NEWTON_STEPS = 6
TINY = 1e-12

Strata = Float[Tensor, "period group row"]
Columns = Float[Tensor, "group column row"]
Statistic = Float[Tensor, "period group *candidate"]


class Searched(NamedTuple):
    """`unit` codes the clusters, if there are any."""

    x: Columns
    weight: Float[Tensor, "group row"]
    unit: Int[Tensor, "group row"] | None

    def by_unit(self, values: Columns) -> Float[Tensor, "column unit"]:
        """Sums within the units that are independent of each other."""
        values = values.transpose(0, 1).flatten(1)
        if self.unit is None:
            return values
        return values.new_zeros(len(values), int(self.unit.max()) + 1).index_add_(
            1, self.unit.flatten(), values
        )


class Outcome(Protocol):
    @property
    def periods(self) -> int: ...

    def moments(self, eta: Strata, weight: Tensor) -> tuple[Strata, Strata]:
        """The weighted residuals and variances, at this linear predictor."""
        ...

    def log_likelihood(self, eta: Strata, weight: Tensor) -> Tensor: ...


@dataclass(frozen=True)
class Choice:
    """Whether a row was given each arm. The arms take the place of the periods."""

    given: Strata

    @property
    def periods(self) -> int:
        return len(self.given)

    def moments(self, eta: Strata, weight: Tensor) -> tuple[Strata, Strata]:
        chance = self._logit(eta, weight).sigmoid()
        return weight * (self.given - chance), weight * chance * (1 - chance)

    def log_likelihood(self, eta: Strata, weight: Tensor) -> Tensor:
        return (weight * logsigmoid((2 * self.given - 1) * self._logit(eta, weight))).double().sum()

    def _logit(self, eta: Strata, weight: Tensor) -> Strata:
        return eta + ((weight * self.given).sum(-1, keepdim=True) / weight.sum().clamp(min=TINY)).logit(1e-6)


@dataclass(frozen=True)
class Process:
    """A cause or censoring, with Breslow's baseline.

    Attributes:
        absent: The share of its exit step for which a row is no longer at risk.
        membership: Each step's share in each period.
    """

    fired: Float[Tensor, "group row"]
    absent: Float[Tensor, "group row"]
    entry_step: Int[Tensor, "group row"]
    exit_step: Int[Tensor, "group row"]
    membership: Float[Tensor, "period step"]

    @property
    def periods(self) -> int:
        return len(self.membership)

    def at_exit(self, values: Float[Tensor, "*any group row"]) -> Float[Tensor, "*any group step"]:
        return self._by_step(values, self.exit_step)

    def at_risk(self, values: Float[Tensor, "*any group row"]) -> Float[Tensor, "*any group step"]:
        """Sums over each step's risk set, from the end, where few rows are left to be lost in rounding."""
        waiting = pad(self._by_step(values, self.entry_step)[..., 1:], (0, 1))
        present = (self.at_exit(values) - waiting).flip(-1).cumsum(-1).flip(-1)
        return present - self.at_exit(values * self.absent)

    def moments(self, eta: Strata, weight: Tensor) -> tuple[Strata, Strata]:
        risk, fired = weight * eta.exp(), weight * self.fired
        rate = self.membership[:, None] * self.at_exit(fired) / self.at_risk(risk).clamp(min=TINY)
        before = pad(rate.double().cumsum(-1), (1, 0))
        leave, enter = self.exit_step.expand_as(risk), self.entry_step.expand_as(risk)
        whole = (before.gather(-1, leave) - before.gather(-1, enter)).float()
        expected = risk * (whole + (1 - self.absent) * rate.gather(-1, leave))
        return fired * self.membership[:, self.exit_step] - expected, expected

    def log_likelihood(self, eta: Strata, weight: Tensor) -> Tensor:
        """Cox's partial one."""
        fired, at_risk = weight * self.fired, self.at_risk(weight * eta.exp()).clamp(min=TINY)
        by_step = self.at_exit(fired * eta) - self.at_exit(fired) * at_risk.log()
        return (self.membership[:, None] * by_step).double().sum()

    def _by_step(self, values: Tensor, step: Tensor) -> Tensor:
        total = values.new_zeros(*values.shape[:-1], self.membership.shape[1])
        return total.scatter_add_(-1, step.expand_as(values), values)


def weighting(weight: Tensor) -> Tensor:
    """The design effect of unequal weights (Kish)."""
    return (weight.square().sum() / weight.sum().clamp(min=TINY)).clamp(min=1)


def log_bayes_factor(score: Tensor, information: Tensor) -> Tensor:
    """Of a slope drawn from N(0, SLOPE²) against none, by the normal approximation."""
    information = information.clamp(min=0)
    return (score.square() / (information + SLOPE**-2) - torch.log1p(information * SLOPE**2)) / 2


def evidence(score: Statistic, information: Statistic) -> Float[Tensor, "*candidate"]:
    """The log Bayes factor of a slope that is one throughout, or each period's own, or each arm's too."""
    ways = [log_bayes_factor(score, information).sum((0, 1))]
    for axis in (1, 0):
        if score.shape[axis] > 1:
            score, information = score.sum(axis, keepdim=True), information.sum(axis, keepdim=True)
            ways.append(log_bayes_factor(score, information).sum((0, 1)))
    return torch.stack(ways).logsumexp(0) - math.log(len(ways))


@dataclass(frozen=True)
class Working:
    """A fitted working model. The design's first column is the constant.

    Attributes:
        covariance: Of the slopes.
        step: What one more Newton step would add to them.
    """

    rows: Searched
    outcome: Outcome
    design: Columns
    slopes: Float[Tensor, "period group 1 column"]
    eta: Strata
    residual: Strata
    variance: Strata
    covariance: Float[Tensor, "period group column column"]
    step: Float[Tensor, "period group 1 column"]

    @classmethod
    def at(cls, rows: Searched, outcome: Outcome, design: Columns, slopes: Tensor) -> "Working":
        eta = (slopes @ design)[:, :, 0].clamp(-MOST_RISK, MOST_RISK)
        residual, variance = outcome.moments(eta, rows.weight)
        information = ((design * variance[:, :, None]) @ design.mT).double()
        prior = RIDGE * torch.eye(design.shape[1], device=design.device)
        covariance = torch.linalg.inv(information + prior).float()
        step = (residual[:, :, None] @ design.mT - RIDGE * slopes) @ covariance
        return cls(rows, outcome, design, slopes, eta, residual, variance, covariance, step)

    @classmethod
    def null(cls, rows: Searched, outcome: Outcome) -> "Working":
        constant = torch.ones_like(rows.weight)[:, None]
        return cls.at(rows, outcome, constant, constant.new_zeros(outcome.periods, len(constant), 1, 1))

    def improved(self) -> "Working":
        """After a few Newton steps. They end when the next would gain under a nat."""
        model = self
        for _ in range(NEWTON_STEPS):
            change = (model.step @ model.design)[:, :, 0]
            if (model.variance * change.square()).sum() < 2:
                break
            longest = (change * (model.rows.weight > 0)).abs().amax(-1)[..., None, None]
            slopes = model.slopes + model.step / (longest / STRIDE).clamp(min=1)
            model = model.at(model.rows, model.outcome, model.design, slopes)
        return model

    def extended(self, columns: Columns) -> "Working":
        slopes = pad(self.slopes, (0, columns.shape[1]))
        return self.at(self.rows, self.outcome, torch.cat([self.design, columns], 1), slopes)

    def without(self, column: int) -> "Working":
        kept = [each for each in range(self.design.shape[1]) if each != column]
        return self.at(self.rows, self.outcome, self.design[:, kept], self.slopes[..., kept])

    @property
    def log_posterior(self) -> Tensor:
        return (
            self.outcome.log_likelihood(self.eta, self.rows.weight) - RIDGE * self.slopes.square().sum() / 2
        )

    def marginal_slopes(self, columns: Columns) -> Float[Tensor, "way column"]:
        """Each column's slope alone, in standard errors, in each of the `ways`."""
        total = self.variance.sum(-1, keepdim=True) + TINY
        centred = self.eta - (self.variance * self.eta).sum(-1, keepdim=True) / total
        return self.ways(((self.variance * centred + self.residual)[:, :, None] @ columns.mT)[:, :, 0])

    def ways(self, scores: Statistic) -> Float[Tensor, "way ..."]:
        """Standardised: all strata pooled; if there are several, the last against the first, and each."""
        scores = scores.flatten(0, 1)
        total = (self.variance.sum(-1).flatten() + TINY).view(-1, *[1] * (scores.dim() - 1))
        pooled = scores.sum(0, keepdim=True) / total.sum().sqrt()
        if len(scores) == 1:
            return pooled
        gap = (scores[-1:] / total[-1] - scores[:1] / total[0]) * (1 / total[-1] + 1 / total[0]).rsqrt()
        return torch.cat([pooled, gap, scores / total.sqrt()])

    def joint_step(self, gradient: Float[Tensor, "period group weight row"], precision: float) -> Tensor:
        """The Gauss-Newton step of weights that the strata share, from η's gradient; with a ridge."""
        shared = self._shared(gradient)
        score = (self.residual[:, :, None] @ gradient.mT - self.step @ shared).sum((0, 1, 2))
        information = (
            gradient * self.variance[:, :, None]
        ) @ gradient.mT - shared.mT @ self.covariance @ shared
        prior = precision * torch.eye(len(score), device=score.device)
        return torch.linalg.solve((information.sum((0, 1)) + prior).double(), score.double()).float()

    def scores(self, candidates: Columns) -> tuple[Statistic, Statistic]:
        """Each candidate's score and information, given the design."""
        shared = self._shared(candidates)
        score = self.residual[:, :, None] @ candidates.mT - self.step @ shared
        total = self.variance[:, :, None] @ candidates.square().mT
        return score[:, :, 0], total[:, :, 0] - (shared * (self.covariance @ shared)).sum(2)

    def unexplained(self, candidates: Columns) -> Float[Tensor, "period group candidate row"]:
        return candidates - (self.covariance @ self._shared(candidates)).mT @ self.design

    def inflation(self, candidates: Columns) -> Float[Tensor, " candidate"]:
        """The scores' variance by the sandwich over the model's, at least 1: weights and clusters raise it.

        A real slope counts as noise here, so that a few clusters can never make one look certain.
        """
        left = self.unexplained(candidates)
        sandwich = sum(self.rows.by_unit(each).square().sum(1) for each in self.residual[:, :, None] * left)
        return (sandwich / ((self.variance[:, :, None] * left.square()).sum((0, 1, 3)) + TINY)).clamp(min=1)

    def rough_inflation(self, x: Columns) -> Float[Tensor, " column"]:
        """As `inflation`, at a cost that suits every column: the design and the clusters are ignored."""
        moments = torch.stack([self.residual.square().sum(0), self.variance.sum(0)], 1)
        sandwich, information = (moments @ x.square().mT).sum(0)
        return sandwich / (information + TINY)

    def clustering(self, x: Columns) -> Float[Tensor, " column"]:
        """What clusters add to each slope's design effect (Kish), by the share of x between them."""
        if self.rows.unit is None:
            return x.new_zeros(x.shape[1])
        variance, by_unit = self.variance.sum(0)[:, None], self.rows.by_unit
        alone = (variance[:, 0] * self.rows.weight).sum()
        excess = (by_unit(self.residual.transpose(0, 1)).square().sum() - alone) / (variance.sum() + TINY)
        centred = x - (variance * x).sum(-1, keepdim=True) / (variance.sum(-1, keepdim=True) + TINY)
        between = (by_unit(variance * centred).square() / (by_unit(variance) + TINY)).sum(1)
        between = between / ((variance * centred.square()).sum((0, 2)) + TINY)
        # As with Student's t, chance reaches further when the clusters are few beside their own slopes.
        free = 1 - len(x) * (1 + between.square().sum()) / (int(self.rows.unit.max()) + 1)
        return excess.clamp(min=0) * between / free.clamp(min=LEAST_FREE)

    def own_evidence(self) -> Float[Tensor, " column"]:
        """For each column of the design, given the others."""
        precision = 1 / self.covariance.diagonal(dim1=-2, dim2=-1)
        return evidence((self.slopes + self.step)[:, :, 0] * precision, precision - RIDGE)

    def _shared(self, candidates: Columns) -> Float[Tensor, "period group column candidate"]:
        return (self.design * self.variance[:, :, None]) @ candidates.mT
