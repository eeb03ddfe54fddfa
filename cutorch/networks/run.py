"""A stage of a fit, and its way to the training loop."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import torch

from cutorch.folds import seed_for
from cutorch.networks.job import Job
from cutorch.networks.library import Weights


@dataclass(frozen=True)
class Run:
    """A named stage of a fit: its seed, and the user's arguments for Lightning's Trainer."""

    seed: int
    trainer: Mapping[str, Any] = field(default_factory=dict)
    stage: str = ""

    def then(self, stage: str) -> "Run":
        return Run(seed_for(self.seed, stage), self.trainer, f"{self.stage}-{stage}".lstrip("-"))

    def generator(self) -> torch.Generator:
        return torch.Generator().manual_seed(self.seed)

    def train(self, job: Job) -> Weights:
        # Lightning takes seconds to import, and predicting must not pay for that.
        from cutorch.networks.training import Training, train

        return train(Training(job, self.then("batches").generator(), self.stage), self.trainer)
