"""The run's warnings, and the checks behind them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from cutorch.core.findings import Finding
from cutorch.core.serious import SERIOUS
from cutorch.report import columns
from cutorch.report.document import Block, Plot, Section, Table, Text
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
            Plot("overlap", "Overlap", note, partial(checks.overlap, table=table, words=words), table)
        )
    balance = found.balance[found.balance["feature"].isin(shown_features(results.cohort))]
    if len(balance):
        note = "The largest gaps between the arms: before weighting, after it, and in the overlap population."
        table = balance.set_index("feature").rename(words.printed.feature)
        blocks.append(Plot("balance", "Balance", note, partial(checks.balance, table=table), table))
    note, table = (
        "Observed incidence by fifths of predicted risk. It should follow the dotted line.",
        checks.by_fifths(found),
    )
    draw = partial(checks.calibration, table=table, words=words)
    blocks.append(Plot("calibration", "Calibration", note, draw, table))
    blocks += _tables(results)
    return Section(
        "checks", "Checks", "Can the data answer the question?", blocks, population=results.everyone
    )


def _tables(results: Results) -> Iterator[Table]:
    found, words = results.summary.diagnostics, results.words
    risks = zip(found.concordance["cause"], found.concordance["horizon"], strict=True)
    names = columns.text(
        "Hazards", (f"{capital(words.cause(cause))} by {words.moment(horizon)}" for cause, horizon in risks)
    )
    table = [
        replace(names, heading="Predicted risk"),
        columns.numbers("Concordance", found.concordance["concordance"], 2),
    ]
    note = "How often a patient with the event had a higher predicted risk than one without; 0.5 is chance."
    yield Table("concordance", "Concordance", table, note, "half")

    titles = {"rows": "Patients", "effective_rows": "Effective", "effective_clusters": "Effective clusters"}
    table = [columns.text("Arm", map(capital, words.groups))]
    table += [
        columns.numbers(title, found.arms[key], 0) for key, title in titles.items() if key in found.arms
    ]
    note = "The effective sample size of each arm, after weighting it to resemble everyone."
    yield Table("arm_sizes", "Effective sizes", table, note, "folded")

    arms, followed = dict(zip(found.arms["arm"], map(capital, words.arms), strict=True)), found.follow_up
    table = [
        columns.text(
            "Arm and horizon", followed["arm"].map(arms) + ", " + followed["horizon"].map(words.moment)
        ),
        columns.patients("At risk", followed["at_risk"]),
        columns.numbers("Followed", 100 * followed["uncensored"], 0, "%"),
        columns.numbers("5th centile", 100 * followed["uncensored_low"], 0, "%"),
    ]
    note = "The mean chance of being followed at the horizon, and that of the worst-followed twentieth. "
    note += results.account.notes.get("followed", "")
    yield Table("followed", "The chance of being followed", table, note, "folded")

    table = [
        columns.text("Floor", map(capital, found.floored)),
        columns.patients("Patients touched", list(found.floored.values())),
    ]
    note = "Small probabilities are raised to a floor. If that touches many patients, effects may be biased."
    yield Table("floors", "Truncated probabilities", table, note, "folded")
