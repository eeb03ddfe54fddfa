"""What to do? The gain from following the model, and a short rule."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from cutorch.core.estimands import Target
from cutorch.inference.policy import value as policy
from cutorch.inference.policy.rules import Question, Rule, RuleSearch
from cutorch.report import columns
from cutorch.report.document import ENDS, Block, Cell, Column, Plot, Section, Table, Term, Text
from cutorch.report.drawings.effects import net_benefit
from cutorch.report.labels import listed
from cutorch.report.numerals import NONE, count, percent, scale
from cutorch.report.printed import Printed
from cutorch.report.privacy import concealed, few
from cutorch.report.results import LEVEL, Results, precedence, under
from cutorch.report.sections.assumptions import lacking, unsupported
from cutorch.report.sections.exploratory.individuals import Heterogeneity
from cutorch.report.wording import Wording
from cutorch.stats.sampling import p_values
from cutorch.stats.significance import holm

DEPTH = 2
NO_RULE = "No rule is shown to beat one choice for everyone."


def section(results: Results, found: Heterogeneity) -> Section:
    population, words = results.population, results.words
    aims = {each: place for place, each in enumerate(results.scores.outcomes) if each.estimand.benefit}
    if not aims:
        return Section("policy", [], about={"aims": aims})
    aim = found.focus.outcome if found.focus.outcome in aims else min(aims, key=precedence)
    values = policy.policy_values(population, LEVEL)
    search = RuleSearch(population, partial(_condition, words.printed))
    gains = {each: under(values, each.name) for each in aims}
    gaps = tuple(lacking(results))
    rules = {
        each: replace(search.rule(place, DEPTH, LEVEL), unsupported=gaps) for each, place in aims.items()
    }
    caveat, question = unsupported(results), f"A short rule for {words.the_outcome(aim)}?"
    blocks: list[Block] = [Text(caveat, "alert", "No advice for some.")] if caveat else []
    blocks.append(Text(_judgement(results, aim, rules[aim]), "lead", question))
    blocks += [
        _rule(results, aim, rules[aim]),
        _net_benefit(results, replace(found.focus, estimand=aim.estimand, horizon=aim.horizon)),
        _values(words, gains),
        _rules(results, rules),
    ]
    varies = aim in {each.outcome for each in found.varying}
    better = varies and _withstands(results, aim, gains[aim]) and _beats_all(results, aims)[aim]
    brief = _brief(results, aim, gains[aim], bool(better), caveat)
    numbers = {"patients who judged the rule": rules[aim].groups["rows"].sum()}
    numbers |= {f"given {words.arms[0]} by the model (%)": 100 * _shares(gains[aim])[0]}
    return Section("policy", blocks, [brief], numbers, {"aims": aims})


def _net_benefit(results: Results, target: Target) -> Plot:
    factor = scale(target.estimand)
    table = factor * policy.net_benefits(results.population, results.targets.index(target))
    table = table.set_axis(factor * table.index)
    draw = partial(net_benefit, table=table, unit=results.words.unit(target.estimand))
    return Plot("net_benefit", draw, table, {"target": target})


def _condition(printed: Printed, question: Question, low: int, high: int) -> str:
    """Where a column's levels have names, a rule lists those that pass."""
    column, name = question.column, printed.column(question.column.name)
    if column.name in printed.levels:
        values = column.drop_duplicates()
        codes = replace(question, column=values).codes(np.arange(len(values)))
        passing = values[(low <= codes) & (codes <= high)]
        if question.cuts is None and (passing.hasnans or len(passing) > 1):
            return f"{name} is not {printed.level(column.name, question.category)}"
        levels = " or ".join(filter(None, [printed.any_of(passing), "missing" * passing.hasnans]))
        return f"{name} is {'either ' * (len(passing) > 1)}{levels}"
    return replace(question, column=column.rename(name)).words(low, high)


def _withstands(results: Results, aim: Target, gains: pd.DataFrame) -> bool:
    """Whether every gain is clear, even with as much confounding again as the encoders removed."""
    shift = max(
        (abs(each.size) for target, each in results.moved.items() if target.outcome == aim), default=0
    )
    return bool((gains["lower"] > shift * (1 - _shares(gains))).all())


def _beats_all(results: Results, aims: Mapping[Target, int]) -> dict[Target, bool]:
    """One-sided tests against each arm at half the level, allowing for the number of outcomes."""
    worst = [p_values(policy.policy_value(results.population, each)).max() for each in aims.values()]
    return dict(zip(aims, holm(np.minimum(2 * np.array(worst), 1)) < 1 - LEVEL, strict=True))


def _shares(gains: pd.DataFrame) -> np.ndarray:
    """The share of the patients who would get each arm."""
    shares = gains["share"] if "share" in gains else [1 - gains["treated"].iloc[0], gains["treated"].iloc[0]]
    return np.round(np.asarray(shares), 12)


def _gains(words: Wording, aim: Target, gains: pd.DataFrame, rivals: int) -> str:
    """The gains over the best single arms."""
    best = gains["estimate"].to_numpy().argsort(kind="stable")[:rivals]
    return ", and ".join(
        f"{words.effect(aim, gains.iloc[arm])} over giving everyone {words.arms[arm]}" for arm in best
    )


def _brief(results: Results, aim: Target, gains: pd.DataFrame, better: bool, caveat: str) -> Term:
    """A model that gives all one arm gains that arm's average effect, which is not to be told twice."""
    words, shares = results.words, _shares(gains)
    goal = f"To {'raise' if aim.estimand.benefit > 0 else 'lower'} {words.the_outcome(aim)}"
    if shares.max() == 1:
        answer = "The model adds nothing to the average effect."
        whom = "everyone whom the data support" if caveat else "everyone"
        choice = f"it would choose {words.arms[shares.argmax()]} for {whom}"
        gain = "Whether that arm is better is told by the average effect"
    else:
        would = "would" if better else "is not shown to"
        answer = f"Following the model {would} do better than one choice for everyone."
        given = [f"{arm} to {percent(share)}" for arm, share in zip(words.arms, shares, strict=True) if share]
        choice = f"the model would give {listed(given[::-1])} of patients"
        gain = f"The gain is {_gains(words, aim, gains, 1 + better)}"
    limits = (
        "Side effects, costs and other outcomes are not counted. "
        + "Only that part of the treatment is meant. " * aim.estimand.separable
    )
    detail = f"{goal}, {choice}. {gain}. {limits}{caveat}".strip()
    return Term("Would choosing patient by patient help? (Exploratory)", detail, answer, "policy")


def _holds(results: Results, aim: Target, rule: Rule) -> bool:
    """Whether it tells patients apart, and beats every single arm. No other is printed as advice."""
    return len(rule.groups) > 1 and _withstands(results, aim, rule.value)


def _judgement(results: Results, aim: Target, rule: Rule) -> str:
    words = results.words
    stands = "This takes nothing from the average effect."
    if len(rule.groups) == 1:
        return f"None was found: no question about the patients improved on one choice for everyone. {stands}"
    judged = f"chosen on one part of the patients, and judged on the other {count(rule.groups['rows'].sum())}"
    if _holds(results, aim, rule):
        return f"The rule below was {judged}. Its gain is {_gains(words, aim, rule.value, 2)}."
    verdict = "did worse" if (rule.value["upper"] < 0).any() else "was not shown to do better"
    return (
        f"None is offered. A rule was {judged}, where it {verdict} than one choice for everyone: its gain is "
        f"{_gains(words, aim, rule.value, 1)}. {stands}"
    )


def _actions(results: Results, rule: Rule) -> list[str]:
    arms = results.words.arms
    if "arm" in rule.groups:
        return [f"Give {arms[results.cohort.coding.arms.index(each)]}" for each in rule.groups["arm"]]
    actions = ["Do not treat", "Treat"] if arms[1] == "treatment" else [f"Give {each}" for each in arms]
    return [actions[int(each)] for each in rule.groups["treat"]]


def _rule(results: Results, aim: Target, rule: Rule) -> Table:
    """The rule's groups, below the kinds of patient for whom it has no advice."""
    gaps, sizes = len(rule.unsupported), rule.groups["rows"].to_numpy()
    found = rule.groups.reset_index(drop=True)[~few(sizes)].reindex(range(-gaps, len(sizes)))
    judged = columns.patients("Judged on", found["rows"], np.pad(concealed(sizes[:, None]), (gaps, 0)))
    table = [
        columns.text("Patients", [*rule.unsupported, *rule.groups.index]),
        columns.text("Rule", ["No advice"] * gaps + _actions(results, rule)),
        columns.effects(results.words.axis(aim.estimand), aim, found),
        columns.restyled(judged, lambda cell, row: cell if row >= gaps else Cell()),
    ]
    return Table("rule", table, {"holds": _holds(results, aim, rule)})


def _gain_columns(words: Wording, gains: Mapping[Target, pd.DataFrame]) -> Iterator[Column]:
    """The gain over each arm. To give everyone one arm gains an average effect, which is not told twice."""
    for arm, name in enumerate(words.arms):
        table = pd.DataFrame({aim.name: own.iloc[arm][["estimate", *ENDS]] for aim, own in gains.items()}).T
        column = columns.effects(f"Gain over {name} for all", list(gains), table)
        yield columns.restyled(
            column, lambda cell, aim: Cell(NONE) if _shares(gains[aim]).max() == 1 else cell
        )


def _values(words: Wording, gains: Mapping[Target, pd.DataFrame]) -> Table:
    shares = np.array([_shares(own) for own in gains.values()])
    given = (columns.shares(f"Given {name}", shares[:, arm]) for arm, name in enumerate(words.arms) if arm)
    table = [columns.outcomes(list(gains), words), *_gain_columns(words, gains), *given]
    return Table("policy_value", table, {"dashes": 1 in shares})


def _rules(results: Results, rules: Mapping[Target, Rule]) -> Table:
    holds, texts = [_holds(results, aim, rule) for aim, rule in rules.items()], []
    for rule, held in zip(rules.values(), holds, strict=True):
        advice = map(": ".join, zip(_actions(results, rule), rule.groups.index, strict=True))
        lines = [*(f"No advice: {kind}" for kind in rule.unsupported), *advice]
        texts.append("\n".join(lines if held else [*lines, f"(Tried only. {NO_RULE})"]))
    table = [
        columns.outcomes(list(rules), results.words),
        columns.restyled(
            columns.text("Rule", texts, "text"),
            lambda cell, row: cell if holds[row] else cell._replace(text=NO_RULE),
        ),
        *_gain_columns(results.words, {aim: rule.value for aim, rule in rules.items()}),
    ]
    return Table("rules", table, {"holds": holds})
