"""What a fit knows about each row of a cohort, as plain arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from cutorch.core.estimands import Target, contrasts, outcomes_of
from cutorch.core.findings import Finding
from cutorch.data import Cohort
from cutorch.data.support import Support
from cutorch.fitting.further import Further
from cutorch.learners.transformed import Rows
from cutorch.networks.inputs import Inputs
from cutorch.stats.arrays import own_arm

Worlds = Float[np.ndarray, "row world outcome"]


class Tilt(NamedTuple):
    """A population: its mean of a world is Σ w (member · mean + balance · correction) / Σ w member."""

    member: Float[np.ndarray, " row"]
    balance: Float[np.ndarray, " row"]


@dataclass(frozen=True)
class Scores:
    """Out-of-fold quantities, on the AIPCW CUT whichever CUT gave the individual effects.

    An `outcome` is an estimand at a horizon, and its `world` axis holds the arms, or a separable effect's
    two worlds. A `target` contrasts world `target.arm` of an outcome with world 0: see `place`. With two
    arms the targets are the outcomes. Arrays may be in single precision: sum them in double.

    Attributes:
        propensity: The chance of each arm, clipped for use as a divisor.
        raw_propensity: The same before clipping.
        mean: Each world's value according to the hazards.
        correction: What the row's own outcome adds to `mean`, before weighting by its arm's chance.
        effects: The model's predictions, by models that did not see the row.
        baseline: The same model's values in world 0.
        fold: Each row's fold, if `effects` were cross-fitted on these rows; None for outside data.
        uncensored: The chance, in the row's own arm, of being followed at each horizon. Under delayed entry
            it is D, on the scale of its floor.
        risk: The hazards' cumulative incidence in the row's own arm; with later starts, the strategies' mean.
        observed_risk: The CUT of that incidence, whose conditional mean is the true one.
        floored: How many rows each floor touched: "censoring", "propensity" and "survival".
        times: The grid, from the origin. A target's horizon must be one of these.
        residual_square: The CUT of (outcome − its mean in the row's arm)², for total effects.
        modifiers: The covariates that `effects` depend on, if they were chosen.
        support: Which patients every arm of the model's training data held; None if the model predates that.
        inputs: What the nuisances read, if there are encoders.
        populations: Those that the design adds, by name.
        unadjusted: Influence values of each world's mean with no covariate, where Aalen-Johansen's is wrong.
        follow_up: The design's further columns for the table of follow-up, by horizon and then arm.
        further: What the propensity allows for beyond x.
        imputed: The scores of each completed cohort, if values are imputed. Every average then pools these.
        tables, findings: The design's own diagnostics, by their attribute of `Diagnostics`; and its findings.
    """

    cohort: Cohort
    targets: tuple[Target, ...]
    horizons: tuple[float, ...]
    propensity: Float[np.ndarray, "row arm"]
    raw_propensity: Float[np.ndarray, "row arm"]
    mean: Worlds
    correction: Worlds
    effects: Float[np.ndarray, "row target"]
    baseline: Float[np.ndarray, "row outcome"]
    fold: Int[np.ndarray, " row"] | None
    uncensored: Float[np.ndarray, "row horizon"]
    risk: Float[np.ndarray, "row cause horizon"]
    observed_risk: Float[np.ndarray, "row cause horizon"]
    floored: dict[str, int]
    times: Float[np.ndarray, " step"]
    residual_square: Float[np.ndarray, "row outcome"] | None = None
    modifiers: tuple[str, ...] | None = None
    support: Support | None = None
    inputs: Inputs | None = None
    populations: Mapping[str, Tilt] = field(default_factory=dict)
    unadjusted: Worlds | None = None
    follow_up: Mapping[str, np.ndarray] = field(default_factory=dict)
    tables: Mapping[str, Any] = field(default_factory=dict)
    findings: tuple[Finding, ...] = ()
    further: Further | None = None
    imputed: tuple["Scores", ...] = ()

    @property
    def outcomes(self) -> tuple[Target, ...]:
        return outcomes_of(self.targets)

    def place(self, target: int) -> tuple[int, int]:
        """The outcome of the target at this position, and the world that it sets against world 0."""
        return target // (self.cohort.arms - 1), self.targets[target].arm

    @property
    def levels(self) -> Worlds:
        """Influence values of each world's mean: f(w) + df(w) / P(the row's arm | x)."""
        if self.imputed:
            return np.mean([each.levels for each in self.imputed], 0)
        cohort, chance = self.cohort, own_arm(self.propensity, self.cohort.arm)
        return self.mean + (self.correction.T * cohort.standing_for(np.ones(len(cohort))) / chance).T

    @property
    def influence(self) -> Float[np.ndarray, "row target"]:
        """Influence values of the effects: their mean is the average effect."""
        return contrasts(self.levels)

    def rows(self, cut: Float[np.ndarray, "row outcome"]) -> Rows:
        """What a learner reads, for this CUT: rows in which nothing confounds but x."""
        rows = Rows(cut, self.cohort.arm, self.propensity, self.mean)
        if self.further is None or self.further.weight is None:
            return rows
        moved = (self.further.weight[:, None] - 1) * rows.residual
        return rows._replace(y=cut + moved.astype(cut.dtype), chance=self.further.plain)
