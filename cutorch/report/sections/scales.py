"""The effects as ratios and as numbers needed to treat."""

from typing import Any

import numpy as np
import pandas as pd

from cutorch.core.estimands import Target
from cutorch.inference.average.scales import probability_of
from cutorch.report import columns
from cutorch.report.document import Cell, Column, Table
from cutorch.report.labels import capital
from cutorch.report.numerals import bracketed, figure, ratio_digits, scale
from cutorch.report.results import Results, row_at

NEEDED = {"benefit": "number needed to treat", "harm": "number needed to harm"}


def lines(results: Results, target: Target) -> list[tuple[str, str]]:
    """For a card: a ratio, and the number needed to treat if it means something without its interval."""
    estimate, interval = ratio_digits(row_at(results.risks, target.name))
    found = [(results.words.ratio(target), bracketed(estimate, interval))] if interval else []
    if (needed := _needed(results, target)) and results.effect(target)["firm"]:
        found.append((capital(NEEDED[needed["to"]]), _number(needed[""])))
    return found


def in_patients(results: Results, target: Target) -> str:
    """The number needed to treat, spelt out; nothing where it has no meaning."""
    if not (needed := _needed(results, target)):
        return ""
    words, of_cause = results.words, target.estimand.cause is not None
    event, when = words.event(target.estimand), words.moment(target.horizon)
    noun = {"the event": "event", "any event": "event", "death": "death"}.get(event)
    one, several = (noun, f"{noun}s") if noun else (f"case of {event}", f"cases of {event}")
    who = f"patients {results.account.given} {words.arms[target.arm]} in place of {words.arms[0]}"
    if not np.isfinite(needed["upper"]):
        fewer, more = _ends(results, target, 1 if of_cause else -1)
        return (
            f"Among 100 {who}, the data fit anything from {fewer} fewer to {more} more {several} by {when} "
            "(95% interval). A number needed to treat would therefore mislead."
        )
    rises = (needed["to"] == "benefit") == (target.estimand.benefit > 0)
    return (
        f"For every {_number(needed[''])} {who}, "
        f"{'there is' if results.effect(target)['firm'] else 'the estimate is'} one "
        f"{'more' if rises == of_cause else 'fewer'} {one} by {when} (the {NEEDED[needed['to']]}; "
        f"95% interval {_number(needed['lower'])} to {_number(needed['upper'])})."
    )


def numbers(results: Results) -> dict[str, float]:
    """Those of the first screen that the table lacks, by target and end."""
    added = results.differences.loc[[each.name for each in results.scaled[len(results.targets) :]]]
    parts = results.risks.loc[[each.name for each in results.leads if each.estimand.separable]]
    columns = ["estimate", "lower", "upper"]
    table = pd.concat(
        [
            scale(probability_of(results.lead).estimand) * added[columns],
            parts[columns].add_prefix("ratio of ", axis=0),
        ]
    )
    return {f"{name}, {end}": value for name, row in table.iterrows() for end, value in row.items()}


def tables(results: Results) -> list[Table]:
    """The ratios of any total effects. Survival has a second row, for the risk and what follows from it."""
    words, rows = results.words, list[tuple[dict[str, str], pd.Series, dict[str, Any]]]()
    for target in (target for target in results.scaled if not target.estimand.separable):
        name = {"": words.heading(target), "name": target.name}
        if target.estimand.in_time or target.estimand.cause is None:
            rows.append((name, row_at(results.ratios, target.name)[["estimate", "lower", "upper"]], {}))
            risk = f"{'Chance' if words.desirable else 'Risk'} of {words.any_event} by "
            name = {
                "": risk + words.moment(target.horizon) + f", {words.contrast(target)}" * bool(target.versus)
            }
        if not target.estimand.in_time:
            rows.append((name, row_at(results.risks, target.name), _needed(results, target)))
    if not rows:
        return []
    names, ratios, needed = (pd.DataFrame(list(each)) for each in zip(*rows, strict=True))
    e_values = ratios.reindex(columns=["e_value", "e_value_interval"]).set_axis(
        ["", "of the interval"], axis=1
    )
    table = [
        Column("Outcome", names, lambda row: Cell(row[""])),
        columns.ratios("Ratio", ratios),
        *[Column("E-value", e_values, _e_value_cell)] * (not results.randomised),
        Column(
            "Number needed to treat", needed.reindex(columns=[*dict.fromkeys(["", *needed])]), _needed_cell
        ),
    ]
    return [Table("ratios", table)]


def _needed(results: Results, target: Target) -> dict[str, Any]:
    """The number needed to treat under "", and its parts; or nothing, where it has no meaning."""
    estimand, chance = target.estimand, probability_of(target)
    undone = any(results.undone(each) for each in results.targets if probability_of(each) == chance)
    if not estimand.benefit or estimand.separable or estimand.recurrent or undone:
        return {}
    row = row_at(results.needed, chance.name)
    values = {"": row["estimate"], **{part: row[part] for part in ("lower", "upper", "to", "interval")}}
    if not np.isfinite(row["estimate"]):
        return {}
    span = "from {1} helped to {0} harmed in 100".format(*_ends(results, target, estimand.benefit))
    return values if np.isfinite(row["upper"]) else values | {"interval": span}


def _ends(results: Results, target: Target, sign: int) -> list[str]:
    """Of an interval that holds zero: how far `sign` times the probability may fall, and rise, in 100."""
    ends = row_at(results.differences, probability_of(target).name)[["lower", "upper"]]
    places = 1 + any(end and not round(100 * end, 1) for end in ends)
    return [figure(100 * abs(end), places) for end in ends][::sign]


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
