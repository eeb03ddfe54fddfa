"""The propensity's networks: multinomial logistic members, and a deep one that adds to the best of them."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from cutorch.networks import weighing
from cutorch.networks.inputs import Inputs
from cutorch.networks.layers import ALL, Ensemble, FoldLinear, hold, only
from cutorch.networks.objective import Objective, Training
from cutorch.networks.penalties import group_sparsity, hidden_penalty, multiplicity_factor, sparsity
from cutorch.networks.settings import GROWS_FROM, NetworkSettings
from cutorch.networks.stage import Stage
from cutorch.networks.terms.features import Features
from cutorch.networks.terms.search import Sample, Selected, search
from cutorch.nuisance import arms
from cutorch.nuisance.propensity.fitted import FittedPropensity

SPARSE = (0.3, 1.2, 2.0, 3.0)  # Each linear member's penalty. All but the last pool a category's many levels.
READS_LEARNT = (True, False, True, False)
OWN, BORROWED = 0.8, 2.5  # On the terms that were selected for the arm; and at least, on the others.
INPUT_WEIGHTS, LATER_LAYERS = 1.2, 0.6  # The deep member's penalties.
STEPS, DEEP_STEPS, RATE = 60, 80, 0.15  # One label a row needs less time than the hazards.
HALF_ROW = 0.5  # Jeffreys' prior, for an arm that a fold may lack.


class Arms(Protocol):
    """What the networks need of a `Cohort`."""

    @property
    def arm(self) -> np.ndarray: ...
    @property
    def weight(self) -> np.ndarray: ...
    @property
    def cluster(self) -> np.ndarray | None: ...
    @property
    def arms(self) -> int: ...
    def __len__(self) -> int: ...


@dataclass(frozen=True, repr=False)
class Settings(NetworkSettings):
    width: int = 16
    steps: int | None = None


class PropensityNetwork(FittedPropensity):
    """Members whose outputs are the arms' contrasts in log odds; once trained, with a weight for each."""

    weights: Float[Tensor, " member"]

    def __init__(self, features: Features, members: Ensemble, weights: Tensor | None = None) -> None:
        super().__init__()
        self.features, self.members = features, members
        hold(self, weights=weights)

    def logits(
        self,
        x: Float[Tensor, "#fold row column"],
        contrasts: Tensor,
        folds: slice = ALL,
        mask: Tensor | None = None,
    ) -> Float[Tensor, "fold member arm row"]:
        """Each arm's logit."""
        return (contrasts[..., None] * self.members(self.features(x, folds), folds, mask)[:, :, None]).sum(3)

    def forward(self, x: Tensor, fold: int | None = None) -> Float[Tensor, "row arm"]:
        contrasts = arms.contrasts(self.members.linear.weight.shape[2] + 1).to(x)
        logits = self.logits(x[None], contrasts, only(fold)).mean(0)
        return torch.einsum("m,mar->ra", self.weights.to(x), logits).softmax(1)


class Assignments(NamedTuple):
    x: Float[Tensor, "*fold row column"]
    arm: Int[Tensor, "*fold row"]
    weight: Float[Tensor, "*fold row"]


class Constants(NamedTuple):
    contrasts: Float[Tensor, "1 arm contrast"]
    information: Float[Tensor, "fold contrast contrast"]
    inflation: Float[Tensor, "fold 1 feature"]
    sparse: Float[Tensor, "fold member feature"]
    groups: Float[Tensor, "fold member feature category"]
    input_penalty: Float[Tensor, "fold 1 feature"]
    mask: Float[Tensor, "fold member 1 feature"] | None


def propensity_loss(
    network: PropensityNetwork, rows: Assignments, constants: Constants
) -> Float[Tensor, "fold member row"]:
    """−log π of the row's own arm, where π is the softmax of the logits."""
    log_chance = network.logits(rows.x, constants.contrasts, mask=constants.mask).log_softmax(2)
    in_arm = rows.arm[:, None] == torch.arange(log_chance.shape[2], device=rows.arm.device)[:, None]
    return -(log_chance * (in_arm * rows.weight[:, None])[:, None]).sum(2)


def fit_network(
    cohort: Arms, inputs: Inputs, training: Training, stage: Stage, selected: Selected | None
) -> PropensityNetwork:
    selected = selected or select(cohort, inputs, training, stage)
    first = objective(cohort, inputs, training, selected)
    trained, inflation = stage.train(first), first.constants.inflation[:, 0]
    loss, linear = weighing.held_out_loss(first, trained, stage), trained.members.linear
    if len(cohort) <= GROWS_FROM and not selected.own[:, -1].any():  # Nothing hints at a curve.
        return PropensityNetwork(trained.features, trained.members, weighing.member_weights(loss, inflation))

    best, stage = [int(weighing.member_weights(loss, inflation).argmax())], stage.then("deep")
    start = FoldLinear(linear.weight.detach()[:, best], linear.bias.detach()[:, best]).requires_grad_(False)
    shape = len(training), inputs.x.shape[1], cohort.arms - 1
    hidden = selected.reading(Settings().perceptron(shape, len(cohort), stage.generator()))
    second = replace(
        first,
        network=PropensityNetwork(trained.features, Ensemble(start, hidden)),
        penalty=_deep_penalty,
        constants=first.constants._replace(mask=None),
        schedule=Settings().stopped_schedule(DEEP_STEPS, RATE, len(cohort)),
    )
    deep = stage.train(second)
    loss = torch.cat([loss, weighing.held_out_loss(second, deep, stage)])
    pairs = zip(linear.parameters(), deep.members.linear.parameters(), strict=True)
    members = Ensemble(FoldLinear(*(torch.cat(each, 1).detach() for each in pairs)), deep.members.hidden)
    return PropensityNetwork(deep.features, members, weighing.member_weights(loss, inflation))


def select(cohort: Arms, inputs: Inputs, training: Training, stage: Stage) -> Selected:
    """The term search, for the arm alone."""
    (x, arm, weight), cluster = _rows(cohort, inputs)
    return search(Sample(x, inputs.schema, arm, cohort.arms, weight, cluster, kind=arm), training, stage)


def _rows(cohort: Arms, inputs: Inputs) -> tuple[Assignments, Tensor | None]:
    rows = Assignments(
        torch.from_numpy(inputs.x), torch.tensor(cohort.arm), torch.tensor(cohort.weight).float()
    )
    return rows, None if cohort.cluster is None else torch.tensor(cohort.cluster)


def objective(cohort: Arms, inputs: Inputs, training: Training, selected: Selected) -> Objective:
    """That of the linear members."""
    rows, cluster = _rows(cohort, inputs)
    count = torch.stack([torch.bincount(rows.arm, rows.weight * seen, cohort.arms) for seen in training])
    count = count + HALF_ROW
    contrasts, inflation = arms.contrasts(cohort.arms), selected.inflation[:, -1:]
    multiplicity, sparse = multiplicity_factor(selected.rivals)[:, None], torch.tensor(SPARSE)[:, None]
    groups = (sparse < max(SPARSE))[..., None] * selected.categories[:, None]
    sparse = multiplicity * torch.where(selected.is_term, sparse.clamp(min=BORROWED), sparse)
    constants = Constants(
        contrasts=contrasts[None],
        information=arms.contrast_information(count),
        inflation=inflation,
        sparse=torch.where(selected.own[:, -1:], OWN, sparse) * (1 - groups.sum(-1)) * inflation,
        groups=groups * inflation[..., None],
        input_penalty=INPUT_WEIGHTS * multiplicity**2 * inflation,
        mask=selected.mask(torch.tensor(READS_LEARNT)),
    )
    slopes = torch.zeros(len(training), len(SPARSE), cohort.arms - 1, len(selected.is_term))
    bias = (count.log() @ contrasts.pinverse().T)[:, None, :, None].repeat(1, len(SPARSE), 1, 1)
    network = PropensityNetwork(selected.features, Ensemble(FoldLinear(slopes, bias)))
    schedule = Settings().fixed_schedule(STEPS, RATE, len(cohort))
    return Objective(network, propensity_loss, _linear_penalty, rows, constants, training, schedule, cluster)


def _linear_penalty(network: PropensityNetwork, constants: Constants) -> Float[Tensor, " fold"]:
    slopes = network.members.linear.weight
    size = (slopes * (constants.information[:, None] @ slopes)).sum(2) / constants.inflation
    penalty = (constants.sparse * sparsity(size)).sum((1, 2))
    return (
        penalty + group_sparsity(size, constants.groups).sum((1, 2)) if constants.groups.numel() else penalty
    )


def _deep_penalty(network: PropensityNetwork, constants: Constants) -> Float[Tensor, " fold"]:
    hidden, information = network.members.hidden, constants.information.diagonal(dim1=1, dim2=2).mean(1)
    assert hidden is not None
    return hidden_penalty(hidden, information, constants.input_penalty, LATER_LAYERS)
