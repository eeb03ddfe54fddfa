"""A model's effects as a function of its players, any of which can be given another row's value.

A player is a covariate with all its features, an encoder with all its columns, or a column that the user's
own hazards read. Encoders run once for each row, however often the rows are mixed.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int

Coded = Float[np.ndarray, "row column"]
CELLS, MOST_ROWS = 2**22, 8192  # In one call of the model.


@dataclass(frozen=True)
class Players:
    """Some rows, as numbers.

    Attributes:
        owner: The position in `names` of each column's player.
        predict: The effects of any mixture of `rows`, as (row, target).
    """

    names: tuple[str, ...]
    owner: Int[np.ndarray, " column"]
    rows: Coded
    predict: Callable[[Coded], np.ndarray]

    def mixed(
        self,
        present: Bool[np.ndarray, "case player"],
        other: Int[np.ndarray, " case"],
        own: Coded,
        others: Coded,
    ) -> Float[np.ndarray, "case target"]:
        """The effects with a case's `present` players from the row `own`, and the rest from its `other`."""
        size = int(np.clip(CELLS // max(len(self.owner), 1), 1, MOST_ROWS))
        parts = (slice(start, start + size) for start in range(0, len(present), size))
        return np.vstack(
            [self.predict(np.where(present[at][:, self.owner], own, others[other[at]])) for at in parts]
        )
