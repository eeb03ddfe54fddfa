"""A stage of a fit, and its way to the training loop."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import torch

from cutorch.core.seeds import seed_for
from cutorch.training import ranks
from cutorch.training.library import Weights
from cutorch.training.objective import Objective


@dataclass(frozen=True)
class Stage:
    """A named stage of a fit: its seed, and the user's arguments for Lightning's Trainer."""

    seed: int
    trainer: Mapping[str, Any] = field(default_factory=dict)
    name: str = ""

    def then(self, name: str) -> "Stage":
        return Stage(seed_for(self.seed, name), self.trainer, f"{self.name}-{name}".lstrip("-"))

    @property
    def device(self) -> torch.device:
        return ranks.device(self.trainer)

    def generator(self) -> torch.Generator:
        return torch.Generator().manual_seed(self.seed)

    def train(self, objective: Objective) -> Weights:
        # Lightning takes seconds to import, and predicting must not pay for that.
        from cutorch.training.loop import Training, train

        module = Training(objective, self.then("batches").generator(), self.name)
        return ranks.together(partial(train, module, self.trainer), self.trainer)
