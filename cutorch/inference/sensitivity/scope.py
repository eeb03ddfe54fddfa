"""The effects that an analysis of sensitivity can answer for: total ones, in a design that allows it."""

from cutorch.core.errors import InputError
from cutorch.core.findings import warn
from cutorch.fitting.cross_fitted import CrossFittedScores
from cutorch.inference.designs import design_of
from cutorch.inference.designs.protocol import Query
from cutorch.inference.populations import narrowed


def why_refused(question: Query, cross_fitted: CrossFittedScores) -> str | None:
    """Why a fit has no answer to the question, or None if it has one."""
    if question is Query.BOUNDS and (arms := cross_fitted.cohort.arms) > 2:
        return f"{question.value} are for two arms, and there are {arms}. Pick a pair with arms=."
    if all(target.estimand.separable for target in cross_fitted.targets):
        return f"{question.value} have no form for separable effects. Ask for a total effect."
    return design_of(cross_fitted).refusal(question)


def total_effects(question: Query, cross_fitted: CrossFittedScores) -> CrossFittedScores:
    """The scores of the effects that have an answer, with a warning of the others. It refuses if none has."""
    if reason := why_refused(question, cross_fitted):
        raise InputError(reason)
    if names := ", ".join(target.name for target in cross_fitted.targets if target.estimand.separable):
        warn("separable", f"{question.value} have no form for separable effects, so {names} are left out.")
    return narrowed(
        cross_fitted, [target for target in cross_fitted.targets if not target.estimand.separable]
    )
