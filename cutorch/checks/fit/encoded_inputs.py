"""A note, a picture or a record that tells the outcome or the arm, as nothing from before baseline could."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float
from scipy.stats import binom
from sklearn.metrics import roc_auc_score

from cutorch.checks.chance import CERTAIN, FALSE_ALARMS
from cutorch.checks.fates import Fates
from cutorch.core.findings import Finding
from cutorch.core.limits import FEWEST_PATIENTS
from cutorch.core.wording import listed
from cutorch.fitting.scores import Scores
from cutorch.stats.arrays import sample_of
from cutorch.stats.risk_sets import RiskSets

ROWS, NAMED = 20_000, 6
LIKELY = 0.8  # The share of events among the carriers of a word that speaks of an outcome.
USUAL = 0.7  # The share of cases among the patients who lack a word that tells them, at most.
OUTCOME_WORDS = {"died", "dead", "death", "deceased", "expired", "hospice", "autopsy", "postmortem"}
GIVEN_AWAY = 0.1  # The share of the patients whose arm some word tells.
SEPARATED = 0.98  # The area under the propensity's ROC curve.

Carriers = Bool[np.ndarray, "row label"]


def encoded_inputs(scores: Scores) -> Iterator[Finding]:
    cohort, inputs, rows = scores.cohort, scores.inputs, sample_of(len(scores.cohort), ROWS)
    if inputs is None:
        return
    event, arm = cohort.cause[rows] > 0, cohort.arm[rows]
    early = event & (cohort.time[rows] <= scores.horizons[-1])
    fates = Fates(RiskSets(cohort.time[rows]), event)
    for name, (columns, labels) in inputs.encoded.items():
        x, names = inputs.x[rows][:, list(labels)], np.array(list(labels.values()), object)
        carriers = (x > 0) & ((x <= 0) | (x == x.max(0))).all(0)  # Of those that a patient has or lacks.
        telling = _tell(carriers, event) | _tell(carriers, ~event)
        for at in np.flatnonzero(telling):  # A grave diagnosis is no leak.
            fate = fates.of(carriers[:, at])
            telling[at] = fate.lacks_survivors or fate.lacks_events
        for outcome in (event, early):
            likely = _tell(carriers, outcome, LIKELY, 1, len(OUTCOME_WORDS))
            telling |= np.isin(names, list(OUTCOME_WORDS)) & likely
        if telling.any():
            yield Finding(
                "after_baseline",
                f"Some of {name!r} seems to come from after the outcome: "
                f"{_commonest(names, carriers, telling)} all but tells who had an event. Adjusting for that "
                "hides the treatment's effect. Give only what was recorded by baseline.",
                (name,),
            )
        giving = np.any([_tell(carriers, arm == each) for each in range(cohort.arms)], 0)
        if carriers[:, giving].any(1).mean() >= GIVEN_AWAY:
            yield _arm_finding(name, f", by {_commonest(names, carriers, giving)}")
        elif (chance := _separating(scores, rows)) is not None:
            links = np.abs((chance - chance.mean()) @ inputs.x[rows])
            if links.argmax() in columns:
                strongest = names[np.argsort(-links[list(labels)])[:NAMED]]
                yield _arm_finding(name, f", most of all by {listed(strongest)}" if len(strongest) else "")


def _arm_finding(name: str, how: str) -> Finding:
    return Finding(
        "arm_in_input",
        f"The input {name!r} all but gives the arm away{how}. Such patients then have nobody to be compared "
        "with. If it records the treatment or its plan, take that part out, or use what was recorded before "
        "the choice. If it holds a real reason for the choice, leave those patients out.",
        (name,),
    )


def _tell(
    carriers: Carriers,
    case: Bool[np.ndarray, " row"],
    least: float = CERTAIN,
    usual: float = USUAL,
    tried: int = 0,
) -> Bool[np.ndarray, " label"]:
    """Whether at `least` so many carriers are cases, beyond chance, and at most `usual` of the rest."""
    count, cases = carriers.sum(0), carriers[case].sum(0)
    others = (case.sum() - cases) / np.maximum(len(case) - count, 1)
    sure = binom.sf(cases - 1, count, case.mean()) < FALSE_ALARMS / (tried or max(carriers.shape[1], 1))
    return (cases >= np.maximum(least * count, FEWEST_PATIENTS)) & (others <= usual) & sure


def _commonest(names: np.ndarray, carriers: Carriers, chosen: Bool[np.ndarray, " label"]) -> str:
    return listed(names[chosen][np.argsort(-carriers[:, chosen].sum(0), kind="stable")], NAMED)


def _separating(scores: Scores, rows: np.ndarray) -> Float[np.ndarray, " row"] | None:
    """The chance of an arm that the propensity all but separates from the others."""
    for arm, chance in enumerate(scores.raw_propensity[rows].T):
        given = scores.cohort.arm[rows] == arm
        if 0 < given.mean() < 1 and roc_auc_score(given, chance) > SEPARATED:
            return chance
    return None
