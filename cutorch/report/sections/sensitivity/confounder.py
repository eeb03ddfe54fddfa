"""How strong an unmeasured confounder would have to be to undo the leading finding."""

from functools import partial

import numpy as np
import pandas as pd

from cutorch.inference.populations import narrowed
from cutorch.inference.sensitivity import confounding
from cutorch.report import columns
from cutorch.report.document import Block, Plot, Table
from cutorch.report.drawings import sensitivity as drawings
from cutorch.report.numerals import figure, scaled
from cutorch.report.results import LEVEL, Results
from cutorch.report.sections.scales import Scales
from cutorch.report.sections.sensitivity.probe import Probe, multiples, times_in_words, why_no_bounds
from cutorch.report.tables import row_at
from cutorch.report.wording import Wording

MOST_TIMES = 50
"""A covariate so much weaker than what is needed is no useful benchmark."""
LEAST_DRAWN, MOST_DRAWN = 0.04, 0.8
"""Bounds on the strongest confounder in the figure, as a share of arm and outcome."""
MOST_NAMED = 3
NO_BENCHMARK = "No measured covariate confounds enough to serve as a benchmark."
HOLDS_ZERO = "the interval already includes zero."


def of_confounder(results: Results, scales: Scales) -> Probe:
    """The first screen holds only what bounds the estimate that it shows."""
    lead, words = results.lead, results.words
    if results.randomised:
        return _randomised(results)
    e_value = _e_value(results, scales)
    fallback = e_value or "A confounder that was not measured could change it."
    if reason := why_no_bounds(results, lead):
        return Probe(fallback, reason, about={"e_values": e_value})
    scores = narrowed(results.scores, [lead])
    bound = confounding.bias_bound(scores, 0)
    estimate, interval = bound.robustness(LEVEL).values()
    benchmarks = confounding.strongest_benchmarks(scores, 0, LEVEL)
    useful = bool(benchmarks) and benchmarks[0]["times"] < MOST_TIMES
    reach = f"; at {_share(interval)} the interval could reach it." if interval else f"; {HOLDS_ZERO}"
    worst = (
        f"At worst, a confounder that explained {_share(estimate)} of what the covariates leave unexplained "
        "in both the arm and the outcome could take the estimate to "
        f"zero{reach if interval or not useful else '.'}"
    )
    sentences = [_against(benchmarks[0], words), worst] if useful else [worst, NO_BENCHMARK]
    about: dict[str, object] = {"e_values": e_value, "benchmarks": benchmarks}
    numbers = {"robustness value (%)": 100 * estimate, "robustness value of the interval (%)": 100 * interval}
    everyone = words.effect(lead, row_at(results.summary.effects("all", LEVEL), lead.name))
    exhibits = _bounds(results, bound, estimate, benchmarks, everyone)
    if results.population.name == "all":
        return Probe(sentences[0], f"{sentences[1]} {e_value}", exhibits, about, numbers)
    whom = (
        f"Bounds exist only for everyone, in whom the effect is {everyone}. What follows is about that "
        "estimate, which rests on extrapolation, and not about the overlap population’s."
    )
    return Probe(fallback, " ".join([whom, *sentences]), exhibits, about, numbers)


def _against(benchmark: dict, words: Wording) -> str:
    names, times, sooner = benchmark["covariates"], benchmark["times"], benchmark["times_interval"]
    named = words.quoted(names, MOST_NAMED) + (" together" if len(names) > 1 else "")
    strong = f"{times_in_words(times)} as strong as {named}, the strongest benchmark among the covariates,"
    if not sooner:
        return f"At worst, a confounder {strong} could take the estimate to zero; {HOLDS_ZERO}"
    unclear = f"one {times_in_words(sooner)} as strong could bring zero into the interval"
    if times < 1:
        return f"It is fragile: at worst, a confounder {strong} could undo this, and {unclear}."
    return f"A confounder at least {strong} is needed to undo this; at worst, {unclear}."


def _randomised(results: Results) -> Probe:
    detail = "A trial needs no E-value, and no bound on the bias."
    if doubt := results.account.despite_randomisation:
        return Probe(*doubt)
    if results.lead.estimand.separable:
        detail = "Randomisation does not rule that out, and no bound on its bias can be computed."
        return Probe(
            "The arms were randomised, but a hidden cause of both kinds of event could bias it.", detail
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
    event = words.event(lead.estimand)
    interval = f"{figure(row['e_value_interval'], 2)} for the interval"
    interval = "the interval already includes no effect" if row["e_value_interval"] == 1 else interval
    return (
        f"To explain away {whose} risk ratio of {figure(row['estimate'], 2)} for {event} by "
        f"{words.moment(lead.horizon)}, a confounder would need a risk ratio of {figure(row['e_value'], 2)} "
        f"with both the arm and the event (the E-value; {interval})."
    )


def _bounds(
    results: Results, bound: confounding.BiasBound, robustness: float, benchmarks: list[dict], effect: str
) -> list[Block]:
    lead = results.lead
    found = pd.DataFrame(
        benchmarks, columns=["covariates", "outcome", "treatment", "times", "times_interval"]
    )
    shares = np.linspace(0, np.clip(1.4 * robustness, LEAST_DRAWN, MOST_DRAWN), 25)
    bounds = pd.DataFrame([bound.bounds(confounding.strength(each, each), LEVEL) for each in shares], shares)
    names = [_together(names, results.words) for names in found["covariates"]]
    strengths = list(map(confounding.strength, found["outcome"], found["treatment"]))
    marks = {name: confounding.multiple(kappa, 1, 1) for name, kappa in zip(names, strengths, strict=True)}
    about = {"effect": effect, "marked": any(share <= shares[-1] for share in marks.values())}
    draw = partial(drawings.confounding, bounds=bounds, benchmarks=marks, target=lead, words=results.words)
    numbers = scaled(bounds, lead.estimand).set_axis(pd.Index(100 * shares, name="share"))
    ends = pd.DataFrame([bound.bounds(kappa, LEVEL) for kappa in strengths], columns=bounds.columns)
    worst = ends.assign(estimate=ends["lower_bound" if bound.moments[0] > 0 else "upper_bound"])
    table = [
        columns.text("As strong as", names),
        columns.numbers("Share of outcome", 100 * found["outcome"], 1, "%"),
        columns.numbers("Share of arm", 100 * found["treatment"], 1, "%"),
        columns.effects("Effect at worst", lead, worst),
        multiples("Times to undo the estimate", found["times"], "Multiple to undo the estimate"),
        multiples("And the interval", found["times_interval"], "Multiple to undo the interval"),
    ]
    return [Plot("confounding", draw, numbers, about), Table("confounding", table, about)]


def _together(names: list[str], words: Wording) -> str:
    more = [f"{len(names) - MOST_NAMED} more"] if len(names) > MOST_NAMED else []
    return " + ".join([*map(words.printed.column, names[:MOST_NAMED]), *more])


def _share(share: float) -> str:
    return "under 0.1%" if share < 0.001 else f"{figure(100 * share, int(share < 0.1))}%"
