"""A floor on the chance of being event-free that touched so many rows that it brings a bias."""

from collections.abc import Iterator

from cutorch.core.findings import Finding
from cutorch.fitting.scores import Scores

TOLERATED_SHARE = 0.05


def survival_floor(scores: Scores) -> Iterator[Finding]:
    floored, rows = scores.floored.get("survival", 0), len(scores.cohort)
    if floored <= TOLERATED_SHARE * rows:
        return
    yield Finding(
        "few_survivors",
        f"Few survivors: in {floored:,} of {rows:,} rows the chance of being event-free fell "
        "below its floor. Separable effects divide by that chance, so they may be biased. Choose an "
        "earlier horizon, or ask for no separable effect.",
    )
