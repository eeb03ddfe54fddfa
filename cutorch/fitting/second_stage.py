"""The second stage: learning effects from nuisances that are fitted once, and ranking the ways to do so."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch

from cutorch.core.estimands import Target, contrasts
from cutorch.data import Cohort
from cutorch.data.folds import split
from cutorch.data.support import Support
from cutorch.fitting.combinations import check_learner, check_nuisances
from cutorch.fitting.first_stage import Nuisances
from cutorch.fitting.plans import LearnerPlan, NuisancePlan
from cutorch.fitting.predictor import Predictor, world_means
from cutorch.fitting.scores import Worlds
from cutorch.fitting.scoring import pseudo_outcomes, row_losses, score_cohort, with_design
from cutorch.fitting.uncertainty import Posterior, inflation_by, over_modifiers
from cutorch.heads.regression import Regression, Values
from cutorch.heads.stack import label_of, name_of
from cutorch.learners.meta_learners import (
    Patients,
    Sample,
    arm_means,
    effects_of,
    fit_learner,
    fit_over_modifiers,
)
from cutorch.learners.transformed import Rows
from cutorch.networks.objective import training_rows
from cutorch.nuisance import HazardNetwork, propensity
from cutorch.nuisance.hazards.protocol import FittedHazards
from cutorch.parallel import ranks
from cutorch.parallel.devices import check_gpu, trains_on
from cutorch.parallel.tensors import moved
from cutorch.transforms.readout import corrected

log = logging.getLogger("cutorch")
# `if` is defined on the first split, and the others use no arm means.
NO_SECOND_SPLIT = ("if", "plugin", "s", "t", "mt")
MOVED_ROWS, MODIFIER_ROWS = 200, 4000  # At which a fit draws from the posterior.


class Learnt(NamedTuple):
    """A learner's predictor for new rows, its out-of-fold effects for the training rows, and all losses."""

    predictor: Predictor
    effects: Values
    losses: dict[str, float]


class SecondStage:
    """A cohort's nuisances and cross-fitted scores, with each CUT that has been asked for."""

    def __init__(
        self,
        nuisances: Nuisances,
        targets: tuple[Target, ...],
        modifiers: tuple[str, ...] | None,
        support: Support | None,
    ) -> None:
        log.info("Transforming the outcomes")
        scores = score_cohort(nuisances, targets)
        # Predictions come from the first split alone. Another's models have seen the rest of a row's fold,
        # and would predict it high just where its neighbours did well, which spoils any test on them.
        alone = score_cohort(nuisances.first_split, targets) if len(nuisances.fold) > 1 else scores
        self.nuisances = nuisances
        scores = replace(
            scores, risk=alone.risk, baseline=alone.baseline, modifiers=modifiers, support=support
        )
        self.scores = with_design(scores, nuisances)
        self._plugin, self._features = alone.mean, None
        self._outcomes: dict[str, Values] = {}
        if modifiers is not None:
            encoding = scores.cohort.encoding
            self._features = np.flatnonzero([encoding.names[each] in modifiers for each in encoding.sources])

    def outcomes(self, cut: str) -> Values:
        if cut == "aipcw":
            parts = (self.scores.mean, self.scores.correction, self.scores.cohort.arm)
            return corrected(*map(torch.tensor, parts)).numpy()
        if cut not in self._outcomes:
            self._outcomes[cut] = pseudo_outcomes(self.nuisances, cut, self.scores.outcomes)
        return self._outcomes[cut]

    def learn(self, first: NuisancePlan, plan: LearnerPlan) -> Learnt:
        predictor, effects = self._effects(first, plan)
        predictor.error_model = Posterior(hazards=self._stand_in(first) if plan.intervals else None)
        self._calibrate(predictor, predictor.error_model, effects, first.stage.then("intervals").seed)
        names, errors = (target.name for target in predictor.targets), self.yardstick().loss(effects)
        losses = self._losses | dict(zip(names, errors.tolist(), strict=True))
        return Learnt(moved(predictor, first.stage.device), effects, losses)

    def _effects(self, first: NuisancePlan, plan: LearnerPlan) -> tuple[Predictor, Values]:
        """A predictor, and the out-of-fold effects."""
        log.info("Fitting the effects: learner %s, head %s", plan.learner, name_of(plan.head))
        scores = self.scores
        first = first.depending_on(scores.cohort, plan, scores.targets, scores.modifiers)
        nuisances, stage, sample = self.nuisances, first.stage, replace(self._sample(plan.cut), own=plan.own)
        if first.crossfit.arm_means == "regression" and plan.learner not in NO_SECOND_SPLIT:
            sample = replace(sample, rows=self._second_split(sample, first, plan))
        if self._features is None:
            learner = fit_learner(plan.learner, plan.head, sample, stage)
        else:
            patients = sample.patients._replace(x=sample.patients.x[:, self._features])
            sample = replace(sample, patients=patients, schema=None)
            learner = fit_over_modifiers(plan.learner_over_modifiers, plan.head, sample, self._means, stage)
        predictor = Predictor(
            targets=self.scores.targets,
            causes=nuisances.data.causes,
            grid=nuisances.grid,
            numerics=nuisances.numerics,
            hazards=nuisances.hazards,
            propensity=nuisances.propensity_model,
            learner=learner,
            arms=sample.arms,
            features=self._features,
        )
        learnt = learner.out_of_fold(sample.patients, sample.fold)
        del sample  # A very large cohort has no room for two.
        return predictor, predictor.out_of_fold(nuisances.inputs, nuisances.fold[0], learnt)

    def _stand_in(self, first: NuisancePlan) -> FittedHazards | None:
        """The default network, for its posterior, unless the hazards are that already."""
        if first.sampled:
            return None
        log.info("Fitting the default hazards, for the intervals")
        stage = first.depending_on(self.scores.cohort, self.scores.horizons).stage.then("intervals")
        return self.nuisances.first_split.refitted(
            replace(first, hazards=HazardNetwork(), stage=stage)
        ).hazards

    def _calibrate(self, predictor: Predictor, posterior: Posterior, effects: Values, seed: int) -> None:
        """Tell the posterior what only the training rows can: the head's moves, or the modifiers' means."""
        if self._features is None and not (predictor.learner.moves() and posterior.hazards is None):
            return
        inputs, cohort = self.nuisances.inputs, self.scores.cohort
        most = MOVED_ROWS if self._features is None else MODIFIER_ROWS
        rows = np.random.default_rng(seed).permutation(len(cohort))[:most]
        draws = predictor.draws(inputs.x[rows], inputs.raw.iloc[rows])
        if not draws.size:
            return
        if self._features is None:
            moves, size = effects[rows] - contrasts(self._plugin[rows]), [t.size for t in predictor.targets]
            posterior.inflation = inflation_by(moves, draws, np.array(size))
        else:
            cluster = rows if cohort.cluster is None else cohort.cluster[rows]
            x = inputs.x[rows][:, self._features]
            posterior.over_modifiers = over_modifiers(x, draws, cohort.weight[rows], cluster, seed)

    def yardstick(self) -> Regression:
        """One loss for all learners, on the AIPCW CUT, as their own losses are not comparable.

        It is the R-loss; over chosen modifiers that has another minimiser than they, and aiptw's serves.
        """
        sample = self._sample("aipcw")
        problem = sample.transformed("r" if self._features is None else "aiptw")
        target, plugin = (effects_of(by_arm, sample.arms) for by_arm in (problem.target, problem.plugin))
        return replace(problem, target=target, plugin=plugin)

    @cached_property
    def _losses(self) -> dict[str, float]:
        """Each nuisance's negative log-likelihood of a row, on average."""
        rows, losses = row_losses(self.nuisances)
        weight = self.nuisances.cohort.weight[rows]
        return {name: float(np.average(each, weights=weight)) for name, each in losses.items()}

    def compare(self, first: NuisancePlan, plans: Sequence[LearnerPlan]) -> pd.DataFrame:
        common = self.yardstick()
        effects = [self._effects(first, plan)[1].astype(np.float32) for plan in plans]
        labels = pd.DataFrame([(each.cut, each.learner, label_of(each.head)) for each in plans])
        cohort = self.scores.cohort
        unit = np.arange(len(cohort)) if cohort.cluster is None else cohort.cluster
        tables = []
        for column, target in enumerate(self.scores.targets):
            loss = np.stack(
                [common.weight * (common.target[:, column] - each[:, column]) ** 2 for each in effects]
            )
            gap = loss - loss[loss.mean(1).argmin()]
            error = [
                np.linalg.norm(np.bincount(unit, row - cohort.weight * row.mean())) / len(unit) for row in gap
            ]
            table = labels.set_axis(["cut", "learner", "head"], axis=1)
            table = table.assign(r_loss=loss.mean(1), excess=gap.mean(1), std_error=error)
            table.insert(0, "estimand", target.name)
            tables.append(table.sort_values("r_loss", kind="stable").assign(rank=np.arange(len(plans)) + 1))
        return pd.concat(tables, ignore_index=True)

    def _means(self, rows: np.ndarray, fold: int) -> Worlds:
        """By this fold's hazards, whether those saw the rows or not."""
        nuisances, inputs = self.nuisances, self.nuisances.inputs
        readout, arms = nuisances.readout(self.scores.outcomes), nuisances.cohort.arms
        return world_means(nuisances.hazards, readout, arms, inputs.x[rows], inputs.raw.iloc[rows], fold)

    def _sample(self, cut: str) -> Sample:
        scores, cohort, nuisances = self.scores, self.scores.cohort, self.nuisances
        rows, x = scores.rows(self.outcomes(cut)), nuisances.inputs.x
        blend = rows.chance if cohort.propensity is None else nuisances.propensity_model.predict(x, None)
        patients = Patients(x, self._plugin, blend)
        split = nuisances.fold[0], nuisances.folds, cohort.cluster
        return Sample(patients, rows, cohort.weight, *split, nuisances.inputs.schema)

    def _second_split(self, sample: Sample, first: NuisancePlan, plan: LearnerPlan) -> Rows:
        """The paper's Steps 5 and 6: the arm means by regression on the CUT, and the propensity anew."""
        cohort, stage = self.nuisances.cohort, first.stage.then("second-split")
        fold = split(cohort, sample.folds, 1, stage.seed)
        training = training_rows(fold, sample.folds)
        _, chance = propensity.cross_fit(
            first.classifier, cohort, self.nuisances.inputs, training, stage.then("propensity")
        )
        mean = arm_means(plan.head, replace(sample, fold=fold[0]), stage)
        return sample.rows._replace(chance=self.nuisances.clip(chance), mean=mean)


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
    first = first.suited(len(cohort))
    check_gpu(first.stage.trainer)

    def fit() -> tuple[SecondStage, Learnt | None]:
        among = f", as one of {ranks.count()} ranks" if ranks.count() > 1 else ""
        apple = ", and training on mps" if not among and trains_on(first.stage.trainer) == "mps" else ""
        log.info("Working on the device %s%s", first.stage.device, among or apple)
        horizons = sorted({target.horizon for target in targets})
        nuisances = Nuisances.fit(cohort, horizons, first.depending_on(cohort, horizons))
        stage = SecondStage(nuisances, targets, modifiers, support)
        return stage, None if second is None else stage.learn(first, second)

    return ranks.together(fit, first.stage.trainer)
