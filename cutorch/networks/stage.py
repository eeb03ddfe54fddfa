"""A stage of a fit, and its way to the training loop."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import torch

from cutorch.core.seeds import seed_for
from cutorch.core.version import __version__
from cutorch.networks.bayes.problem import Problem
from cutorch.networks.layers import ALL, combined
from cutorch.networks.objective import Objective
from cutorch.networks.resuming import digest_of
from cutorch.parallel import ranks


@dataclass(frozen=True)
class Stage:
    """A named stage of a fit: its seed, and the user's arguments for Lightning's Trainer.

    Attributes:
        digest: That of the cohort and the settings, which names the training checkpoints.
    """

    seed: int
    trainer: Mapping[str, Any] = field(default_factory=dict)
    name: str = ""
    digest: str = ""

    def then(self, name: str) -> "Stage":
        return replace(self, seed=seed_for(self.seed, name), name=f"{self.name}-{name}".lstrip("-"))

    def depending_on(self, *given: object) -> "Stage":
        """The same stage, whose training checkpoints serve only a run that is given the same."""
        if not self.trainer.get("enable_checkpointing"):
            return self
        arithmetic = [self.trainer.get(name) for name in ("precision", "gradient_clip_val")]
        return replace(self, digest=digest_of(self.digest, __version__, arithmetic, given))

    @property
    def device(self) -> torch.device:
        return ranks.device(self.trainer)

    def generator(self) -> torch.Generator:
        return torch.Generator().manual_seed(self.seed)

    def train(self, task: Objective | Problem) -> Any:
        """The trained network of an objective, or the draws of a problem; on the CPU."""
        return ranks.together(partial(self._train_among_ranks, task), self.trainer)

    def _train_among_ranks(self, task: Objective | Problem) -> Any:
        folds = len(task.training)
        count = min(ranks.count(), folds)  # Any further ranks wait: splitting a small batch only loses time.
        shares = [slice(rank * folds // count, (rank + 1) * folds // count) for rank in range(count)]
        trained = ranks.map_over_ranks(partial(self._train, task), shares if count > 1 else [ALL])
        return combined(torch.cat, trained) if count > 1 else trained[0]

    def _train(self, task: Objective | Problem, folds: slice) -> Any:
        # Lightning takes seconds to import, and predicting must not pay for that.
        from cutorch.networks.bayes.sampling import Sampling
        from cutorch.networks.loop import Training, train

        own = self.then("batches")
        if isinstance(task, Problem):
            return train(Sampling(task.only(folds), own.seed, self.name), self.trainer, self.digest)
        return train(Training(task, own.generator(), self.name, folds), self.trainer, self.digest)
