"""The built-in hazard model: its settings, and the fit of all its folds at once."""

from dataclasses import KW_ONLY, dataclass, field, replace

import torch
from torch import nn

from cutorch.core.errors import InputError
from cutorch.core.settings import check_choice, check_count
from cutorch.encoders.backbone import Rows, fit_backbone, schedule_of
from cutorch.networks.bayes.network import Network
from cutorch.networks.bayes.problem import Problem
from cutorch.networks.inputs import Schema
from cutorch.networks.objective import Training
from cutorch.networks.settings import check_training, described
from cutorch.networks.stage import Stage
from cutorch.nuisance.arms import with_arm
from cutorch.nuisance.hazards.fitted import CURVES, FittedNetworks, HazardPosterior
from cutorch.nuisance.hazards.joint import Exits, Joint
from cutorch.nuisance.hazards.protocol import SurvivalData
from cutorch.nuisance.propensity.network import PropensityNetwork
from cutorch.parallel.tensors import UNTOUCHED


@dataclass(frozen=True, repr=False)
class HazardNetwork:
    """Neural hazards under a hierarchical prior, averaged over their posterior.

    Attributes:
        sharing: "mt" gives one network an output for each arm; "s" gives one network the arm as an
            input; "t" fits a network to each arm.
        width: The number of hidden units.
        steps: The sampler's steps. None takes 320, and more for over 4,000 rows.
        backbone: A module of your own, from (row, column) to (row, feature), in place of the hidden units. It
            is trained by AdamW for at most `steps`, and stopped early.
        learning_rate, weight_decay, patience: Those of a backbone. None takes 0.003, 0.3 and 4 checks.
    """

    sharing: str = "mt"
    width: int = 24
    steps: int | None = None
    _: KW_ONLY
    backbone: nn.Module | None = field(default=None, metadata=UNTOUCHED)
    learning_rate: float | None = None
    weight_decay: float | None = None
    patience: int | None = None

    def __post_init__(self) -> None:
        check_choice("sharing", self.sharing, ("mt", "s", "t"))
        check_count(self, "width", 1, 4096)
        check_count(self, "steps", 1, 10**7, optional=True)
        check_training(self)
        if self.backbone is None and (self.learning_rate, self.weight_decay, self.patience) != (None,) * 3:
            raise InputError(
                "learning_rate, weight_decay and patience are a backbone's. The default network is sampled, "
                "so leave them out."
            )

    def __repr__(self) -> str:
        return described(self)

    @property
    def is_sampled(self) -> bool:
        return self.backbone is None

    def cross_fit(self, data: SurvivalData, training: Training, stage: Stage) -> FittedNetworks:
        if self.sharing == "mt":
            return FittedNetworks("mt", data.arms, [self._fit(data, training, stage)])
        alone = replace(data, arm=torch.zeros_like(data.arm), arms=1)
        if self.sharing == "s":
            x = with_arm(data.x, data.arm, data.arms)
            schema = data.schema.then(Schema.plain(x.shape[1] - data.x.shape[1]))
            posteriors = [self._fit(replace(alone, x=x, schema=schema), training, stage)]
        else:
            posteriors = [
                self._fit(alone.take(own := data.arm == arm), training[:, own], stage.then(f"arm{arm}"))
                for arm in range(data.arms)
            ]
        return FittedNetworks(self.sharing, data.arms, posteriors)

    def with_propensity(
        self, data: SurvivalData, training: Training, stage: Stage
    ) -> tuple[FittedNetworks, PropensityNetwork]:
        """With the sharing "mt" the arm is one more output: what decides it often bears on the risk too."""
        posterior, logits = self._sample(data, training, stage)
        return FittedNetworks("mt", data.arms, [posterior]), PropensityNetwork(logits)

    def problem(self, data: SurvivalData, training: Training, stage: Stage) -> Problem:
        rows = data.x, data.schema, Exits.of(data), data.weight_at_risk, data.cluster, training
        return Problem.of(Joint.of(data, training), *rows, self.width, self.steps, stage.generator())

    def _fit(self, data: SurvivalData, training: Training, stage: Stage) -> HazardPosterior:
        if self.backbone is None:
            return self._sample(data, training, stage)[0]
        given = Joint.of(data, training), Rows(data.x, Exits.of(data), data.weight_at_risk), data.schema
        schedule = schedule_of(self, len(data.x))
        network, shape = fit_backbone(
            "hazards", self.backbone, schedule, *given, data.cluster, training, stage
        )
        return HazardPosterior(network, *(shape[name] for name in CURVES))

    def _sample(
        self, data: SurvivalData, training: Training, stage: Stage
    ) -> tuple[HazardPosterior, Network]:
        draws, shape = stage.train(problem := self.problem(data, training, stage))
        risks, logits = (Network(problem.prior.choice.columns, **each) for each in draws)
        return HazardPosterior(risks, *(shape[name] for name in CURVES)), logits
