"""Treatment that starts later: until a row starts it follows both strategies, so it has no arm of its own."""

from dataclasses import replace

from cutorch.fitting.cross_fitted import CrossFittedScores
from cutorch.inference.designs.protocol import Design, Query


def amend(design: Design, cross_fitted: CrossFittedScores) -> Design:
    """The design without the questions that need each row's arm, if treatment starts later."""
    if cross_fitted.cohort.start is None:
        return design
    why = (
        "for treatment that starts later, where a row has no arm of its own. Read the strategies' "
        "adjusted_curves, or average_effects, with scale='ratio' for a risk ratio."
    )
    return replace(design.refusing(why, *Query), unadjusted=cross_fitted.unadjusted)
