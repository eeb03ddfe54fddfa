"""What the sequence models know of the baseline: the fold's first models' answers, and a few columns."""

from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from cutorch.networks.objective import Training
from cutorch.nuisance.hazards.protocol import FittedHazards, SurvivalData
from cutorch.nuisance.propensity import FittedPropensity
from cutorch.parallel.ranks import map_over_ranks
from cutorch.parallel.tensors import device_of

COLUMNS = 12  # Of more, those that go most with the first models' answers. The rest act through those.
CHUNK, CELLS = 4096, 20_000_000


@dataclass(frozen=True)
class FirstModels:
    """With a `propensity`, the arm is not known at baseline, and each arm's hazards are only features."""

    data: SurvivalData
    hazards: FittedHazards
    propensity: FittedPropensity | None

    def __call__(self, rows: np.ndarray, fold: int) -> Float[Tensor, "row summary"]:
        """Each process's log cumulative hazard; and the log odds of starting within the grace period."""
        x = self.data.x[rows]
        events, censoring = self.hazards.held_out(
            x.to(device_of(self.hazards)), self.data.raw.iloc[rows], fold
        )
        totals = torch.cat([events.sum(-1), censoring[..., :-1].sum(-1, True)], -1)
        totals = (totals + 1e-3).log().cpu().float()
        if self.propensity is None:
            return totals[torch.arange(len(rows)), self.data.arm[rows]]
        odds = torch.tensor(self.propensity.predict(x.numpy(), fold)[:, 1:]).float().logit(1e-3)
        return torch.cat([totals.mean(1), totals[:, 1, :-1] - totals[:, 0, :-1], odds], 1)


@dataclass(frozen=True)
class Context:
    """`columns` is padded with −1 where a fold may read fewer than another."""

    models: FirstModels
    centre: Float[Tensor, "fold summary"]
    columns: Int[Tensor, "fold column"]

    @classmethod
    def of(
        cls, models: FirstModels, rows: np.ndarray, training: Training
    ) -> tuple["Context", Float[Tensor, "fold row feature"]]:
        """Learnt from each fold's `training` rows among these; with what every fold makes of them all."""
        data, chunks = models.data, np.array_split(rows, 1 + len(rows) // CHUNK)
        found = map_over_ranks(
            lambda fold: torch.cat([models(each, fold) for each in chunks]), range(len(training))
        )
        centre, columns = [], []
        for fold, (summary, seen) in enumerate(zip(found, training, strict=True)):
            centre.append(summary[seen].mean(0))
            readable = torch.tensor(data.schema.for_user(fold), dtype=torch.long)
            some = seen.nonzero()[: CELLS // max(data.x.shape[1], 1), 0]
            link = data.x[rows[some.numpy()]][:, readable].T @ (summary[some] - centre[-1])
            strongest = link.abs().amax(1).argsort(descending=True, stable=True)[:COLUMNS]
            columns.append(readable[strongest].sort().values)
        context = cls(models, torch.stack(centre), pad_sequence(columns, batch_first=True, padding_value=-1))
        return context, torch.stack([context(rows, fold, summary) for fold, summary in enumerate(found)])

    def __call__(
        self, rows: np.ndarray, fold: int, summary: Tensor | None = None
    ) -> Float[Tensor, "row feature"]:
        summary, columns = self.models(rows, fold) if summary is None else summary, self.columns[fold]
        x = self.models.data.x[torch.from_numpy(rows)[:, None], columns] * (columns >= 0)
        return torch.cat([summary - self.centre[fold], x], 1)
