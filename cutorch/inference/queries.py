"""The questions that some design cannot answer, and what each needs."""

from typing import NamedTuple

from cutorch.data.design import Design, Need

BY_STRATEGY = "Read adjusted_curves, or average_effects, with scale='ratio' for a risk ratio."
AS_RANDOMISED = (Need.OWN_ARM, Need.BASELINE_CENSORING, Need.AS_ASSIGNED)


class Query(NamedTuple):
    """A question in words, its needs, and what to do without them."""

    what: str
    needs: tuple[Need, ...]
    instead: str

    def refusal(self, design: Design) -> str | None:
        return design.refusal(*self)


HAZARD_RATIOS = Query("hazard ratios", (Need.OWN_ARM,), BY_STRATEGY)
MEDIANS = Query("medians by arm", (Need.OWN_ARM,), BY_STRATEGY)
BOUNDS = Query(
    "bounds under a hidden confounder",
    (*AS_RANDOMISED, Need.TWO_ARMS),
    "Read the E-value of average_effects(scale='ratio').",
)
DROPOUT = Query(
    "effects under informative dropout", (*AS_RANDOMISED, Need.FROM_ORIGIN), "Ask it of a fit without that."
)
