"""How informative the censoring would have to be to undo the leading finding."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from cutorch.inference.populations import arm_names, narrowed
from cutorch.inference.queries import DROPOUT
from cutorch.inference.sensitivity import dropout
from cutorch.report import columns
from cutorch.report.document import Block, Plot, Table
from cutorch.report.drawings import sensitivity as drawings
from cutorch.report.labels import capital
from cutorch.report.numerals import scaled
from cutorch.report.privacy import few, masked, told
from cutorch.report.results import LEVEL, Results
from cutorch.report.sections.patients import hidden_early
from cutorch.report.sections.sensitivity.probe import (
    Probe,
    multiples,
    obstacle,
    times_in_words,
    why_no_bounds,
)
from cutorch.report.tables import row_at, under

DELTAS = dropout.SEARCHED[::2]
"""Half the cost of `tipping_point`, and the same to the two digits that are shown."""


def of_dropout(results: Results) -> Probe:
    lead, cohort, words = results.lead, results.cohort, results.words
    if dropout.refusal(narrowed(results.scores, [lead])):
        brief = "Dropout that predicts the event could change it."
        return Probe(brief, f"A tipping point cannot be computed {obstacle(results, lead, DROPOUT)}.")
    lost = (cohort.cause == 0) & (cohort.time < lead.horizon) & np.isin(cohort.arm, [0, lead.arm])
    if not lost.any():
        return Probe(f"Nobody was censored before {words.moment(lead.horizon)}, so dropout cannot.")
    tilts = {arm: _soonest(each) for arm, each in _tilts(results).items()}
    separately = len(dropout.one_way_causes(results.scores, lead)) > 1
    how = "in one arm at a time" + ", for the cause and for its competitors separately" * separately
    in_all, in_arms = hidden_early(cohort, lead.horizon)
    detail = (
        f"{'Some' if in_all else capital(told(lost.sum()))} "
        f"patients{' of these two arms' * bool(lead.versus)} were censored before "
        f"{words.moment(lead.horizon)}. δ is their rate of events after censoring, divided by that of "
        f"similar patients who stayed. It is changed {how}. It applies to all censoring, the end of the "
        "study included, which overstates the danger."
    )
    names = {arm: words.arms[arm] + f": {each.events}" * separately for arm, each in tilts.items()}
    curves = {arm: (names[arm], each.effects) for arm, each in tilts.items()}
    draw = partial(drawings.dropout, effects=curves, target=lead, words=words)
    numbers = scaled(pd.concat(dict(curves.values()), names=["arm"]), lead.estimand)
    by_arm = np.bincount(cohort.arm[lost], minlength=cohort.arms)
    interval, estimate = zip(*(tilt.deltas for tilt in tilts.values()), strict=True)
    points = [
        columns.text("Arm", map(capital, names.values())),
        columns.patients("Censored early", by_arm[list(tilts)], in_arms | few(by_arm).any()),
        multiples("δ at which the interval reaches zero", interval),
        multiples("And the estimate", estimate, "δ at which the estimate does"),
    ]
    table = Table("dropout", points, {"separately": separately, "alone": why_no_bounds(results, lead)})
    exhibits: list[Block] = [Plot("dropout", draw, numbers), table]
    return Probe(
        _tipping(tilts, words.arms),
        detail,
        exhibits,
        {"tilted": how},
        {"censored early": masked(lost.sum(), in_all)},
    )


class Tilt(NamedTuple):
    """δ on some `events` in one arm. `deltas` take the interval, and the estimate, to zero."""

    events: str
    effects: pd.DataFrame
    deltas: np.ndarray


def _tilts(results: Results) -> dict[int, list[Tilt]]:
    lead, words, names = results.lead, results.words, arm_names(results.cohort.coding.arms)
    fit = replace(results.fit, scores=narrowed(results.scores, [lead]))
    found: dict[int, list[Tilt]] = {0: [], lead.arm: []}
    for causes in dropout.one_way_causes(fit.scores, lead):
        effects = dropout.effects_by_delta(fit, results.population.name, LEVEL, causes, DELTAS)
        tipping = under(dropout.tipping_points(effects), lead.name)
        events = words.events(causes) if len(causes) < len(words.causes) else "events"
        for arm, tilts in found.items():
            curve = under(under(effects, lead.name), names[arm])
            tilts.append(Tilt(events, curve, row_at(tipping, names[arm]).to_numpy()))
    return found


def _soonest(tilts: list[Tilt]) -> Tilt:
    """The one that tips at the δ nearest to 1."""
    return min(tilts, key=lambda each: tuple(np.nan_to_num(np.abs(np.log(each.deltas)), nan=np.inf)))


def _tipping(tilts: dict[int, Tilt], arms: tuple[str, ...]) -> str:
    """Of the interval, unless that holds zero already."""
    clear = any(each.deltas[0] != 1 for each in tilts.values())
    ways = [
        f"those censored on {arms[arm]} had {each.events} at {times_in_words(delta)} the rate of those "
        "who stayed"
        for arm, each in tilts.items()
        if not np.isnan(delta := each.deltas[0 if clear else 1])
    ]
    if ways:
        what = "bring zero into the interval" if clear else "reverse the estimate"
        return f"Dropout would {what} if {', or if '.join(ways)}."
    return (
        f"Dropout would not {'undo it' if clear else 'reverse the estimate'}, even if those censored in one "
        "arm had events at ten times, or a tenth of, the rate of those who stayed."
    )
