"""What a study's design rules out. A combination that the mathematics does not cover is refused by name."""

from collections.abc import Iterable, Sequence
from typing import Any

from pandas.api.types import is_list_like

from cutorch.core.errors import InputError
from cutorch.core.estimands import Estimand, Target
from cutorch.core.findings import warn
from cutorch.core.wording import listed
from cutorch.data import Coding, Cohort, Encoding
from cutorch.fitting.plans import LearnerPlan, NuisancePlan
from cutorch.heads.scikit import Regressor
from cutorch.heads.stack import members
from cutorch.io.columns import find_columns
from cutorch.learners.transformed import SEVERAL_ARMS
from cutorch.networks.scikit import unweighted, weight_argument
from cutorch.nuisance import HazardNetwork

WEIGHTED = ("r", "mc", "mcea")
BY_ARM = ("s", "t", "mt")  # They regress the outcome itself, so their covariates must hold every confounder.
BY_SCORE = ("r", "aiptw", "if", "causal_forest", "plugin")  # They need no more than a row's score.
NO_ARMS = "With treatment_time a row has no arm of its own: until it starts, it follows both strategies."


def check_fixed_arms(coding: Coding, question: str, instead: str) -> None:
    if coding.grace is not None:
        raise InputError(f"{question} needs each row's arm. {NO_ARMS} Use {instead}.")


def _design(cohort: Cohort) -> str:
    if cohort.start is not None:
        return "Treatment that starts later"
    return "A history" if cohort.entry is None else "Delayed entry"


def check_nuisances(plan: NuisancePlan, cohort: Cohort, targets: Sequence[Target]) -> None:
    if cohort.weighted and plan.classifier is not None and not weight_argument(plan.classifier):
        raise unweighted(plan.classifier)
    if (cohort.entry is not None or cohort.sequential) and not isinstance(plan.hazards, HazardNetwork):
        raise InputError(
            f"{_design(cohort)} needs hazards that take rows at "
            "risk over part of the time only, and this model counts all from the start. Use hazards 'mt', "
            "'s' or 't'."
        )
    if plan.columns and cohort.propensity is None:
        warn(
            "own_columns",
            f"Your hazard model alone reads {listed(plan.columns)}: the propensity does not. If that bears "
            "on who was treated, the adjustment for it rests on your hazards alone, and the intervals are "
            "too narrow. Give what matters in it as covariates too.",
            plan.columns,
        )
    check_separable((target.estimand for target in targets), cohort.coding)
    if cohort.start is not None and plan.crossfit.arm_means != "hazards":
        raise InputError(f"arm_means 'regression' regresses within arms. {NO_ARMS} Leave arm_means out.")
    if cohort.history is not None and (names := [each.name for each in targets if each.estimand.separable]):
        raise InputError(
            f"{names[0]} is a separable effect, which has no form with a history: values that change would "
            "bear on both causes. Ask for total effects."
        )


def check_separable(estimands: Iterable[Estimand], coding: Coding) -> None:
    separable = next((each.name for each in estimands if each.separable), None)
    if separable and coding.grace is not None:
        raise InputError(
            f"{separable} is a separable effect, which has no form for treatment that starts later. Ask for "
            "total effects."
        )
    if separable and len(coding.arms) > 2:
        raise InputError(
            f"{separable} is a separable effect, which splits the difference of two arms, and there are "
            f"{len(coding.arms)}. Ask for total effects, or pick two with arms=."
        )


def check_learner(
    plan: LearnerPlan, cohort: Cohort, targets: Sequence[Target], modifiers: tuple[str, ...] | None
) -> None:
    separable = next((each.estimand.name for each in targets if each.estimand.separable), None)
    if separable and plan.cut.startswith("ipcw"):
        raise InputError(
            f"Cut {plan.cut!r} has no form for {separable}: a separable effect mixes the hazards of both "
            "arms, and weighting by censoring alone cannot. Use cut 'aipcw' or 'bj'."
        )
    if cohort.entry is not None and plan.cut.startswith("ipcw"):
        raise InputError(
            f"Cut {plan.cut!r} has no form for delayed entry: the chance of being at risk then depends on "
            "the hazards too. Use cut 'aipcw'."
        )
    if cohort.start is not None and plan.cut != "aipcw":
        raise InputError(f"Cut {plan.cut!r} does not weigh for who starts, and when. Use cut 'aipcw'.")
    if cohort.start is not None and plan.learner not in BY_SCORE:
        raise InputError(
            f"Learner {plan.learner!r} reads each row's outcome in its own arm. {NO_ARMS} Choose from "
            f"{', '.join(BY_SCORE)}."
        )
    if cohort.history is not None and plan.cut == "bj":
        raise InputError("Cut 'bj' has no censoring model, so it would ignore the history. Use cut 'aipcw'.")
    if cohort.arms > 2 and plan.learner not in (able := (*SEVERAL_ARMS, *BY_ARM)):
        raise InputError(
            f"Learner {plan.learner!r} is defined for two arms, and there are {cohort.arms}. Choose from "
            f"{', '.join(able)}; or pick two with arms=."
        )
    if modifiers is not None and plan.learner in (*BY_ARM, "x"):
        raise InputError(
            f"Learner {plan.learner!r} cannot take modifiers: it compares the arms within its own "
            "covariates, so those left out would confound it. Use the default learner, or 'aiptw'."
        )
    if modifiers is not None and plan.learner == "causal_forest":
        warn(
            "modifiers",
            "Over chosen modifiers, learner 'causal_forest' gives a mean that favours the patients who could "
            "have had any arm. For the plain mean, use learner 'aiptw' with head 'forest'.",
        )
    learner = plan.learner if modifiers is None else plan.learner_over_modifiers
    for head in members(plan.head) if cohort.weighted or learner in WEIGHTED else ():
        if isinstance(head, Regressor) and not weight_argument(head.estimator):
            raise unweighted(head.estimator)


def modifiers_in(encoding: Encoding, modifiers: Any) -> tuple[str, ...] | None:
    """The chosen covariates' own names."""
    if modifiers is None:
        return None
    names = list(modifiers) if is_list_like(modifiers) else [modifiers]
    try:
        return tuple(dict.fromkeys(find_columns(encoding.names, names)))
    except InputError as error:
        raise InputError(
            f"modifiers must be among the covariates, and no encoder's or history's column is one. {error}"
        ) from None
