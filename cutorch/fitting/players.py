"""A model's effects as a function of its players, any of which can be given another row's value.

A player is a covariate with all its features, an encoder with all its columns, or a column that the user's
own hazards read. Encoders run once for each row, however often the rows are mixed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from cutorch.data import Encoding
from cutorch.fitting.predictor import Predictor
from cutorch.fitting.representation import Representation
from cutorch.parallel.devices import plain_kernels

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

    @classmethod
    def of(
        cls,
        predictor: Predictor,
        representation: Representation,
        encoding: Encoding,
        x: Coded,
        raw: pd.DataFrame,
        own: Sequence[str] = (),
        encoded: Sequence[Coded] | None = None,
    ) -> "Players":
        """From the covariates in this `encoding`, and the cells that the `representation` reads.

        Args:
            own: The columns of `raw` that the user's own hazards read. A cell is coded as its row's number.
            encoded: What each encoder gives for these rows, if that is known.
        """
        encoders, plain = representation.encoders, replace(representation, encoders=[])
        with plain_kernels():
            blocks = list(encoded) if encoded and encoders else [encoder(raw) for encoder in encoders]
        blocks += [np.arange(len(x), dtype=np.float32)[:, None]] * len(own)
        read_by = {column: each.name for each in encoders for column in each.columns}
        further = [*(each.name for each in encoders), *(read_by.get(each, each) for each in own)]
        names = (*encoding.names, *dict.fromkeys(further))
        places = [names.index(each, len(encoding.names)) for each in further]
        owner = np.r_[encoding.sources, np.repeat(places, np.array([each.shape[1] for each in blocks], int))]

        def predict(coded: Coded) -> np.ndarray:
            features, columns, cells = np.split(coded, [x.shape[1], coded.shape[1] - len(own)], axis=1)
            taken = {name: raw[name].array[at.astype(int)] for name, at in zip(own, cells.T, strict=True)}
            table = pd.DataFrame(taken, pd.RangeIndex(len(coded)))
            with plain_kernels():
                return predictor.effects(np.hstack([plain(features, table), columns]), table)

        return cls(names, owner.astype(int), np.hstack([x, *blocks]), predict)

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
