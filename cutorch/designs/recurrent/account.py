"""Recurrent events in the report: the count beside death, and the events for each unit of time alive."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cutorch.core.estimands import Target, targets_of
from cutorch.data import Coding
from cutorch.inference.average.effects import Averages, Means, averages, pooled
from cutorch.inference.average.scales import ratios
from cutorch.inference.populations import Population
from cutorch.report import columns
from cutorch.report.account import Account
from cutorch.report.document import Section, Table, Term
from cutorch.report.labels import CODE, DEATH, OFF, ON, capital
from cutorch.report.numerals import bracketed, figure, places_for, ratio_digits, scale
from cutorch.report.results import LEVEL, Results
from cutorch.report.wording import YEAR, Wording


def named(words: Wording, coding: Coding) -> Wording:
    """The `outcome` names the recurrent events, and what ends them is death unless it has a name."""
    names = dict(words.names)
    if None in names and not DEATH.fullmatch(names[None]):
        words = replace(words, recurring=names.pop(None))
    coded = (each for each in coding.causes if CODE.fullmatch(each) or each.lower() in ON + OFF)
    if not coding.desirable and any(each not in names for each in coded):
        names.setdefault(coding.causes[0] if len(coding.causes) == 1 else None, "death")
    return replace(words, names=names)


def amend(account: Account) -> None:
    words = account.words
    account.data.append(
        f"We counted all {words.recurring} until {words.any_event} or censoring, and estimated their mean "
        "number (Ghosh and Lin 2000). Their rate among the living was modelled by a Bayesian neural network, "
        "with Poisson’s likelihood tempered by the overdispersion."
    )
    account.assumptions["recurrences"] = Term(
        "The count is read beside death",
        "The dead have no more events, so a treatment that kills also lowers the count. Censoring must not "
        f"depend on the {words.recurring} so far, beyond what the covariates tell.",
    )


def sections(results: Results) -> list[Section]:
    words, coding, horizon = results.words, results.cohort.coding, results.lead.horizon
    estimands = coding.design.outcome.estimands(["count", "survival", "rmst"], coding)
    count, survival, _ = outcomes = targets_of(estimands, [horizon], coding.landmark)
    fits = (fit.rescored(outcomes) for fit in results.fit.completed)
    found = pooled([_with_rates(Population.of(scores, results.population.name)) for scores in fits])
    per, unit = (
        (YEAR, "year") if words.years(horizon) else (1, (words.time_unit or "time units").removesuffix("s"))
    )
    names = [*map(words.heading, outcomes), f"{capital(words.recurring)} per {unit} alive"]
    factors = [*(scale(each.estimand) for each in outcomes), per]
    values = np.array([means.value * factor for means, factor in zip(found, factors, strict=True)])
    by_arm = ratios(found, LEVEL).to_numpy().reshape(len(names), len(words.arms) - 1, -1)
    table = [columns.text("Outcome", names)]
    for arm, name in enumerate(words.arms):
        table.append(
            columns.plain(capital(name), values[:, arm], lambda value: figure(value, places_for(value)))
        )
    fields = ratios(found, LEVEL).columns
    for arm, name in enumerate(words.arms[1:]):
        table.append(columns.ratios(f"Ratio with {name}", pd.DataFrame(by_arm[:, arm], columns=fields)))
    arm = results.lead.arm
    effects = found.effects(LEVEL).iloc[arm - 1 :: len(words.arms) - 1]
    rate = bracketed(*ratio_digits(pd.Series(by_arm[-1, arm - 1], fields)))
    answer = " ".join(
        _told(words, each, effects.iloc[at])
        for at, each in enumerate((count, survival))
        if each != results.lead.outcome
    )
    detail = f"A treatment that kills also prevents events. For each {unit} alive, their ratio is {rate}."
    brief = Term(f"And death beside the count{results.whose}?", detail, answer, "recurrences")
    return [Section("recurrences", [Table("recurrences", table)], [brief])]


def _told(words: Wording, outcome: Target, effect: pd.Series) -> str:
    return f"The effect on {words.the_outcome(outcome)} is {words.effect(outcome, effect)}."


def _with_rates(population: Population) -> Averages:
    """The averages, whose first is the count and whose last the time alive; and then the ratio of those."""
    found = averages(population)
    count, *_, alive = found
    rate = count.value / alive.value
    excess = population.mean((population.levels(0) - rate * population.levels(-1)) / alive.value)
    rates: Means = replace(count, name="rate", value=rate, covariance=excess.covariance)
    return replace(found, outcomes=(*found, rates))
