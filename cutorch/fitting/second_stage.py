"""Learning effects from nuisances that are fitted once, and ranking the ways to do so."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import torch

from cutorch.core.estimands import Target
from cutorch.data.folds import split
from cutorch.fitting.first_stage import Nuisances
from cutorch.fitting.plans import LearnerPlan, NuisancePlan
from cutorch.fitting.predictor import Predictor
from cutorch.heads.forest import ForestFit
from cutorch.heads.regression import Values
from cutorch.heads.stack import label_of, name_of
from cutorch.learners.intervals import fit_spread
from cutorch.learners.meta_learners import Patients, Sample, arm_means, fit_learner
from cutorch.learners.transformed import Rows
from cutorch.nuisance import propensity
from cutorch.training.objective import training_rows
from cutorch.transforms.readout import corrected

log = logging.getLogger("cutorch")
# `if` is defined on the first split, and the others use no arm means.
NO_SECOND_SPLIT = ("if", "plugin", "s", "t", "mt")


class SecondStage:
    """A cohort's nuisances, with each CUT that has been asked for."""

    def __init__(self, first: NuisancePlan, nuisances: Nuisances, targets: tuple[Target, ...]) -> None:
        log.info("Transforming the outcomes")
        evidence = nuisances.evidence(targets)
        # Predictions come from the first split alone. Another's models have seen the rest of a row's fold,
        # and would predict it high just where its neighbours did well, which spoils any test on them.
        alone = (
            replace(nuisances, fold=nuisances.fold[:1]).evidence(targets)
            if len(nuisances.fold) > 1
            else evidence
        )
        self.first, self.nuisances, self.evidence = first, nuisances, replace(evidence, risk=alone.risk)
        self._guess = alone.mean
        self._outcomes: dict[str, Values] = {}

    def outcomes(self, cut: str) -> Values:
        if cut == "aipcw":
            parts = (self.evidence.mean, self.evidence.correction, self.evidence.cohort.arm)
            return corrected(*map(torch.from_numpy, parts)).numpy()
        if cut not in self._outcomes:
            self._outcomes[cut] = self.nuisances.outcomes(cut, self.evidence.targets)
        return self._outcomes[cut]

    def learn(self, plan: LearnerPlan) -> tuple[Predictor, Values]:
        """The predictor for new rows, and the training rows' out-of-fold effects."""
        log.info("Fitting the effects: learner %s, head %s", plan.learner, name_of(plan.head))
        nuisances, stage, sample = self.nuisances, self.first.stage, self._sample(plan.cut)
        if self.first.crossfit.arm_means == "regression" and plan.learner not in NO_SECOND_SPLIT:
            sample = replace(sample, rows=self._second_split(sample, plan))
        learner = fit_learner(plan.learner, plan.head, sample, stage)
        predictor = Predictor(
            targets=self.evidence.targets,
            causes=nuisances.data.causes,
            grid=nuisances.grid,
            numerics=nuisances.numerics,
            hazards=nuisances.hazards,
            propensity=nuisances.propensity_model,
            learner=learner,
            spread=None,
        )
        effects = predictor.finish(learner.out_of_fold(sample.patients, sample.fold))
        if plan.intervals:
            log.info("Fitting the intervals")
            fit = learner.fits["effect"]
            own, problem = fit if isinstance(fit, ForestFit) else None, sample.transformed(plan.learner)
            spread = fit_spread(problem, effects, own, nuisances.cohort.cluster, stage.then("intervals"))
            predictor = replace(predictor, spread=spread)
        return predictor, effects

    def compare(self, plans: Sequence[LearnerPlan]) -> pd.DataFrame:
        """Rank by the R-loss on the AIPCW CUT: the learners' own losses are not comparable."""
        common, cohort = self._sample("aipcw").transformed("r"), self.nuisances.cohort
        effects = [self.learn(plan)[1].astype(np.float32) for plan in plans]
        labels = pd.DataFrame([(each.cut, each.learner, label_of(each.head)) for each in plans])
        unit = np.arange(len(cohort)) if cohort.cluster is None else cohort.cluster
        tables = []
        for column, target in enumerate(self.evidence.targets):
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

    def _sample(self, cut: str) -> Sample:
        evidence, cohort = self.evidence, self.evidence.cohort
        mean, chance = evidence.mean, evidence.propensity
        rows = Rows(self.outcomes(cut), cohort.arm[:, None], chance[:, None], mean[:, 0], mean[:, 1])
        blend = (
            chance
            if cohort.propensity is None
            else self.nuisances.propensity_model.predict(cohort.x, None)[:, 1]
        )
        patients = Patients(cohort.x, self._guess, blend)
        return Sample(
            patients, rows, cohort.weight, self.nuisances.fold[0], self.nuisances.folds, cohort.cluster
        )

    def _second_split(self, sample: Sample, plan: LearnerPlan) -> Rows:
        """The paper's Steps 5 and 6: the arm means by regression on the CUT, and the propensity anew."""
        cohort, stage = self.nuisances.cohort, self.first.stage.then("second-split")
        fold = split(cohort, sample.folds, 1, stage.seed)
        training = training_rows(fold, sample.folds)
        _, chance = propensity.cross_fit(self.first.classifier, cohort, training, stage.then("propensity"))
        mu0, mu1 = arm_means(plan.head, replace(sample, fold=fold[0]), stage)
        return sample.rows._replace(pi=self.nuisances.clip(chance)[:, 1:], mu0=mu0, mu1=mu1)
