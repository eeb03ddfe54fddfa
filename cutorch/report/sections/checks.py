"""The run's warnings, and the checks behind them."""

from collections.abc import Iterator, Sequence
from functools import partial

import pandas as pd

from cutorch.core.findings import Finding
from cutorch.core.serious import SERIOUS
from cutorch.report import columns
from cutorch.report.document import Plot, Section, Table, Text
from cutorch.report.drawings import checks
from cutorch.report.labels import capital
from cutorch.report.results import Results
from cutorch.report.sections.baseline import shown_features

NO_WARNING = (
    "The checks of the data and of the fit raised no warning. No check can find every column from after "
    "baseline, or a confounder that was not measured."
)
RISK_MEASURES = {
    "concordance": "Concordance",
    "observed_to_expected": "Observed / expected",
    "slope": "Calibration slope",
}


def warnings(results: Results, further: Sequence[Finding]) -> Section:
    """The fit's findings, the accepted ones first; then any `further` that the report's analyses raised."""
    own = sorted(results.summary.diagnostics.findings, key=lambda each: not each.serious)
    blocks = [_alert(results, finding, "Accepted by the analyst") for finding in own]
    further = [finding for finding in further if finding not in own]
    blocks += [_alert(results, finding, "In a further analysis for this report") for finding in further]
    return Section("warnings", blocks or [Text(NO_WARNING, "clear")])


def _alert(results: Results, finding: Finding, origin: str) -> Text:
    """A finding for a reader, who has no use for its fix. A serious one has its heading and `origin`."""
    heading = f"{origin} ({finding.key}): {SERIOUS[finding.key]}." if finding.serious else ""
    return Text(results.words.printed.relabelled(finding.text, finding.columns), "alert", heading)


def section(results: Results) -> Section:
    words, found, plots = results.words, results.summary.diagnostics, []
    if results.weighted:
        table = checks.chances(results.scores).set_axis(words.groups, axis=1)
        plots.append(Plot("overlap", partial(checks.overlap, table=table, words=words), table))
    if len(balance := found.balance[found.balance["feature"].isin(shown_features(results.cohort))]):
        table = balance.set_index("feature").rename(words.printed.feature)
        plots.append(Plot("balance", partial(checks.balance, table=table), table))
    table = checks.by_fifths(found)
    plots.append(Plot("calibration", partial(checks.calibration, table=table, words=words), table))
    return Section("checks", [*plots, *_tables(results)])


def measure(risks: pd.DataFrame, name: str) -> pd.DataFrame:
    """One measure in the diagnostics' `concordance`, as a table of estimates."""
    return risks[[name, f"{name}_lower", f"{name}_upper"]].set_axis(["estimate", "lower", "upper"], axis=1)


def _tables(results: Results) -> Iterator[Table]:
    found, words = results.summary.diagnostics, results.words
    areas, followed = found.concordance, found.follow_up
    risks = areas["cause"].map(words.cause).map(capital) + " by " + areas["horizon"].map(words.moment)
    judged = [columns.decimal(title, measure(areas, name)) for name, title in RISK_MEASURES.items()]
    yield Table("concordance", [columns.text("Hazards", risks), *judged])

    titles = {"rows": "Patients", "effective_rows": "Effective", "effective_clusters": "Effective clusters"}
    sizes = [columns.numbers(title, found.arms[key], 0) for key, title in titles.items() if key in found.arms]
    yield Table("arm_sizes", [columns.text("Arm", map(capital, words.groups)), *sizes])

    arms = followed["arm"].map(dict(zip(found.arms["arm"], map(capital, words.arms), strict=True)))
    table = [
        columns.text("Arm and horizon", arms + ", " + followed["horizon"].map(words.moment)),
        columns.patients("At risk", followed["at_risk"]),
        columns.numbers("Followed", 100 * followed["uncensored"], 0, "%"),
        columns.numbers("5th centile", 100 * followed["uncensored_low"], 0, "%"),
    ]
    yield Table("followed", table)

    touched = columns.patients("Patients touched", list(found.floored.values()))
    yield Table("floors", [columns.text("Floor", map(capital, found.floored)), touched])
