"""The questions that some design or estimand cannot answer, and what each needs."""

from typing import NamedTuple

from cutorch.core.errors import InputError
from cutorch.core.findings import warn
from cutorch.data.design import Design, Need
from cutorch.fitting.scores import Scores
from cutorch.inference.populations import narrowed

BY_STRATEGY = "Read adjusted_curves, or average_effects, with scale='ratio' for a risk ratio."
AS_RANDOMISED = (Need.OWN_ARM, Need.BASELINE_CENSORING, Need.AS_ASSIGNED, Need.ONE_EVENT)


class Query(NamedTuple):
    """A question in words, its needs, and what to do without them."""

    what: str
    needs: tuple[Need, ...]
    instead: str

    def refusal(self, design: Design) -> str | None:
        return design.refusal(*self)

    def refusal_of_totals(self, scores: Scores) -> str | None:
        """Why a fit has no answer to a question about total effects, or None if it has one."""
        if all(target.estimand.separable for target in scores.targets):
            return f"There is no form of {self.what} for separable effects. Ask for a total effect."
        return self.refusal(scores.cohort.design)

    def total_effects(self, scores: Scores) -> Scores:
        """The scores of the total effects, with a warning of the others. It refuses if none has an answer."""
        if reason := self.refusal_of_totals(scores):
            raise InputError(reason)
        if names := ", ".join(target.name for target in scores.targets if target.estimand.separable):
            text = f"There is no form of {self.what} for separable effects, so {names} are left out."
            warn("separable", text)
        return narrowed(scores, [target for target in scores.targets if not target.estimand.separable])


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
