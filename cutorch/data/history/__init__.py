"""Values that change during follow-up. Only the censoring model reads them."""

from cutorch.data.history.records import History as History
