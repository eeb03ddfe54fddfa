"""What could undo the leading finding: an unmeasured confounder, or informative censoring."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cutorch.core.estimands import Target
from cutorch.inference.populations import arm_names, narrowed
from cutorch.inference.queries import BOUNDS, DROPOUT, Query
from cutorch.inference.sensitivity import confounding, dropout
from cutorch.report import columns
from cutorch.report.document import Plot, Section, Table, Term, Text
from cutorch.report.drawings import effects as drawings
from cutorch.report.labels import capital, first
from cutorch.report.numerals import figure, multiple, scaled
from cutorch.report.privacy import few, masked, told
from cutorch.report.results import LEVEL, Results, row_at, under
from cutorch.report.sections.patients import hidden_early

MOST_TIMES = 50
"""A covariate so much weaker than what is needed is no useful benchmark."""
LEAST_DRAWN, MOST_DRAWN = 0.04, 0.8
"""Bounds on the strongest confounder in the figure, as a share of arm and outcome."""
MOST_NAMED = 3
DELTAS = dropout.SEARCHED[::2]
"""Half the cost of `tipping_point`, and the same to the two digits that are shown."""


@dataclass(frozen=True)
class Probe:
    """One assumption: a sentence for the first screen, what else there is to say, and its exhibits.

    `about` is what the section's sentence of the methods needs.
    """

    brief: str
    detail: str = ""
    exhibits: tuple[Plot | Table, ...] = ()
    about: dict[str, Any] = field(default_factory=dict)
    numbers: dict[str, float] = field(default_factory=dict)


class Tilt(NamedTuple):
    """δ on some `events` in one arm. `deltas` take the interval, and the estimate, to zero."""

    events: str
    effects: pd.DataFrame
    deltas: np.ndarray


def section(results: Results) -> Section:
    hidden, lost = _randomised(results) if results.randomised else _confounder(results), _dropout(results)
    blocks = [
        Text(f"{hidden.brief} {hidden.detail}", "lead", "A confounder that was not measured?"),
        Text(f"{lost.brief} {lost.detail}", "lead", "Informative censoring?"),
    ]
    exhibits = sorted(hidden.exhibits + lost.exhibits, key=lambda each: isinstance(each, Table))
    assumed = "It assumes that no confounder went unmeasured. " * (not results.randomised)
    question = f"What could change it{results.whose}?"
    brief = Term(question, f"{assumed}{hidden.brief} {lost.brief}", link="sensitivity")
    return Section(
        "sensitivity", [*blocks, *exhibits], [brief], hidden.numbers | lost.numbers, hidden.about | lost.about
    )


def has_bounds(results: Results, target: Target) -> bool:
    return not results.randomised and not confounding.refusal(narrowed(results.scores, [target]))


def _obstacle(results: Results, question: Query) -> str:
    """What rules an analysis out, for a reader. A refusal tells the analyst how to fit again instead."""
    part = results.cohort.design.obstacle(*question.needs)
    return "for a separable effect" if results.lead.estimand.separable or not part else part.setting


def _randomised(results: Results) -> Probe:
    if doubt := results.account.despite_randomisation:
        return Probe(*doubt)
    if results.lead.estimand.separable:
        return Probe("The arms were randomised, but a hidden cause of both kinds of event could bias it.")
    detail = "A trial needs no E-value, and no bound on the bias."
    if results.weighted:
        detail += " If the given propensities are estimates, not set by design, leave them out to get one."
    return Probe("Confounding cannot explain it, since the arms were randomised.", detail)


def _confounder(results: Results) -> Probe:
    """The first screen holds only what bounds the estimate that it shows."""
    lead, words, e_value = results.lead, results.words, _e_value(results)
    fallback = e_value or "A confounder that was not measured could change it."
    if not has_bounds(results, lead):
        reason = f"A bound on its bias cannot be computed {_obstacle(results, BOUNDS)}."
        if results.cohort.arms > 2:
            reason = "Bounds on its bias are for two arms: an analysis of one pair gives them."
        return Probe(fallback, reason, about={"e_values": e_value})
    scores = narrowed(results.scores, [lead])
    bound, benchmarks = confounding.bias_bound(scores, 0), confounding.strongest_benchmarks(scores, 0, LEVEL)
    estimate, interval = bound.robustness(LEVEL).values()
    share = "that explained {}% of what the covariates leave unexplained in both the arm and the outcome"
    sentences = [
        _at_worst(share.format(multiple(100 * estimate)), interval and f"of {multiple(100 * interval)}%"),
        "No measured covariate confounds enough to serve as a benchmark.",
    ]
    if benchmarks and (times := benchmarks[0]["times"]) < MOST_TIMES:
        named, sooner = words.quoted(benchmarks[0]["covariates"], MOST_NAMED), benchmarks[0]["times_interval"]
        strong = f"{multiple(times)} times as strong as {named}, the strongest measured benchmark,"
        against = _at_worst(strong, sooner and f"{multiple(sooner)} times as strong")
        sentences = ["It is fragile. " * bool(sooner and times < 1) + against, sentences[0]]
    about = {"e_values": e_value, "benchmarks": benchmarks}
    numbers = {"robustness value (%)": 100 * estimate, "robustness value of the interval (%)": 100 * interval}
    everyone = words.effect(lead, row_at(results.summary.effects("all", LEVEL), lead.name))
    exhibits = _bounds(results, bound, estimate, benchmarks, everyone)
    if not results.overlap:
        return Probe(sentences[0], f"{sentences[1]} {e_value}", exhibits, about, numbers)
    whom = (
        f"Bounds exist only for everyone, in whom the effect is {everyone}. What follows is about that "
        "estimate, which rests on extrapolation, and not about the overlap population’s."
    )
    return Probe(fallback, " ".join([whom, *sentences]), exhibits, about, numbers)


def _at_worst(strong: str, weaker: object) -> str:
    """Of the confounders that could undo the estimate and, unless that needs none, the interval."""
    interval = (
        f"one {weaker} could bring zero into the interval" if weaker else "the interval already has zero"
    )
    return f"At worst, a confounder {strong} could take the estimate to zero; {interval}."


def _e_value(results: Results) -> str:
    """It bounds a risk ratio, and so names that ratio, whatever the scale of the leading effect."""
    lead, words = results.lead, results.words
    if lead.estimand.separable or np.isnan((row := results.risk_ratio(lead))["e_value"]):
        return ""
    kind = "rate" if lead.estimand.recurrent else "risk"
    return (
        f"To explain away the{' overlap population’s' * results.overlap} {kind} ratio of "
        f"{figure(row['estimate'], 2)} for {words.event(lead.estimand)} by {words.moment(lead.horizon)}, a "
        f"confounder would need a risk ratio of {figure(row['e_value'], 2)} with both the arm and the event "
        f"(the E-value; {figure(row['e_value_interval'], 2)} for the interval)."
    )


def _bounds(
    results: Results, bound: confounding.BiasBound, robustness: float, benchmarks: list[dict], effect: str
) -> tuple[Plot, Table]:
    lead, words = results.lead, results.words
    found = pd.DataFrame(
        benchmarks, columns=["covariates", "outcome", "treatment", "times", "times_interval"]
    )
    shares = np.linspace(0, np.clip(1.4 * robustness, LEAST_DRAWN, MOST_DRAWN), 25)
    bounds = pd.DataFrame([bound.bounds(confounding.strength(each, each), LEVEL) for each in shares])
    numbers = scaled(bounds, lead.estimand).set_axis(pd.Index(100 * shares, name="share"))
    names = [" + ".join(first([*map(words.printed.column, own)], MOST_NAMED)) for own in found["covariates"]]
    strengths = list(map(confounding.strength, found["outcome"], found["treatment"]))
    marks = [100 * confounding.multiple(kappa, 1, 1) for kappa in strengths]
    draw = partial(drawings.confounding, table=numbers, marks=marks, axis=words.axis(lead.estimand))
    ends = pd.DataFrame([bound.bounds(kappa, LEVEL) for kappa in strengths], columns=bounds.columns)
    worst = ends.assign(estimate=ends["lower_bound" if bound.moments[0] > 0 else "upper_bound"])
    table = [
        columns.text("As strong as", names),
        columns.numbers("Share of outcome", 100 * found["outcome"], 1, "%"),
        columns.numbers("Share of arm", 100 * found["treatment"], 1, "%"),
        columns.effects("Effect at worst", lead, worst),
        columns.plain("Times to undo the estimate", found["times"], multiple),
        columns.plain("And the interval", found["times_interval"], multiple),
    ]
    return Plot("confounding", draw, numbers, {"effect": effect}), Table(
        "confounding", table, {"effect": effect}
    )


def _dropout(results: Results) -> Probe:
    lead, cohort, words = results.lead, results.cohort, results.words
    if dropout.refusal(narrowed(results.scores, [lead])):
        brief = "Dropout that predicts the event could change it."
        return Probe(brief, f"A tipping point cannot be computed {_obstacle(results, DROPOUT)}.")
    lost = (cohort.cause == 0) & (cohort.time < lead.horizon) & np.isin(cohort.arm, [0, lead.arm])
    if not lost.any():
        return Probe(f"Nobody was censored before {words.moment(lead.horizon)}, so dropout cannot.")
    tilts, separately = _tilts(results), len(dropout.one_way_causes(results.scores, lead)) > 1
    how = "in one arm at a time" + ", for the cause and for its competitors separately" * separately
    in_all, in_arms = hidden_early(cohort, lead.horizon)
    detail = (
        f"{'Some' if in_all else capital(told(lost.sum()))} patients of the two arms were censored before "
        f"{words.moment(lead.horizon)}. δ is their rate of events after censoring, divided by that of "
        f"similar patients who stayed. It is changed {how}. It applies to all censoring, the end of the "
        "study included, which overstates the danger."
    )
    curves = {words.arms[arm] + f": {each.events}" * separately: each.effects for arm, each in tilts.items()}
    numbers = scaled(pd.concat(curves, names=["arm"]), lead.estimand)
    draw = partial(drawings.dropout, table=numbers, arms=list(tilts), axis=words.axis(lead.estimand))
    by_arm = np.bincount(cohort.arm[lost], minlength=cohort.arms)
    interval, estimate = zip(*(tilt.deltas for tilt in tilts.values()), strict=True)
    points = [
        columns.text("Arm", map(capital, curves)),
        columns.patients("Censored early", by_arm[list(tilts)], in_arms | few(by_arm).any()),
        columns.plain("δ at which the interval reaches zero", interval, multiple),
        columns.plain("And the estimate", estimate, multiple),
    ]
    exhibits = Plot("dropout", draw, numbers), Table("dropout", points, {"separately": separately})
    early = {"censored early": masked(lost.sum(), in_all)}
    return Probe(_tipping(tilts, words.arms), detail, exhibits, {"tilted": how}, early)


def _tilts(results: Results) -> dict[int, Tilt]:
    """For each of the two arms, the tilt that tips at the δ nearest to 1."""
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
    return {
        arm: min(tilts, key=lambda each: tuple(np.nan_to_num(np.abs(np.log(each.deltas)), nan=np.inf)))
        for arm, tilts in found.items()
    }


def _tipping(tilts: dict[int, Tilt], arms: tuple[str, ...]) -> str:
    """Of the interval, unless that holds zero already."""
    clear = any(each.deltas[0] != 1 for each in tilts.values())
    what = "bring zero into the interval" if clear else "reverse the estimate"
    ways = ", or if ".join(
        f"those censored on {arms[arm]} had {each.events} at {multiple(delta)} times"
        for arm, each in tilts.items()
        if not np.isnan(delta := each.deltas[0 if clear else 1])
    )
    none = f"not {what} even if those censored in one arm had events at ten times, or a tenth of,"
    return f"Dropout would {f'{what} if {ways}' if ways else none} the rate of those who stayed."
