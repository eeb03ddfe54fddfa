"""A module of the user's own as the backbone of the hazards, the propensity or a head.

Each fold trains a copy under a last layer, on the `Likelihood` that the default network is sampled under. So
a backbone serves every design. It is stopped early, and has no posterior.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor, nn

from cutorch.core.errors import InputError
from cutorch.encoders.own import MACHINE_NOISE, TRIED, Own, alike
from cutorch.encoders.protocol import another_module
from cutorch.networks.bayes.prior import Values
from cutorch.networks.bayes.problem import Likelihood
from cutorch.networks.inputs import Schema
from cutorch.networks.layers import ALL, combined, of_folds, only
from cutorch.networks.objective import Objective, Schedule, Training, full_precision, single
from cutorch.networks.stage import Stage
from cutorch.parallel import ranks
from cutorch.parallel.devices import seeded
from cutorch.parallel.tensors import map_tensors

RATE, WEIGHT_DECAY, PATIENCE = 0.003, 0.3, 4
STEPS, MOST_STEPS = 300, 5000  # The first is for 4,000 rows.
OWN_PACE = 5.0  # The likelihood's own parameters have further to go than a module's weights.

State = dict[str, Tensor]


class Rows(NamedTuple):
    """`own` is what the likelihood reads."""

    x: Float[Tensor, "row column"]
    own: Any
    weight: Float[Tensor, " row"]


class Backbones(nn.Module):
    """Each fold's trained copy, and its last layer. It stands wherever a sampled `Network` does.

    Attributes:
        role: The keyword of `SurvivalHTE` that gave the module.
        read: Each fold's columns.
        probe: What the copies gave for made-up rows. Another module of the same shapes gives something else.
    """

    def __init__(
        self,
        role: str,
        module: nn.Module,
        states: Sequence[State],
        read: list[list[int]],
        weight: Float[Tensor, "fold output feature"],
        bias: Float[Tensor, "fold output 1"],
        probe: np.ndarray | None = None,
    ) -> None:
        super().__init__()
        self.role, self.read, self.weight, self.bias = role, read, nn.Parameter(weight), nn.Parameter(bias)
        self.copies = nn.ModuleList(copy.deepcopy(module).cpu().float() for _ in states)
        made_up = np.random.RandomState(0).normal(size=(3, max(map(max, read)) + 1))
        try:
            for each, state in zip(self.copies, states, strict=True):
                each.load_state_dict(state)
            self.probe = self.eval()(torch.from_numpy(made_up)).detach().numpy()
        except RuntimeError as error:
            raise another_module(module, f"as the {role} it has other weights") from error
        if probe is not None and not alike(self.probe, probe, MACHINE_NOISE):
            raise another_module(module, f"as the {role} it computes other features from the same weights")

    @property
    def states(self) -> list[State]:
        return [dict(each.state_dict()) for each in self.copies]

    def train(self, mode: bool = True) -> Self:
        """It is trained already."""
        return super().train(False)

    def forward(self, x: Float[Tensor, "row column"], folds: slice = ALL) -> Float[Tensor, "fold output row"]:
        own = zip(list(self.copies)[folds], self.read[folds], strict=True)
        width, dtype = self.weight.shape[2], self.weight.dtype  # A module may squeeze a lone row.
        features = torch.stack([each(x[:, read].to(dtype)).reshape(-1, width) for each, read in own]).to(x)
        return torch.baddbmm(self.bias[folds].to(x), self.weight[folds].to(x), features.mT)

    def columns(self, x: Tensor, folds: slice = ALL) -> Tensor:
        return x

    def mean(self, x: Tensor, folds: slice) -> Tensor:
        return self(x, folds)


@dataclass(frozen=True)
class _Tried(Own):
    def refusal(self, fault: str) -> InputError:
        fault = fault.replace("the module or the cells.", "the module; a LazyLinear takes any width.")
        return InputError(f"The backbone of the {self.name}, a {type(self.module).__name__}, {fault}")


class _Learner(nn.Module):
    """One fold's copy, under a last layer that starts at 0; and the likelihood's parameters, standardised."""

    def __init__(self, body: nn.Module, features: int, likelihood: Likelihood) -> None:
        super().__init__()
        self.body, self.last = body, nn.Parameter(torch.zeros(len(likelihood.roles), features))
        self.own = nn.ParameterDict(
            {name: torch.zeros(1, *each.shape) for name, each in likelihood.prior.items()}
        )
        self.own.learning_rate_factor = OWN_PACE  # type: ignore[assignment]

    def shape(self, likelihood: Likelihood) -> Values:
        def value(standard: Tensor, spread: Any, mean: Any) -> Tensor:
            spread, mean = (torch.as_tensor(each).to(standard, non_blocking=True) for each in (spread, mean))
            return mean + spread * standard

        return likelihood.shape(
            {name: value(self.own[name], *each[1:]) for name, each in likelihood.prior.items()}
        )


def _loss(learner: _Learner, batch: Rows, likelihood: Likelihood) -> Float[Tensor, "1 process row"]:
    x, own, weight = map_tensors(lambda each: each[0], batch)
    features = learner.body(x).float()
    with full_precision(x):
        shape, outputs = learner.shape(likelihood), (learner.last @ features.T)[None]
        return (
            likelihood.losses(shape, likelihood.predictors(shape, outputs), likelihood.prepared(own)) * weight
        )


def _penalty(learner: _Learner, likelihood: Likelihood) -> Float[Tensor, " 1"]:
    return (
        torch.stack([each.square().sum() for each in (learner.last, *learner.own.values())]).sum()[None] / 2
    )


def schedule_of(settings: Any, rows: int) -> Schedule:
    """From the `steps`, `learning_rate`, `weight_decay` and `patience` of any settings; None is the usual."""
    steps, rate, decay, patience = (getattr(settings, name, None) for name in Schedule._fields[:4])
    usual = round(np.clip(STEPS * (rows / 4000) ** 0.6, STEPS / 2, MOST_STEPS))
    size = round(np.clip(3 * rows**0.5, 32, 2048))
    return Schedule(
        steps or usual, rate or RATE, WEIGHT_DECAY if decay is None else decay, patience or PATIENCE, size
    )


def by_fold(work: Callable[[int, Stage], Any], folds: int, stage: Stage) -> list[Any]:
    """The ranks share the folds, and each has its own seed for whatever a module draws."""

    def seeded_work(fold: int) -> Any:
        with seeded((own := stage.then(f"fold{fold}")).seed):
            return work(fold, own)

    return ranks.map_over_ranks(seeded_work, range(folds))


def fit_backbone(
    role: str,
    module: nn.Module,
    schedule: Schedule,
    likelihood: Likelihood,
    rows: Rows,
    schema: Schema,
    cluster: Int[Tensor, " row"] | None,
    training: Training,
    stage: Stage,
) -> tuple[Backbones, Values]:
    """The network of the likelihood's first group of predictors, and its shape with an axis for one draw."""
    read, likelihood = [schema.for_user(fold) for fold in range(len(training))], single(likelihood)
    tried = _Tried(module, name=role)
    if not all(read):
        raise tried.refusal("has no covariate to read. Give covariates, or leave the backbone out.")

    def fit(fold: int, stage: Stage) -> tuple[State, Any]:
        x, own, body = rows.x[:, read[fold]].float(), of_folds(likelihood, only(fold)), tried.copied()
        width = tried.check(body, lambda some: (x[some],), np.arange(TRIED))
        start = torch.cat([each.detach().flatten()[:64] for each in (x[0], *body.parameters())])
        objective = Objective(
            _Learner(body, width, own),
            lambda learner, batch, constants: _loss(learner, batch, constants[0]),
            _penalty,
            rows._replace(x=x),
            (own, start[None]),  # A training checkpoint is resumed only from the same weights.
            training[only(fold)],
            schedule,
            cluster,
            settings=module,
        )
        learner = stage.train(objective)
        with torch.no_grad():  # The predictors are affine, so they pass to the last layer.
            shape, last = learner.shape(own), nn.functional.pad(learner.last, (0, 1))[None]
            weight, bias = own.predictors(shape, last)[0].tensor_split([-1], 2)
        return learner.body.state_dict(), (
            weight - bias,
            bias,
            map_tensors(lambda each: each[:, None], shape),
        )

    states, layers = zip(*by_fold(fit, len(training), stage), strict=True)
    weight, bias, shape = combined(torch.cat, layers)
    return Backbones(role, module, states, read, weight, bias), shape


def is_backbone(choice: object) -> bool:
    """Whether it is a bare module, and no model with a `fit` of its own."""
    return isinstance(choice, nn.Module) and not hasattr(choice, "fit")
