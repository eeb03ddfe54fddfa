"""What could undo the leading finding: an unmeasured confounder, or informative censoring."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from cutorch.core.estimands import Target
from cutorch.inference.populations import arm_names, narrowed
from cutorch.inference.sensitivity import confounding, dropout
from cutorch.report import cells
from cutorch.report.document import Block, Cell, Plot, Section, Table, Term, Text
from cutorch.report.drawings import sensitivity as drawings
from cutorch.report.labels import capital, listed
from cutorch.report.numerals import figure, places_for, scaled
from cutorch.report.results import LEVEL, Results
from cutorch.report.sections.scales import Scales
from cutorch.report.tables import row_at, under
from cutorch.report.wording import Wording

MOST_TIMES = 50
"""A covariate so much weaker than what is needed is no useful benchmark."""
DELTAS = dropout.SEARCHED[::2]
"""Half the cost of `tipping_point`, and the same to the two digits that are shown."""
LEAST_DRAWN, MOST_DRAWN = 0.04, 0.8
"""Bounds on the strongest confounder in the figure, as a share of arm and outcome."""
MOST_NAMED = 3
MULTIPLES = ("times", "times_interval")
E_VALUES = "Sensitivity to unmeasured confounding was described by E-values (VanderWeele and Ding 2017)."
HOLDS_ZERO = "the interval already includes zero."


@dataclass(frozen=True)
class Probe:
    """One assumption: a sentence for the first screen, what else there is to say, and its exhibits."""

    brief: str
    detail: str = ""
    exhibits: list[Block] = field(default_factory=list)
    method: str = ""
    numbers: dict[str, float] = field(default_factory=dict)


def section(results: Results, scales: Scales) -> Section:
    probes = {
        "A confounder that was not measured?": _confounder(results, scales),
        "Informative censoring?": _dropout(results),
    }
    subject = results.words.subject(results.lead)
    exhibits = [each for probe in probes.values() for each in probe.exhibits]
    blocks = [
        Text(f"How far the effect on {subject} depends on assumptions that no data can check."),
        *(Text(f"{probe.brief} {probe.detail}".strip(), "lead", name) for name, probe in probes.items()),
        *sorted(exhibits, key=lambda each: isinstance(each, Table)),
    ]
    question = "What could undo it?" if results.effect(results.lead)["firm"] else "What could change it?"
    if len(results.leads) > 1:
        question = question.replace(" it?", f" it, for {results.words.arms[results.lead.arm]}?")
    assumed = [] if results.randomised else ["It assumes that no confounder went unmeasured."]
    brief = Term(
        question, " ".join([*assumed, *(each.brief for each in probes.values())]), link="sensitivity"
    )
    method = " ".join(probe.method.strip() for probe in probes.values() if probe.method)
    numbers = {name: value for probe in probes.values() for name, value in probe.numbers.items()}
    return Section("sensitivity", "Sensitivity", "What could undo it?", blocks, "", [brief], method, numbers)


def why_no_bounds(results: Results, target: Target) -> str:
    if results.randomised:
        return "The arms were randomised."
    if not confounding.refusal(narrowed(results.cross_fitted, [target])):
        return ""
    if results.cohort.arms > 2:
        return "Bounds on its bias are for two arms: an analysis of one pair gives them."
    return f"A bound on its bias cannot be computed {_design(results, target)}."


def _design(results: Results, target: Target) -> str:
    """What rules an analysis out, for a reader. A refusal tells the analyst how to fit again instead."""
    cohort = results.cohort
    if cohort.start is not None:
        return "for treatment that starts later"
    if cohort.deviated is not None:
        return "for a per-protocol effect"
    if cohort.history is not None:
        return "where censoring depends on time-varying covariates"
    return "for a separable effect" if target.estimand.separable else "under delayed entry"


def _confounder(results: Results, scales: Scales) -> Probe:
    """The first screen holds only what bounds the estimate that it shows."""
    lead, words = results.lead, results.words
    if results.randomised:
        return _randomised(results)
    e_value = _e_value(results, scales)
    fallback = e_value or "A confounder that was not measured could change it."
    if reason := why_no_bounds(results, lead):
        return Probe(fallback, reason, method=E_VALUES * bool(e_value))
    cross_fitted = narrowed(results.cross_fitted, [lead])
    bound = confounding.bias_bound(cross_fitted, 0)
    estimate, interval = bound.robustness(LEVEL).values()
    benchmarks = confounding.strongest_benchmarks(cross_fitted, 0, LEVEL)
    sentences = [
        f"At worst, a confounder that explained {_share(estimate)} of what the covariates leave unexplained "
        "in both the arm and the outcome could take the estimate to zero; "
        + (f"at {_share(interval)} the interval could reach it." if interval else HOLDS_ZERO),
        "No measured covariate confounds enough to serve as a benchmark.",
    ]
    if benchmarks and benchmarks[0]["times"] < MOST_TIMES:
        sentences = [_against(benchmarks[0], words), sentences[0].replace(f"; {HOLDS_ZERO}", ".")]
    method = (
        f"{E_VALUES * bool(e_value)} The worst-case bias from an unmeasured confounder was bounded "
        f"(Chernozhukov et al. 2022){', with measured covariates as benchmarks' * bool(benchmarks)}."
    )
    numbers = {"robustness value (%)": 100 * estimate, "robustness value of the interval (%)": 100 * interval}
    if results.population.name == "all":
        exhibits = _bounds(results, bound, estimate, benchmarks, "")
        return Probe(sentences[0], f"{sentences[1]} {e_value}", exhibits, method, numbers)
    everyone = words.effect(lead, row_at(results.summary.effects("all", LEVEL), lead.name))
    whom = (
        f"Bounds exist only for everyone, in whom the effect is {everyone}. What follows is about that "
        "estimate, which rests on extrapolation, and not about the overlap population’s."
    )
    exhibits = _bounds(results, bound, estimate, benchmarks, f", for the effect in everyone: {everyone}")
    return Probe(fallback, " ".join([whom, *sentences]), exhibits, method, numbers)


def _against(benchmark: dict, words: Wording) -> str:
    names, times, sooner = benchmark["covariates"], benchmark["times"], benchmark["times_interval"]
    named = words.quoted(names, MOST_NAMED) + (" together" if len(names) > 1 else "")
    strong = f"{_times(times)} as strong as {named}, the strongest benchmark among the covariates,"
    if not sooner:
        return f"At worst, a confounder {strong} could take the estimate to zero; {HOLDS_ZERO}"
    unclear = f"one {_times(sooner)} as strong could bring zero into the interval"
    if times < 1:
        return f"It is fragile: at worst, a confounder {strong} could undo this, and {unclear}."
    return f"A confounder at least {strong} is needed to undo this; at worst, {unclear}."


def _randomised(results: Results) -> Probe:
    cohort, detail = results.cohort, "A trial needs no E-value, and no bound on the bias."
    if cohort.deviated is not None:
        detail = "A reason for stopping that was not recorded, and bears on the outcome, would bias it."
        return Probe("The arms were randomised, but stopping was not.", detail)
    if results.lead.estimand.separable:
        detail = "Randomisation does not rule that out, and no bound on its bias can be computed."
        return Probe(
            "The arms were randomised, but a hidden cause of both kinds of event could bias it.", detail
        )
    if cohort.entry is not None or cohort.coding.landmark:
        detail = "If the arm changed who got that far, those who are compared are no longer alike."
        return Probe(
            "The arms were randomised, but only those who lived to be followed are compared.", detail
        )
    if results.weighted:
        detail += " If the given propensities are estimates, not set by design, leave them out to get one."
    return Probe("Confounding cannot explain it, since the arms were randomised.", detail)


def _e_value(results: Results, scales: Scales) -> str:
    """It bounds a risk ratio, and so names that ratio, whatever the scale of the leading effect."""
    lead, words = results.lead, results.words
    if lead.estimand.separable or np.isnan((row := scales.risk_ratio(lead))["e_value"]):
        return ""
    whose = "the" if results.population.name == "all" else "the overlap population’s"
    event = words.any_event if lead.estimand.cause is None else words.cause(words.causes[lead.estimand.cause])
    interval = f"{figure(row['e_value_interval'], 2)} for the interval"
    interval = "the interval already includes no effect" if row["e_value_interval"] == 1 else interval
    return (
        f"To explain away {whose} risk ratio of {figure(row['estimate'], 2)} for {event} by "
        f"{words.moment(lead.horizon)}, a confounder would need a risk ratio of {figure(row['e_value'], 2)} "
        f"with both the arm and the event (the E-value; {interval})."
    )


def _bounds(
    results: Results, bound: confounding.BiasBound, robustness: float, benchmarks: list[dict], whom: str
) -> list[Block]:
    lead, marks, rows = results.lead, {}, []
    shares = np.linspace(0, np.clip(1.4 * robustness, LEAST_DRAWN, MOST_DRAWN), 25)
    bounds = pd.DataFrame([bound.bounds(confounding.strength(each, each), LEVEL) for each in shares], shares)
    worst = "lower_bound" if bound.moments[0] > 0 else "upper_bound"
    for each in benchmarks:
        names, kappa = each["covariates"], confounding.strength(each["outcome"], each["treatment"])
        more = [f"{len(names) - MOST_NAMED} more"] if len(names) > MOST_NAMED else []
        name = " + ".join([*map(results.words.printed.column, names[:MOST_NAMED]), *more])
        marks[name], ends = confounding.multiple(kappa, 1, 1), bound.bounds(kappa, LEVEL)
        explained = [cells.number(100 * each[key], 1, "%") for key in ("outcome", "treatment")]
        effect = cells.effect(lead, pd.Series(ends | {"estimate": ends[worst]}))
        rows.append([Cell(name), *explained, effect, *(_multiple(each[key]) for key in MULTIPLES)])
    note = "Where the effect could lie, by the confounder’s strength."
    if any(share <= shares[-1] for share in marks.values()):
        note += " Dotted lines mark the strength of measured covariates."
    draw = partial(drawings.confounding, bounds=bounds, benchmarks=marks, target=lead, words=results.words)
    numbers = scaled(bounds, lead.estimand).set_axis(pd.Index(100 * shares, name="share"))
    plot = Plot("confounding", f"With a hidden confounder{whom}", note, draw, numbers=numbers)
    columns = ["As strong as", "Share of outcome", "Share of arm", "Effect at worst"]
    columns += ["Times to undo the estimate", "And the interval"]
    headings = dict(
        zip(columns[-2:], ["Multiple to undo the estimate", "Multiple to undo the interval"], strict=True)
    )
    note = (
        "Each row supposes a hidden confounder as strong as those covariates. The interval allows for bias "
        "in either direction, and a multiple of 0 means that it already includes zero. Correlated covariates "
        "are taken together, since each alone would look weak. A hidden confounder can be stronger than any "
        "of them."
    )
    table = Table(
        "confounding",
        f"Measured covariates as benchmarks{whom}",
        columns,
        rows,
        note,
        folded=True,
        headings=headings,
    )
    return [plot, table] if rows else [plot]


def _dropout(results: Results) -> Probe:
    lead, cohort, words = results.lead, results.cohort, results.words
    if dropout.refusal(narrowed(results.cross_fitted, [lead])):
        brief = "Dropout that predicts the event could change it."
        return Probe(brief, f"A tipping point cannot be computed {_design(results, lead)}.")
    lost = (cohort.cause == 0) & (cohort.time < lead.horizon) & np.isin(cohort.arm, [0, lead.arm])
    if not lost.any():
        return Probe(f"Nobody was censored before {words.moment(lead.horizon)}, so dropout cannot.")
    tilts = {arm: _soonest(each) for arm, each in _tilts(results).items()}
    separately = len(dropout.one_way_causes(results.cross_fitted, lead)) > 1
    how = "in one arm at a time" + ", for the cause and for its competitors separately" * separately
    detail = (
        f"{lost.sum():,} patients{' of these two arms' * bool(lead.versus)} were censored before "
        f"{words.moment(lead.horizon)}. δ is their rate of events after censoring, divided by that of "
        f"similar patients who stayed. It is changed {how}. It applies to all censoring, the end of the "
        "study included, which overstates the danger."
    )
    names = {arm: words.arms[arm] + f": {each.events}" * separately for arm, each in tilts.items()}
    curves = {arm: (names[arm], each.effects) for arm, each in tilts.items()}
    note = "The effect with its 95% interval. The main analysis takes δ = 1."
    draw = partial(drawings.dropout, effects=curves, target=lead, words=words)
    numbers = scaled(pd.concat(dict(curves.values()), names=["arm"]), lead.estimand)
    plot = Plot("dropout", "If censoring was informative", note, draw, numbers=numbers)
    rows = [
        [
            Cell(capital(names[arm])),
            cells.count((lost & (cohort.arm == arm)).sum()),
            *map(_multiple, each.deltas),
        ]
        for arm, each in tilts.items()
    ]
    columns = ["Arm", "Censored early", "δ at which the interval reaches zero", "And the estimate"]
    note, alone = (
        "A dash means that no δ from 1/10 to 10 does, and 1.00 that it is there already.",
        bool(why_no_bounds(results, lead)),
    )
    note += " Each arm is shown with the cause that tips it soonest." * separately
    table = Table(
        "dropout",
        "Tipping points",
        columns,
        rows,
        note,
        folded=not alone,
        half=alone,
        headings={"And the estimate": "δ at which the estimate does"},
    )
    method = (
        "Sensitivity to informative censoring was assessed by a tipping point analysis, in which the hazard "
        f"after censoring was multiplied by factors from 1/10 to 10, {how}."
    )
    return Probe(_tipping(tilts, words.arms), detail, [plot, table], method, {"censored early": lost.sum()})


class Tilt(NamedTuple):
    """δ on some `events` in one arm. `deltas` take the interval, and the estimate, to zero."""

    events: str
    effects: pd.DataFrame
    deltas: np.ndarray


def _tilts(results: Results) -> dict[int, list[Tilt]]:
    lead, words, names = results.lead, results.words, arm_names(results.cohort.coding.arms)
    fit = replace(results.fit, cross_fitted=narrowed(results.cross_fitted, [lead]))
    found: dict[int, list[Tilt]] = {0: [], lead.arm: []}
    for causes in dropout.one_way_causes(fit.cross_fitted, lead):
        effects = dropout.effects_by_delta(fit, results.population.name, LEVEL, causes, DELTAS)
        tipping = under(dropout.tipping_points(effects), lead.name)
        events = listed([*map(words.cause, causes)]) if len(causes) < len(words.causes) else "events"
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
        f"those censored on {arms[arm]} had {each.events} at {_times(delta)} the rate of those who stayed"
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


def _multiple(times: float) -> Cell:
    return Cell("> 1,000", values={"": times}) if times > 1000 else cells.number(times, _places(times))


def _places(multiple: float) -> int:
    """Two digits, but three where those would be 1.0."""
    return 2 if round(multiple, 1) == 1 else min(max(places_for(multiple) - 1, 0), 3)


def _times(multiple: float) -> str:
    text = figure(multiple, _places(multiple))
    return {"2.0": "twice", "0.50": "half", "1.00": "about"}.get(text, f"{text} times")


def _share(share: float) -> str:
    return "under 0.1%" if share < 0.001 else f"{figure(100 * share, int(share < 0.1))}%"
