"""Whether the models of entry, censoring and survival predict the risk sets: R / (S D) has the mean 1."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from cutorch.checks.words import arm_in_words
from cutorch.core.findings import Finding
from cutorch.fitting.scores import Scores
from cutorch.inference.followers import numbers_at_risk

Ratios = Float[np.ndarray, "arm step"]

# R / (S D) is off if it strays from 1 by the tolerance, plus the noise over the root of the rows at risk
# (some three standard errors, with uneven weights), in this share of the steps. A step needs so many rows.
RATIO_TOLERANCE, RATIO_NOISE, RATIO_STEPS, RATIO_ROWS = 0.15, 4.0, 0.1, 10


def by_horizon(scores: Scores, ratio: Ratios) -> np.ndarray:
    """The rows at risk up to each horizon over those predicted, in each arm."""
    counts = numbers_at_risk(scores.cohort, scores.times)
    reached = scores.times <= np.array(scores.horizons)[:, None]
    return (reached @ (ratio * counts).T / np.maximum(reached @ counts.T, 1)).ravel()


def misjudged(scores: Scores, ratio: Ratios) -> Iterator[Finding]:
    """A finding if the ratio is far from 1 for long."""
    counts = numbers_at_risk(scores.cohort, scores.times)
    excess = np.abs(ratio - 1) - RATIO_TOLERANCE - RATIO_NOISE / np.sqrt(np.maximum(counts, 1))
    excess *= counts >= RATIO_ROWS
    if (excess > 0).mean(1).max() >= RATIO_STEPS:
        arm, step = np.unravel_index(excess.argmax(), excess.shape)
        yield Finding(
            "risk_sets",
            f"Misjudged risk sets: at {scores.times[step]:.3g}, {arm_in_words(scores.cohort, int(arm))} has "
            f"{ratio[arm, step]:.2f} times the rows at risk that the models of entry, censoring and survival "
            "predict. Effects then rest on the hazards alone. Check that entry is on the scale of the time, "
            "or choose a landmark after which entry is less sparse.",
        )
