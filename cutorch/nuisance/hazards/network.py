"""The built-in hazard model: its settings, and the fit of all its folds at once."""

from dataclasses import dataclass, replace

import torch

from cutorch.core.settings import check_choice, check_count
from cutorch.networks.bayes.network import Network
from cutorch.networks.bayes.problem import Problem
from cutorch.networks.inputs import Schema
from cutorch.networks.objective import Training
from cutorch.networks.stage import Stage
from cutorch.nuisance.arms import with_arm
from cutorch.nuisance.hazards.fitted import CURVES, FittedNetworks, HazardPosterior
from cutorch.nuisance.hazards.joint import Exits, Joint
from cutorch.nuisance.hazards.protocol import SurvivalData
from cutorch.nuisance.propensity.network import PropensityNetwork


@dataclass(frozen=True)
class HazardNetwork:
    """Neural hazards under a hierarchical prior, averaged over their posterior.

    Attributes:
        sharing: "mt" gives one network an output for each arm; "s" gives one network the arm as an
            input; "t" fits a network to each arm.
        width: The number of hidden units.
        steps: The sampler's steps. None takes 320, and more for over 4,000 rows.
    """

    sharing: str = "mt"
    width: int = 24
    steps: int | None = None

    def __post_init__(self) -> None:
        check_choice("sharing", self.sharing, ("mt", "s", "t"))
        check_count(self, "width", 1, 4096)
        check_count(self, "steps", 1, 10**7, optional=True)

    def cross_fit(self, data: SurvivalData, training: Training, stage: Stage) -> FittedNetworks:
        if self.sharing == "mt":
            return self.with_propensity(data, training, stage)[0]
        alone = replace(data, arm=torch.zeros_like(data.arm), arms=1)
        if self.sharing == "s":
            x = with_arm(data.x, data.arm, data.arms)
            schema = data.schema.then(Schema.plain(x.shape[1] - data.x.shape[1]))
            posteriors = [self._sample(replace(alone, x=x, schema=schema), training, stage)[0]]
        else:
            posteriors = [
                self._sample(alone.take(own := data.arm == arm), training[:, own], stage.then(f"arm{arm}"))[0]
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

    def _sample(
        self, data: SurvivalData, training: Training, stage: Stage
    ) -> tuple[HazardPosterior, Network]:
        draws, shape = stage.train(problem := self.problem(data, training, stage))
        risks, logits = (Network(problem.prior.choice.columns, **each) for each in draws)
        return HazardPosterior(risks, *(shape[name] for name in CURVES)), logits
