"""Both stages of a fit in their order, on the devices and ranks that the trainer asks for."""

import logging
from functools import partial

from cutorch.core.estimands import Target
from cutorch.data import Cohort
from cutorch.data.support import Support
from cutorch.fitting.combinations import check_learner, check_nuisances
from cutorch.fitting.first_stage import Nuisances
from cutorch.fitting.plans import LearnerPlan, NuisancePlan
from cutorch.fitting.second_stage import Learnt, SecondStage
from cutorch.parallel import ranks
from cutorch.parallel.devices import check_gpu, trains_on


def fit_stages(
    cohort: Cohort,
    targets: tuple[Target, ...],
    modifiers: tuple[str, ...] | None,
    support: Support | None,
    first: NuisancePlan,
    second: LearnerPlan | None,
) -> tuple[SecondStage, Learnt | None]:
    """With no `second` plan, as for an outside cohort, it stops at the cross-fitted scores."""
    check_nuisances(first, cohort, targets)
    if second is not None:
        check_learner(second, cohort, targets, modifiers)
    check_gpu(first.stage.trainer)
    return ranks.together(
        partial(_fit, cohort, targets, modifiers, support, first, second), first.stage.trainer
    )


def _fit(
    cohort: Cohort,
    targets: tuple[Target, ...],
    modifiers: tuple[str, ...] | None,
    support: Support | None,
    first: NuisancePlan,
    second: LearnerPlan | None,
) -> tuple[SecondStage, Learnt | None]:
    among = f", as one of {ranks.count()} ranks" if ranks.count() > 1 else ""
    apple = ", and training on mps" if not among and trains_on(first.stage.trainer) == "mps" else ""
    logging.getLogger("cutorch").info("Working on the device %s%s", first.stage.device, among or apple)
    horizons = sorted({target.horizon for target in targets})
    nuisances = Nuisances.fit(cohort, horizons, first.depending_on(cohort, horizons))
    stage = SecondStage(nuisances, targets, modifiers, support)
    return stage, None if second is None else stage.learn(first, second)
