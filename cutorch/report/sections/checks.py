"""The run's warnings, and the checks behind them."""

from functools import partial

import pandas as pd

from cutorch.core.findings import SERIOUS
from cutorch.report import cells
from cutorch.report.document import Block, Cell, Plot, Section, Table, Text
from cutorch.report.drawings import checks
from cutorch.report.labels import capital
from cutorch.report.results import Results

LONGEST_HEADING = 60
"""A message may open with a heading and a colon. A longer opening is part of its sentence."""


def serious(results: Results) -> Section:
    found = results.summary.diagnostics
    blocks = [
        Text(results.words.printed.message(message), "serious", f"{SERIOUS[key]}.")
        for key in found.serious
        for message in found.warnings[key].splitlines()
    ]
    way_out = (
        "Fix the data or the settings and run again. If you have looked into this and the reading is right, "
        f"say accept={found.serious!r} (command line: data.accept=[{','.join(found.serious)}]). Until then "
        "this page gives the numbers for checking only."
    )
    title = f"Serious warning{'s' if len(blocks) > 1 else ''}: these results are probably wrong"
    return Section("serious", "Serious warning", title, [*blocks, Text(way_out)])


def warnings(results: Results) -> Section:
    found, blocks = results.summary.diagnostics, []
    for key, messages in found.warnings.items():
        for message in (
            results.words.printed.message(messages).splitlines() if key not in found.serious else ()
        ):
            heading, colon, rest = message.partition(": ")
            if key in found.accepted:
                blocks.append(Text(message, "alert", f"Accepted by the analyst ({key}): {SERIOUS[key]}."))
            elif colon and len(heading) < LONGEST_HEADING and ". " not in heading and "(" not in heading:
                blocks.append(Text(rest, "alert", f"{heading}:"))
            else:
                blocks.append(Text(message, "alert"))
    none = (
        f"The checks of the data and of the fit raised no {'other ' if found.serious else ''}warning. No "
        "check can find every column from after baseline, or a confounder that was not measured."
    )
    return Section("warnings", "Warnings", "Warnings", blocks or [Text(none, "clear")])


def section(results: Results) -> Section:
    cross_fitted, words, found = results.cross_fitted, results.words, results.summary.diagnostics
    blocks: list[Block] = [
        Text(
            "The arms must hold similar patients, enough of them must be followed to the horizon, and the "
            "hazards should predict what happened."
        )
    ]
    if results.weighted:
        kind = "known" if results.randomised else "estimated"
        note = f"Each patient’s {kind} chance of an arm (the propensity score). Where it is near zero, "
        note += "effects are extrapolated."
        table = checks.chances(cross_fitted).set_axis(words.groups, axis=1)
        blocks.append(
            Plot("overlap", "Overlap", note, partial(checks.overlap, table=table, words=words), numbers=table)
        )
    if len(found.balance):
        note = "The largest gaps between the arms: before weighting, after it, and in the overlap population."
        table = found.balance.set_index("feature").rename(words.printed.feature)
        blocks.append(Plot("balance", "Balance", note, partial(checks.balance, table=table), numbers=table))
    note, table = (
        "Observed incidence by fifths of predicted risk. It should follow the dotted line.",
        checks.by_fifths(found),
    )
    draw = partial(checks.calibration, table=table, words=words)
    blocks.append(Plot("calibration", "Calibration", note, draw, numbers=table))
    blocks += [_concordance(results), _arms(results), _followed(results), _floors(results)]
    return Section("checks", "Checks", "Can the data answer the question?", blocks)


def _concordance(results: Results) -> Table:
    words, table = results.words, results.summary.diagnostics.concordance
    rows = [
        [Cell(f"{capital(words.cause(cause))} by {words.moment(horizon)}"), cells.number(value, 2)]
        for cause, horizon, value in table[["cause", "horizon", "concordance"]].to_numpy()
    ]
    note = "How often a patient with the event had a higher predicted risk than one without; 0.5 is chance."
    return Table(
        "concordance",
        "Concordance",
        ["Hazards", "Concordance"],
        rows,
        note,
        half=True,
        headings={"Hazards": "Predicted risk"},
    )


def _arms(results: Results) -> Table:
    arms = results.summary.diagnostics.arms
    titles = {"rows": "Patients", "effective_rows": "Effective", "effective_clusters": "Effective clusters"}
    shown = arms.filter(list(titles)).rename(columns=titles)
    rows = [
        [Cell(capital(name)), *map(cells.count, values)]
        for name, values in zip(results.words.groups, shown.to_numpy(), strict=True)
    ]
    note = "The effective sample size of each arm, after weighting it to resemble everyone."
    return Table("arm_sizes", "Effective sizes", ["Arm", *shown.columns], rows, note, folded=True)


def _followed(results: Results) -> Table:
    found, words = results.summary.diagnostics, results.words
    names = pd.Series(words.arms, found.arms["arm"])
    rows = [
        [
            Cell(f"{capital(names[row['arm']])}, {words.moment(row['horizon'])}"),
            cells.count(row["at_risk"]),
            *(cells.number(100 * row[each], 0, "%") for each in ("uncensored", "uncensored_low")),
        ]
        for row in found.follow_up.to_dict("records")
    ]
    note = "The mean chance of being followed at the horizon, and that of the worst-followed twentieth."
    if results.cohort.entry is not None:
        note += " With delayed entry it is that of having entered and not left, relative to its usual size."
    columns = ["Arm and horizon", "At risk", "Followed", "5th centile"]
    return Table("followed", "The chance of being followed", columns, rows, note, folded=True)


def _floors(results: Results) -> Table:
    floored = results.summary.diagnostics.floored
    rows = [[Cell(capital(floor)), cells.count(touched)] for floor, touched in floored.items()]
    note = "Small probabilities are raised to a floor. If that touches many patients, effects may be biased."
    return Table("floors", "Truncated probabilities", ["Floor", "Patients touched"], rows, note, folded=True)
