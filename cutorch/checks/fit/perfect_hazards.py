"""Hazards that predict the outcome all but perfectly out of fold, which nothing known at baseline can."""

from collections.abc import Iterator

import numpy as np

from cutorch.checks.chance import FEWEST
from cutorch.checks.sample import baseline_arms
from cutorch.checks.words import after_baseline
from cutorch.core.findings import Finding
from cutorch.core.wording import listed
from cutorch.fitting.scores import Scores
from cutorch.stats.arrays import sample_of
from cutorch.stats.ranks import ranks
from cutorch.stats.regression import least_squares, with_intercept

ROWS = 20_000
PERFECT = 0.98  # Honest hazards reach 0.96, in the most predictable of the simulation settings.
SURE = 2.0  # Standard errors by which the concordance must pass that.
SHARE = 0.1  # Of the rows, on either side. A thin tail is told from the rest more easily.
THIN_TAIL = 0.998  # What is perfect for one.
LEANED_ON = 0.5  # A covariate is named if it has this share of the largest slope.


def perfect_hazards(scores: Scores) -> Iterator[Finding]:
    cohort, rows = scores.cohort, sample_of(len(scores.cohort), ROWS)
    time, cause, arm = cohort.time[rows], cohort.cause[rows], baseline_arms(cohort)[rows]
    for position, horizon in reversed(list(enumerate(scores.horizons))):
        # Rows whose outcome was seen, since a transformed one is too noisy to tell 0.96 from 1.
        seen = (cause > 0) | (time >= horizon)
        risks, by_then = scores.risk[rows, :, position], time <= horizon
        outcomes = [("the event", cause > 0, risks.sum(1))]
        if len(labels := cohort.coding.causes) > 1:
            outcomes += [(f"cause {label!r}", cause == j + 1, risks[:, j]) for j, label in enumerate(labels)]
        for what, happened, risk in outcomes:
            case = happened & by_then
            area, error = _area(risk[seen], case[seen], arm[seen])
            thin = not SHARE * seen.sum() <= case.sum() <= (1 - SHARE) * seen.sum()
            if area - SURE * error > (THIN_TAIL if thin else PERFECT) and (
                names := _leaned_on(scores, rows, risk)
            ):
                message = (
                    f"The hazards predict {what} by {horizon:g} all but perfectly, with a "
                    f"concordance of {area:.3f}, so some covariates seem to come from after baseline. They "
                    f"lean on {listed(names)}."
                )
                yield after_baseline(cohort, message, names)
                return


def _area(risk: np.ndarray, case: np.ndarray, arm: np.ndarray) -> tuple[float, float]:
    """Under the ROC curve, with DeLong's standard error. Within arms, so that a cure is no leak."""
    beaten, beating = [], []
    for rows in (arm == each for each in np.unique(arm)):
        cases, others = np.sort(risk[rows & case]), np.sort(risk[rows & ~case])
        if len(cases) and len(others):
            beaten.append(np.searchsorted(others, cases) / len(others))
            beating.append(1 - np.searchsorted(cases, others, "right") / len(cases))
    sides = [np.concatenate([[], *each]) for each in (beaten, beating)]
    if min(map(len, sides)) < FEWEST:
        return 0.5, 0.0
    return float(sides[0].mean()), float(np.sqrt(sum(each.var() / len(each) for each in sides)))


def _leaned_on(scores: Scores, rows: np.ndarray, risk: np.ndarray) -> list[str]:
    """The covariates or encoders with the largest slopes in a regression of the risk's ranks."""
    encoding, inputs = scores.cohort.encoding, scores.inputs
    x, owners = [scores.cohort.x[rows]], [encoding.names[source] for source in encoding.sources]
    if inputs is not None:
        for name, encoded in inputs.encoded.items():
            x.append(inputs.x[rows][:, encoded.columns])
            owners += [name] * len(encoded.columns)
    design = np.hstack(x, dtype=np.float64)
    slopes = least_squares(with_intercept(design), ranks(risk), ridge=1e-4 * len(design))[1:]
    size = np.abs(slopes) * design.std(0)
    return list(dict.fromkeys(owners[at] for at in np.argsort(-size) if size[at] >= LEANED_ON * size.max()))
