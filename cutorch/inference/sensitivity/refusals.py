"""The fits for which an analysis of sensitivity has no form. Each function takes its name, as a plural."""

from cutorch.core.findings import warn
from cutorch.fitting.cross_fitted import CrossFittedScores
from cutorch.inference.populations import narrowed


def uncovered(cross_fitted: CrossFittedScores, answers: str) -> str | None:
    """What rules out both analyses, if anything does."""
    if cross_fitted.cohort.start is not None:
        return f"{answers} have no form for treatment that starts later. They need an arm fixed at time 0."
    if cross_fitted.cohort.history is not None or cross_fitted.cohort.deviated is not None:
        return (
            f"{answers} have no form with a history or a per-protocol effect, where censoring depends on "
            "what follows baseline. Fit again without history= and deviation=."
        )
    if all(each.estimand.separable for each in cross_fitted.targets):
        return f"{answers} have no form for separable effects. Ask for a total effect."
    return None


def total_effects(cross_fitted: CrossFittedScores, answers: str) -> CrossFittedScores:
    """Those that can be answered for, with a warning of the others."""
    if not (separable := [each.name for each in cross_fitted.targets if each.estimand.separable]):
        return cross_fitted
    warn(
        "separable", f"{answers} have no form for separable effects, so {', '.join(separable)} are left out."
    )
    return narrowed(cross_fitted, [each for each in cross_fitted.targets if not each.estimand.separable])
