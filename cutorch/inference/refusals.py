"""The fits for which an analysis of sensitivity has no form. Each function takes its name, as a plural."""

from cutorch.core.trouble import warn
from cutorch.fitting.evidence import Evidence
from cutorch.inference.populations import narrowed


def uncovered(evidence: Evidence, answers: str) -> str | None:
    """What rules out both analyses, if anything does."""
    if evidence.cohort.history is not None or evidence.cohort.deviated is not None:
        return (
            f"{answers} have no form with a history or a per-protocol effect, where leaving depends on what "
            "follows baseline. Fit again without history= and deviation=."
        )
    if all(each.estimand.separable for each in evidence.targets):
        return f"{answers} have no form for separable effects. Ask for a total effect."
    return None


def total_effects(evidence: Evidence, answers: str) -> Evidence:
    """Those that can be answered for, with a warning of the others."""
    if not (separable := [each.name for each in evidence.targets if each.estimand.separable]):
        return evidence
    warn(
        "separable", f"{answers} have no form for separable effects, so {', '.join(separable)} are left out."
    )
    return narrowed(evidence, [each for each in evidence.targets if not each.estimand.separable])
