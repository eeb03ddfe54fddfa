"""A stage of a fit, and its way to the training loop."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import torch
from torch import nn

from cutorch.core.seeds import seed_for
from cutorch.core.version import __version__
from cutorch.networks.layers import ALL, joined
from cutorch.networks.objective import Objective
from cutorch.networks.resuming import digest_of
from cutorch.parallel import ranks

SEE_ALL_FOLDS = ("callbacks", "gradient_clip_val", "profiler")
"""These arguments of the Trainer expect one model, trained by all ranks in step."""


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

    def train(self, objective: Objective) -> Any:
        """The trained network, on the CPU."""
        return ranks.together(partial(self._train_among_ranks, objective), self.trainer)

    def _train_among_ranks(self, objective: Objective) -> nn.Module:
        """Whole folds are shared out if they can be: with a split batch, each small step waits for all."""
        folds, count = len(objective.training), ranks.count()
        if count == 1 or count > folds or any(self.trainer.get(name) for name in SEE_ALL_FOLDS):
            return self._train(objective, ALL)
        shares = [slice(rank * folds // count, (rank + 1) * folds // count) for rank in range(count)]
        return joined(ranks.map_over_ranks(partial(self.shared()._train, objective), shares))

    def shared(self) -> "Stage":
        """For work that is shared out: a folder that is named by the clock may differ between the ranks."""
        folder = {"default_root_dir": ranks.of_first(self.trainer.get("default_root_dir"))}
        return replace(self, trainer={**self.trainer, **folder})

    def _train(self, objective: Objective, folds: slice) -> nn.Module:
        # Lightning takes seconds to import, and predicting must not pay for that.
        from cutorch.networks.loop import Training, train

        module = Training(objective, self.then("batches").generator(), self.name, folds)
        return train(module, self.trainer, self.digest)
