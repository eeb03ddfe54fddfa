"""What a study's design rules out. A combination that the mathematics does not cover is refused by name."""

from collections.abc import Iterable, Sequence
from typing import Any

from pandas.api.types import is_list_like

from cutorch.core.errors import InputError
from cutorch.core.estimands import Estimand, Target
from cutorch.core.findings import warn
from cutorch.core.wording import listed
from cutorch.data import Cohort, Encoding
from cutorch.data.design import Design, Need
from cutorch.fitting.plans import LearnerPlan, NuisancePlan
from cutorch.heads.scikit import Regressor
from cutorch.heads.stack import members
from cutorch.io.columns import find_columns
from cutorch.learners.transformed import OWN, SEVERAL_ARMS
from cutorch.networks.scikit import unweighted, weight_argument
from cutorch.nuisance import HazardNetwork

WEIGHTED = ("r", "mc", "mcea", OWN)
BY_ARM = ("s", "t", "mt")  # They regress the outcome itself, so their covariates must hold every confounder.
BY_SCORE = ("r", "aiptw", "if", "causal_forest", "plugin")  # They need no more than a row's score.
PLAIN = (Need.OWN_ARM, Need.FROM_ORIGIN, Need.BASELINE_CENSORING)
CUT_NEEDS = {
    "aipcw": (),
    "bj": (Need.OWN_ARM, Need.BASELINE_CENSORING),
    "ipcw1": (Need.OWN_ARM, Need.FROM_ORIGIN),
    "ipcw2": (Need.OWN_ARM, Need.FROM_ORIGIN),
}
LEARNER_NEEDS = {Need.OWN_ARM: BY_SCORE, Need.TWO_ARMS: (*SEVERAL_ARMS, *BY_ARM)}
"""For each need, the learners that can do without it."""


def check_nuisances(plan: NuisancePlan, cohort: Cohort, targets: Sequence[Target]) -> None:
    if cohort.weighted and hasattr(plan.classifier, "fit") and not weight_argument(plan.classifier):
        raise unweighted(plan.classifier)
    if not isinstance(plan.hazards, HazardNetwork):
        cohort.design.require("pycox's or your own hazards", PLAIN, "Use hazards 'mt', 's' or 't'.")
    if plan.columns and cohort.propensity is None:
        warn(
            "own_columns",
            f"Your hazard model alone reads {listed(plan.columns)}: the propensity does not. If that bears "
            "on who was treated, the adjustment for it rests on your hazards alone, and the intervals are "
            "too narrow. Give what matters in it as covariates too.",
            plan.columns,
        )
    check_separable((target.estimand for target in targets), cohort.design)
    if plan.crossfit.arm_means != "hazards":
        cohort.design.require("arm_means 'regression'", [Need.OWN_ARM], "Leave arm_means out.")


def check_separable(estimands: Iterable[Estimand], design: Design) -> None:
    needs = Need.OWN_ARM, Need.TWO_ARMS, Need.BASELINE_CENSORING, Need.ONE_EVENT
    for estimand in (estimand for estimand in estimands if estimand.separable):
        design.require(f"the separable effect {estimand.name}", needs, "Ask for total effects.")


def check_learner(
    plan: LearnerPlan, cohort: Cohort, targets: Sequence[Target], modifiers: tuple[str, ...] | None
) -> None:
    separable = next((each.estimand.name for each in targets if each.estimand.separable), None)
    if separable and plan.cut.startswith("ipcw"):
        raise InputError(
            f"Cut {plan.cut!r} has no form for {separable}: a separable effect mixes the hazards of both "
            "arms, and weighting by censoring alone cannot. Use cut 'aipcw' or 'bj'."
        )
    cohort.design.require(f"cut {plan.cut!r}", CUT_NEEDS[plan.cut], "Use cut 'aipcw'.")
    for need, able in LEARNER_NEEDS.items():
        if plan.learner not in able and not (plan.own and need is Need.TWO_ARMS):
            cohort.design.require(f"learner {plan.learner!r}", [need], f"Choose from {', '.join(able)}.")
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
