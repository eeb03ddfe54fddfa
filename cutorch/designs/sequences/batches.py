"""A batch of rows under the sequence models."""

from dataclasses import dataclass
from functools import cached_property

from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import pad

from cutorch.designs.sequences.paths import Carried, Paths
from cutorch.fitting.batches import Batch
from cutorch.transforms.process import Outcome, lag, surviving


@dataclass(frozen=True)
class SequenceBatch(Batch):
    """The sequential CUT allows for all censoring, so only a late entry can be left to divide by."""

    paths: Paths
    carried: list[Carried]

    @cached_property
    def by_strategy(self) -> Float[Tensor, "row strategy cause step"]:
        """The sequentially doubly robust masses, from the row's entry on."""
        entering = self.outcome.at_risk * (1 - lag(self.outcome.at_risk, 0))
        at_once = (self.outcome.events * entering[:, None])[:, None]
        return pad(self.paths.masses(self.carried), (1, 0)).to(entering) + at_once

    @property
    def complete(self) -> Outcome:
        events = self.by_strategy[:, 0] if self.paths.slots == 1 else self.own(self.by_strategy)
        entered = self.outcome.at_risk.cummax(-1).values
        return Outcome(entered * (1 - lag(events.sum(1).cumsum(-1), 0)), events)

    @property
    def remaining_censoring(self) -> Tensor:
        return 0 * self.censoring

    @property
    def followed(self) -> Tensor:
        """The row's own G counts from its own entry."""
        return self.reached * surviving(self.censoring)


def along_paths(batch: Batch) -> SequenceBatch:
    assert isinstance(batch, SequenceBatch)
    return batch
