"""Judging a trained model on an outside cohort.

Two sets of models meet here. Nuisances are fitted afresh to the outside cohort, and turn its outcomes into
scores. The trained model supplies every prediction that is judged against those scores.
"""

from dataclasses import replace

import numpy as np
import torch

from cutorch.core.estimands import Estimand, Target, targets_of
from cutorch.core.findings import warn
from cutorch.data import Cohort, Encoding
from cutorch.fitting.model import Model
from cutorch.fitting.scores import Scores
from cutorch.fitting.scoring import treatment_of
from cutorch.fitting.second_stage import SecondStage
from cutorch.inference.populations import Population
from cutorch.stats.sampling import Estimate, p_values
from cutorch.stats.significance import holm

CARRY_OVER = "carry_over"
"""The key of the warning that the trained model does not fit the outside cohort."""
FALSE_ALARMS = 0.01
RISK_TOLERANCE = 0.02
"""The excess Brier score that matters, as a share of the outcome's variance."""
COUNT_TOLERANCE = 0.2
"""The error of the mean count that matters, as a share of the predicted one."""
EFFECT_TOLERANCE = 0.05
"""The excess error of the effects that matters, as a share of the outcome's range."""


def with_own_encoding(cohort: Cohort) -> Cohort:
    """The training encoding would hide new categories and missing values from the fresh nuisances."""
    encoding = Encoding.learn(cohort.covariates.dropna(axis=1, how="all"))
    return replace(cohort, encoding=encoding, x=encoding.encode(encoding.clean(cohort.covariates)))


def judge(model: Model, stage: SecondStage) -> Scores:
    """The outside cohort's scores beside the trained model's predictions, with a warning if these fail."""
    fresh, predictor, cohort = stage.scores, model.predictor, stage.scores.cohort
    x = model.encoding.encode(cohort.covariates)
    incidences = [Estimand("", False, cause, -1) for cause in range(predictor.causes)]
    asked = len(fresh.outcomes)
    means = model.means_of(x, cohort.raw, fresh.outcomes + targets_of(incidences, fresh.horizons))
    risk = treatment_of(cohort).judged(torch.from_numpy(means[..., asked:]), torch.tensor(cohort.arm)).numpy()
    effects = model.effects_of(model.inputs.encode(cohort.covariates), cohort.raw)
    scores = replace(
        fresh, risk=risk.reshape(fresh.risk.shape), effects=effects, baseline=means[:, 0, :asked], fold=None
    )
    if failures := _risk_failure(scores, fresh.risk) + _count_failure(scores) + _effect_failure(scores):
        warn(
            CARRY_OVER,
            f"The model does not carry over to this cohort: {'; and '.join(failures)}. Do not rely on its "
            "predictions for such patients. Check that the columns mean what they did in training, or fit "
            "a model to these data. This cohort's average effects do not depend on the trained model.",
        )
    return scores


def _risk_failure(scores: Scores, fresh: np.ndarray) -> list[str]:
    """Whether the trained hazards have a worse Brier score than hazards cross-fitted to these rows."""
    everyone = Population.of(scores, "all")
    trained, fresh, seen = (
        each.reshape(len(each), -1).astype(float) for each in (scores.risk, fresh, scores.observed_risk)
    )
    excess = everyone.mean((seen - trained) ** 2 - (seen - fresh) ** 2)
    if (worst := _worst(excess, RISK_TOLERANCE * everyone.mean(fresh * (1 - fresh)).value)) is None:
        return []
    cause, horizon = divmod(worst, len(scores.horizons))
    return [
        f"its risks of cause {scores.cohort.coding.causes[cause]!r} by {scores.horizons[horizon]:g} are off "
        f"by about {100 * np.sqrt(excess.value[worst]):.0f} percentage points for a typical patient"
    ]


def observed_to_expected(scores: Scores, outcome: Target) -> Estimate:
    """This cohort's mean under the reference arm, over the trained model's."""
    everyone, place = Population.of(scores, "all"), scores.outcomes.index(outcome)
    return everyone.sampling.ratio(everyone.levels(place)[:, 0], everyone.member * scores.baseline[:, place])


def _count_failure(scores: Scores) -> list[str]:
    """Whether the predicted counts of recurrent events are off on average."""
    for outcome in (each for each in scores.outcomes if each.estimand.recurrent):
        table = observed_to_expected(scores, outcome).table()
        ratio = table["estimate"].iloc[0]
        if p_values(table.assign(estimate=ratio - 1))[0] < FALSE_ALARMS and abs(ratio - 1) > COUNT_TOLERANCE:
            return [f"{outcome.name} is {ratio:.2g} times as high as it predicts"]
    return []


def _effect_failure(scores: Scores) -> list[str]:
    """Whether the predicted effects have a greater squared error than this cohort's one average effect.

    For a prediction f and an average θ, E (f − ψ)² − E (θ − ψ)² = E (f − θ) (f + θ − 2 φ).
    """
    overlap, predicted = Population.of(scores, "overlap"), scores.effects
    phi = np.column_stack([overlap.influence(each) for each in range(len(scores.targets))])
    average = overlap.mean(phi).value
    excess = overlap.mean((predicted - average) * (overlap.member[:, None] * (predicted + average) - 2 * phi))
    tolerance = (EFFECT_TOLERANCE * np.array([each.size for each in scores.targets])) ** 2
    if (worst := _worst(excess, tolerance)) is None:
        return []
    return [
        f"its predictions of {scores.targets[worst].name} fit worse than giving every patient this cohort's "
        "average effect"
    ]


def _worst(excess: Estimate, tolerance: np.ndarray) -> int | None:
    """The position of the largest excess loss, among those beyond both chance and their tolerance."""
    failing = (holm(p_values(excess.table())) < FALSE_ALARMS) & (excess.value > tolerance)
    relative = np.where(failing, excess.value / np.maximum(tolerance, 1e-12), 0)
    return int(relative.argmax()) if failing.any() else None
