"""What a fit knows about each row of a cohort. Inference and the report read this and nothing else."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from cutorch.core.estimands import Target
from cutorch.data import Cohort

Levels = tuple[Int[np.ndarray, " chunk"], Float[np.ndarray, "chunk world target"]]


@dataclass(frozen=True)
class Evidence:
    """Out-of-fold quantities, on the AIPCW CUT whichever CUT gave the individual effects.

    The axis `world` holds each target's two worlds: for a total effect, control and treated.
    Arrays may be in single precision: sum them in double.

    Attributes:
        propensity: The chance of treatment, after clipping.
        raw_propensity: The same before clipping.
        mean: Each world's value according to the hazards.
        correction: What the row's own outcome adds to `mean`, before weighting by its arm's chance.
        effects: The model's predictions, by models that did not see the row.
        fold: Each row's fold, if `effects` were cross-fitted on these rows; None for outside data.
        uncensored: The chance, in the row's own arm, of being followed to each horizon.
        risk: The hazards' cumulative incidence in the row's own arm.
        observed_risk: The CUT of that incidence, whose conditional mean is the true one.
        floored: How many rows each floor touched: "censoring", "propensity" and "survival".
        times: The grid. A target's horizon must be one of these.
        stream_levels: Yields the rows, in order and in chunks, with their `levels` for any targets.
    """

    cohort: Cohort
    targets: tuple[Target, ...]
    horizons: tuple[float, ...]
    propensity: Float[np.ndarray, " row"]
    raw_propensity: Float[np.ndarray, " row"]
    mean: Float[np.ndarray, "row world target"]
    correction: Float[np.ndarray, "row world target"]
    effects: Float[np.ndarray, "row target"]
    fold: Int[np.ndarray, " row"] | None
    uncensored: Float[np.ndarray, "row horizon"]
    risk: Float[np.ndarray, "row cause horizon"]
    observed_risk: Float[np.ndarray, "row cause horizon"]
    floored: dict[str, int]
    times: Float[np.ndarray, " step"]
    stream_levels: Callable[[Sequence[Target]], Iterator[Levels]]

    @property
    def levels(self) -> Float[np.ndarray, "row world target"]:
        """Influence values of each world's mean."""
        return influence(self.mean, self.correction, self.cohort.arm, self.propensity)

    @property
    def scores(self) -> Float[np.ndarray, "row target"]:
        """Influence values of the effects: their mean is the average effect."""
        levels = self.levels
        return levels[:, 1] - levels[:, 0]


def influence(
    mean: Float[np.ndarray, "row world target"],
    correction: Float[np.ndarray, "row world target"],
    arm: Int[np.ndarray, " row"],
    propensity: Float[np.ndarray, " row"],
) -> Float[np.ndarray, "row world target"]:
    """f(w) + df(w) / P(the row's arm | x)."""
    return mean + correction / np.where(arm == 1, propensity, 1 - propensity)[:, None, None]
