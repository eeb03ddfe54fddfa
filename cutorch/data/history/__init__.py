"""Values that change during follow-up. The effects are still those given the baseline."""

from cutorch.data.history.records import History as History
