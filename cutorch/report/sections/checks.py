"""The run's warnings, and the checks behind them."""

from collections.abc import Sequence
from functools import partial

import pandas as pd

from cutorch.core.findings import Finding
from cutorch.core.serious import SERIOUS
from cutorch.report import cells
from cutorch.report.document import Block, Cell, Plot, Section, Table, Text
from cutorch.report.drawings import checks
from cutorch.report.labels import capital
from cutorch.report.results import Results
from cutorch.report.sections.baseline import shown_features

NO_WARNING = (
    "The checks of the data and of the fit raised no warning. No check can find every column from after "
    "baseline, or a confounder that was not measured."
)


def warnings(results: Results, further: Sequence[Finding]) -> Section:
    """The fit's findings, the accepted ones first; then any `further` that the report's analyses raised."""
    own = sorted(results.summary.diagnostics.findings, key=lambda each: not each.serious)
    blocks = [alert(results, each, "Accepted by the analyst") for each in own]
    blocks += [
        alert(results, each, "In a further analysis for this report") for each in further if each not in own
    ]
    return Section("warnings", "Warnings", "Warnings", blocks or [Text(NO_WARNING, "clear")])


def alert(results: Results, finding: Finding, origin: str) -> Text:
    """A finding for a reader, who has no use for its fix. A serious one has its heading and `origin`."""
    heading = f"{origin} ({finding.key}): {SERIOUS[finding.key]}." if finding.serious else ""
    return Text(results.words.printed.relabelled(finding.text, finding.columns), "alert", heading)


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
    balance = found.balance[found.balance["feature"].isin(shown_features(results.cohort))]
    if len(balance):
        note = "The largest gaps between the arms: before weighting, after it, and in the overlap population."
        table = balance.set_index("feature").rename(words.printed.feature)
        blocks.append(Plot("balance", "Balance", note, partial(checks.balance, table=table), numbers=table))
    note, table = (
        "Observed incidence by fifths of predicted risk. It should follow the dotted line.",
        checks.by_fifths(found),
    )
    draw = partial(checks.calibration, table=table, words=words)
    blocks.append(Plot("calibration", "Calibration", note, draw, numbers=table))
    blocks += [_concordance(results), _arms(results), _followed(results), _floors(results)]
    return Section(
        "checks", "Checks", "Can the data answer the question?", blocks, population=results.everyone
    )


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
            cells.patients(row["at_risk"]),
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
    rows = [[Cell(capital(floor)), cells.patients(touched)] for floor, touched in floored.items()]
    note = "Small probabilities are raised to a floor. If that touches many patients, effects may be biased."
    return Table("floors", "Truncated probabilities", ["Floor", "Patients touched"], rows, note, folded=True)
