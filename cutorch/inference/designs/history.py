"""A history, or a per-protocol effect: who is censored depends on what happens after baseline."""

from dataclasses import replace

from cutorch.fitting.cross_fitted import CrossFittedScores
from cutorch.inference.designs.protocol import Design, Query


def amend(design: Design, cross_fitted: CrossFittedScores) -> Design:
    """The design with weighted medians and no analysis of sensitivity, given a history or deviations."""
    if cross_fitted.cohort.history is None and cross_fitted.cohort.deviated is None:
        return design
    why = (
        "with a history or a per-protocol effect, where censoring depends on what follows baseline. Fit "
        "again without history= and deviation=."
    )
    return replace(design.refusing(why, Query.BOUNDS, Query.DROPOUT), weighs_medians=True)
