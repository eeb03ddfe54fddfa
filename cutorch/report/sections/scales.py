"""The effects as ratios and as numbers needed to treat."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cutorch.core.estimands import Target, outcomes_of
from cutorch.inference.average import scales
from cutorch.inference.average.effects import Averages, Means
from cutorch.inference.average.scales import probability_of
from cutorch.report import columns
from cutorch.report.document import Cell, Column, Table
from cutorch.report.labels import capital
from cutorch.report.numerals import bracketed, figure, ratio_digits
from cutorch.report.results import Results, by_plan
from cutorch.report.tables import row_at
from cutorch.report.wording import Wording

NEEDED = {"benefit": "number needed to treat", "harm": "number needed to harm"}


@dataclass(frozen=True)
class Scales:
    """Tables by target: the fit's total effects, and the probability that goes with a leading area.

    Attributes:
        risks: The ratios of the probabilities of an event: for survival, those of its complement.
    """

    results: Results
    targets: tuple[Target, ...]
    ratios: pd.DataFrame
    risks: pd.DataFrame
    needed: pd.DataFrame
    differences: pd.DataFrame

    @classmethod
    def of(cls, results: Results) -> "Scales":
        averages, targets = results.summary.over(results.population.name), results.targets
        beside = tuple(probability_of(each) for each in targets if each.outcome == results.lead.outcome)
        if beside[0] not in targets and not results.lead.estimand.separable:
            added = scales.probabilities(results.fit, beside, results.population.name)
            averages, targets = replace(averages, outcomes=(*averages, *added)), targets + beside
        risks = replace(averages, outcomes=tuple(map(as_risk, averages, outcomes_of(targets))))
        planned = (*results.request.planned, *map(probability_of, results.request.planned))
        ratios, risk_ratios = (by_plan(scales.ratios, each, planned) for each in (averages, risks))
        needed = by_plan(scales.number_needed_to_treat, averages, planned)
        return cls(
            results, targets, ratios, risk_ratios, needed, by_plan(Averages.effects, averages, planned)
        )

    def lines(self, target: Target) -> list[tuple[str, str]]:
        """For a card: a ratio, and the number needed to treat if it means something without its interval."""
        estimate, interval = ratio_digits(row_at(self.risks, target.name))
        lines = [(ratio_name(target, self.results.words), bracketed(estimate, interval))] if interval else []
        if self._counts(target) and self.results.effect(target)["firm"]:
            row = row_at(self.needed, probability_of(target).name)
            lines.append((capital(NEEDED[row["to"]]), _number(row["estimate"])))
        return lines

    def in_patients(self, target: Target) -> str:
        """The number needed to treat, spelt out; nothing where it has no meaning."""
        if not self._counts(target):
            return ""
        words, cause, chance = self.results.words, target.estimand.cause, probability_of(target)
        needed, risk = row_at(self.needed, chance.name), self._ends(chance, -1 if cause is None else 1)
        event = words.event(target.estimand)
        one = {"the event": "event", "any event": "event", "death": "death"}.get(event, f"case of {event}")
        given = self.results.account.given
        who = f"patients {given} {words.arms[target.arm]} in place of {words.arms[0]}"
        when = words.moment(target.horizon)
        if not np.isfinite(needed["upper"]):
            several = one.replace("case of", "cases of", 1) if one.startswith("case of") else f"{one}s"
            return (
                f"Among 100 {who}, the data fit anything from {risk[0]} fewer to {risk[1]} more {several} by "
                f"{when} (95% interval). A number needed to treat would therefore mislead."
            )
        rises = (needed["to"] == "benefit") == (target.estimand.benefit > 0)
        return (
            f"For every {_number(needed['estimate'])} {who}, "
            f"{'there is' if self.results.effect(target)['firm'] else 'the estimate is'} one "
            f"{'more' if rises == (cause is not None) else 'fewer'} {one} by {when} (the "
            f"{NEEDED[needed['to']]}; 95% interval {_number(needed['lower'])} to {_number(needed['upper'])})."
        )

    def numbers(self) -> dict[str, float]:
        """Those of the first screen that the table lacks, by target and end."""
        added = self.differences.loc[[each.name for each in self.targets[len(self.results.targets) :]]]
        parts = self.risks.loc[[each.name for each in self.results.leads if each.estimand.separable]]
        columns = ["estimate", "lower", "upper"]
        table = pd.concat([100 * added[columns], parts[columns].add_prefix("ratio of ", axis=0)])
        return {f"{name}, {end}": value for name, row in table.iterrows() for end, value in row.items()}

    def _ends(self, chance: Target, sign: int) -> list[str]:
        """Of an interval that holds zero: how far `sign` times the effect may fall, and rise, in 100."""
        ends = row_at(self.differences, chance.name)[["lower", "upper"]]
        places = 1 + any(end and not round(100 * end, 1) for end in ends)
        return [figure(100 * abs(end), places) for end in ends][::sign]

    def risk_ratio(self, target: Target) -> pd.Series:
        return row_at(self.risks, probability_of(target).name)

    def table(self) -> Table:
        """The ratios. Survival has a second row for the risk, with the E-value and the number needed."""
        words, names, ratios, needed = self.results.words, list[dict[str, str]](), [], list[dict[str, Any]]()
        for target in (target for target in self.targets if not target.estimand.separable):
            name = {"": words.heading(target), "name": target.name}
            if target.estimand.in_time or target.estimand.cause is None:
                names.append(name)
                ratios.append(row_at(self.ratios, target.name)[["estimate", "lower", "upper"]])
                needed.append({})
                kind = "Chance" if words.desirable else "Risk"
                risk = f"{kind} of {words.any_event} by {words.moment(target.horizon)}"
                name = {"": risk + f", {words.contrast(target)}" * bool(target.versus)}
            if not target.estimand.in_time:
                names.append(name)
                ratios.append(row_at(self.risks, target.name))
                needed.append(self._needed(target))
        if not names:
            return Table("ratios", [columns.text("Outcome", [])])
        found = pd.DataFrame(ratios)
        e_values = found.reindex(columns=["e_value", "e_value_interval"]).set_axis(
            ["", "of the interval"], axis=1
        )
        table = [
            Column("Outcome", pd.DataFrame(names), lambda row: Cell(row[""])),
            columns.ratios("Ratio", found),
            Column("E-value", e_values, None if self.results.randomised else _e_value_cell),
            Column(
                "Number needed to treat", pd.DataFrame([{"": np.nan} | row for row in needed]), _needed_cell
            ),
        ]
        return Table("ratios", table)

    def _needed(self, target: Target) -> dict[str, Any]:
        if not self._counts(target):
            return {}
        row = row_at(self.needed, target.name)
        values = {"": row["estimate"], **{part: row[part] for part in ("lower", "upper", "to", "interval")}}
        span = "from {1} helped to {0} harmed in 100".format(*self._ends(target, target.estimand.benefit))
        return values if np.isfinite(row["upper"]) else values | {"interval": span}

    def _counts(self, target: Target) -> bool:
        estimand = target.estimand
        alike = (each for each in self.results.targets if probability_of(each) == probability_of(target))
        meant = estimand.benefit and not estimand.separable and not any(map(self.results.undone, alike))
        return bool(meant and np.isfinite(self.needed["estimate"][probability_of(target).name]))


def as_risk(means: Means, outcome: Target) -> Means:
    """Ratios are of the chance of an event, so survival is replaced by its complement."""
    return means.complement() if outcome.estimand.cause is None and not outcome.estimand.in_time else means


def ratio_name(target: Target, words: Wording) -> str:
    """Of the ratio of `as_risk`."""
    if target.estimand.in_time:
        return "Ratio"
    cause = target.estimand.cause
    good = bool(words.desirable) if cause is None else words.causes[cause] in words.desirable
    kind = "Ratio of chances" if good else "Risk ratio"
    if cause is not None:
        return kind
    return f"{kind} of {words.any_event if len(words.causes) == 1 else 'any event'}"


def _e_value_cell(row: pd.Series) -> Cell:
    return Cell() if row.isna().all() else Cell(figure(row[""], 2), figure(row["of the interval"], 2))


def _needed_cell(row: pd.Series) -> Cell:
    if pd.isna(row[""]):
        return Cell()
    if not np.isfinite(row["upper"]):
        return Cell("Unclear", row["interval"])
    text = f"{_number(row[''])} to {'help' if row['to'] == 'benefit' else 'harm'} one"
    return Cell(text, f"{_number(row['lower'])} to {_number(row['upper'])}", "strong")


def _number(needed: float) -> str:
    return figure(needed, int(needed < 10))
