"""What to do? The gain from following the model, and a short rule."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from cutorch.core.estimands import Target
from cutorch.inference.policy import value as policy
from cutorch.inference.policy.rules import Question, Rule, RuleSearch
from cutorch.parallel.ranks import map_over_ranks
from cutorch.report import cells
from cutorch.report.document import Block, Cell, Section, Table, Term, Text
from cutorch.report.labels import listed
from cutorch.report.numerals import count, percent
from cutorch.report.printed import Printed
from cutorch.report.results import LEVEL, Results, precedence
from cutorch.report.sections.design import lacking, unsupported
from cutorch.report.sections.exploratory.individuals import EXPLORATORY, Heterogeneity
from cutorch.report.tables import under
from cutorch.report.wording import Wording
from cutorch.stats.sampling import p_values
from cutorch.stats.significance import holm

DEPTH = 2
ALONE = "Each effect is that of the arm given against the next best, with an interval for that pair alone."
NO_AIM = (
    "Every estimand of this fit counts good and bad events alike, so none can guide a choice. Ask for the "
    "effect on each cause."
)


def section(results: Results, found: Heterogeneity) -> Section:
    population, words = results.population, results.words
    aims = {each: place for place, each in enumerate(results.cross_fitted.outcomes) if each.estimand.benefit}
    if not aims:
        return Section("policy", "What to do", "What to do?", [Text(NO_AIM)], EXPLORATORY)
    aim = found.focus.outcome if found.focus.outcome in aims else min(aims, key=precedence)
    values, search = (
        policy.policy_values(population, LEVEL),
        RuleSearch(population, partial(_condition, words.printed)),
    )
    gains = {each: under(values, each.name) for each in aims}
    chosen = map_over_ranks(lambda each: search.rule(each, DEPTH, LEVEL), list(aims.values()))
    gaps = tuple(lacking(results))
    rules = {each: replace(rule, unsupported=gaps) for each, rule in zip(aims, chosen, strict=True)}
    text = (
        "The mean gain from giving each patient the arm that the model prefers. A positive gain is always "
        "good. Each outcome is taken alone, and side effects and costs are not counted."
    )
    if any(each.estimand.separable for each in aims):
        text += " For a separable effect, to treat is to give that part of the treatment only."
    if results.encoded:
        text += f" A short rule asks about plain covariates, never about {words.quoted(results.encoded)}."
    caveat = unsupported(results)
    blocks: list[Block] = [Text(text), *([Text(caveat, "alert", "No advice for some.")] if caveat else [])]
    blocks += [Text(_judgement(words, aim, rules[aim]), "lead", f"A short rule for {words.outcome(aim)}.")]
    blocks += [_rule(results, aim, rules[aim]), _values(words, gains), _rules(results, rules)]
    varies = aim in {each.outcome for each in found.varying}
    better = varies and (gains[aim]["lower"] > 0).all() and _beats_all(results, aims)[aim]
    brief = _brief(words, aim, gains[aim], bool(better), caveat)
    method = "A rule of at most two questions was chosen on one part of the patients, and judged on the rest."
    return Section("policy", "What to do", "What to do?", blocks, EXPLORATORY, [brief], method)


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
        return f"({name} is {levels})" if len(passing) > 1 else f"{name} is {levels}"
    return replace(question, column=column.rename(name)).words(low, high)


def _beats_all(results: Results, aims: Mapping[Target, int]) -> dict[Target, bool]:
    """One-sided tests against each arm at half the level, allowing for the number of outcomes."""
    worst = [p_values(policy.policy_value(results.population, each)).max() for each in aims.values()]
    return dict(zip(aims, holm(np.minimum(2 * np.array(worst), 1)) < 1 - LEVEL, strict=True))


def _for_all(words: Wording) -> list[str]:
    return [f"{arm} for all" for arm in words.arms]


def _shares(gains: pd.DataFrame) -> np.ndarray:
    """The share of the patients who would get each arm."""
    shares = gains["share"] if "share" in gains else [1 - gains["treated"].iloc[0], gains["treated"].iloc[0]]
    return np.round(np.asarray(shares), 12)


def _gains(words: Wording, aim: Target, gains: pd.DataFrame) -> str:
    """The gains over the two best single arms, skipping one that the policy gives to everyone."""
    rivals = [arm for arm in gains["estimate"].to_numpy().argsort(kind="stable") if _shares(gains)[arm] < 1]
    over = (f"{words.effect(aim, gains.iloc[arm])} over {_for_all(words)[arm]}" for arm in rivals[:2])
    return ", and ".join(over)


def _brief(words: Wording, aim: Target, gains: pd.DataFrame, better: bool, caveat: str) -> Term:
    shares, direction = _shares(gains), "raise" if aim.estimand.benefit > 0 else "lower"
    if len(shares) == 2:
        would = f"treat {percent(shares[1])} of patients"
        would += "" if words.arms[1] == "treatment" else f" with {words.arms[1]}"
    else:
        given = (f"{arm} to {percent(share)}" for arm, share in zip(words.arms, shares, strict=True) if share)
        would = f"give {listed(list(given))}"
    rivals = "" if aim.estimand.cause is None or len(words.causes) == 1 else ", nor are the other causes"
    detail = (
        f"To {direction} {words.the_outcome(aim)}, the model would {would}. The gain is "
        f"{_gains(words, aim, gains)}. Side effects and costs are not counted{rivals}. {caveat}"
    )
    answer = "No gain is shown over one choice for everyone."
    if better:
        answer = "It would do better than any one choice for everyone."
    if shares.max() == 1:
        whom = "everyone whom the data support" if caveat else "everyone"
        answer = f"Nothing more: it would choose {words.arms[shares.argmax()]} for {whom}."
    return Term(f"What would following the model gain? ({EXPLORATORY})", detail.strip(), answer, "policy")


def _holds(rule: Rule) -> bool:
    """Whether it beats every single arm that it is not itself."""
    return bool((rule.value["lower"] > 0)[_shares(rule.value) < 1].all())


def _judgement(words: Wording, aim: Target, rule: Rule) -> str:
    text = f"One part of the patients chose it, and the other {count(rule.groups['rows'].sum())} judged it. "
    text += "No question helped. " if len(rule.groups) == 1 else ""
    text += f"Its gain is {_gains(words, aim, rule.value)}."
    if _holds(rule):
        return text
    if better := [_for_all(words)[arm] for arm in np.flatnonzero(rule.value["upper"] < 0)]:
        return f"{text} It did worse than {listed(better)}, so do not act on it."
    return f"{text} It is not shown to beat every single choice, so do not act on it."


def _actions(results: Results, rule: Rule) -> list[str]:
    arms = results.words.arms
    if "arm" in rule.groups:
        return [f"Give {arms[results.cohort.coding.arms.index(each)]}" for each in rule.groups["arm"]]
    actions = ["Do not treat", "Treat"] if arms[1] == "treatment" else [f"Give {each}" for each in arms]
    return [actions[int(each)] for each in rule.groups["treat"]]


def _rule(results: Results, aim: Target, rule: Rule) -> Table:
    rows = [[Cell(each), Cell("No advice"), Cell(), Cell()] for each in rule.unsupported]
    for action, (whom, group) in zip(_actions(results, rule), rule.groups.iterrows(), strict=True):
        rows.append([Cell(str(whom)), Cell(action), cells.effect(aim, group), cells.count(group["rows"])])
    title, note = "The rule, and the effect in each of its groups", ALONE if "arm" in rule.groups else ""
    columns = ["Patients", "Rule", f"Effect ({results.words.unit(aim.estimand)})", "Judged on"]
    return Table("rule", title, columns, rows, note, folded=not _holds(rule))


def _values(words: Wording, gains: Mapping[Target, pd.DataFrame]) -> Table:
    rows = [
        [cells.outcome(aim, words), *cells.effects(aim, each), *map(cells.share, _shares(each)[1:])]
        for aim, each in gains.items()
    ]
    over, given = (
        (f"Gain over {each}" for each in _for_all(words)),
        (f"Given {arm}" for arm in words.arms[1:]),
    )
    title = "The gain from following the model, for every outcome"
    return Table("policy_value", title, ["Outcome", *over, *given], rows, folded=True)


def _rules(results: Results, rules: Mapping[Target, Rule]) -> Table:
    rows = []
    for aim, rule in rules.items():
        advice = zip(_actions(results, rule), rule.groups.index, strict=True)
        lines = [f"No advice: {each}" for each in rule.unsupported] + [": ".join(each) for each in advice]
        lines += [] if _holds(rule) else ["(Not shown to be the best choice.)"]
        text = Cell("\n".join(lines), style="text")
        rows.append([cells.outcome(aim, results.words), text, *cells.effects(aim, rule.value)])
    columns = ["Outcome", "Rule", *(f"Gain over {each}" for each in _for_all(results.words))]
    return Table("rules", "A rule for every outcome", columns, rows, folded=True)
