"""The effects that an analysis of sensitivity can answer for: total ones, in a design that allows it."""

from cutorch.core.errors import InputError
from cutorch.core.findings import warn
from cutorch.fitting.scores import Scores
from cutorch.inference.populations import narrowed
from cutorch.inference.queries import Query


def why_refused(question: Query, scores: Scores) -> str | None:
    """Why a fit has no answer to the question, or None if it has one."""
    if all(target.estimand.separable for target in scores.targets):
        return f"There is no form of {question.what} for separable effects. Ask for a total effect."
    return question.refusal(scores.cohort.design)


def total_effects(question: Query, scores: Scores) -> Scores:
    """The scores of the effects that have an answer, with a warning of the others. It refuses if none has."""
    if reason := why_refused(question, scores):
        raise InputError(reason)
    if names := ", ".join(target.name for target in scores.targets if target.estimand.separable):
        warn(
            "separable",
            f"There is no form of {question.what} for separable effects, so {names} are left out.",
        )
    return narrowed(scores, [target for target in scores.targets if not target.estimand.separable])
