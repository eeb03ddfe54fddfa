"""What a reviewer expects beside the main result: hazard ratios, log-rank tests and median times."""

from dataclasses import dataclass, replace
from itertools import chain, product

import numpy as np
import pandas as pd

from cutorch.inference.average import conventional
from cutorch.inference.average.conventional import ANY
from cutorch.report import columns
from cutorch.report.document import ENDS, Column, Section, Table, Term
from cutorch.report.labels import capital, listed
from cutorch.report.numerals import figure, p_equals, places_for, ratio_digits
from cutorch.report.results import LEVEL, Results
from cutorch.report.tables import under
from cutorch.report.wording import YEAR

WHY_NOT = (
    "Neither is the main result, because a hazard ratio averages an effect that may change over time and "
    "does not say how many patients it touches, and a median is only one point of a curve."
)
NOT_REACHED = "not reached"
ANALYSES = ("adjusted", "unadjusted")
TESTS = {"p_value": "p", "log_rank_p_value": "Log-rank p", "proportional_p_value": "Proportional hazards p"}


def section(results: Results) -> Section:
    found = Conventional(
        results,
        conventional.cox_ratios(results.fit, results.population, LEVEL, composite=True),
        # Rounded as printed, since a median is one patient's time.
        conventional.medians(results.fit, LEVEL).round(places_for(max(results.scores.horizons))),
    )
    doubts = chain(
        conventional.doubts_of_ratios(results.cohort, found.ratios),
        conventional.doubts_of_medians(results.cohort, found.medians),
    )
    about = {"end": results.words.moment(found.horizon), "weighs": found.weighs, "why_not": WHY_NOT}
    about["doubts"] = {finding.key for finding in doubts}
    tables = (
        Table("hazard_ratios", found.ratio_columns(), about),
        Table("median_times", found.median_columns(), about),
    )
    return Section("conventional", tables, [found.brief()], about=about)


@dataclass(frozen=True)
class Conventional:
    """`ratios` are by cause, contrast and analysis, and `medians` by arm."""

    results: Results
    ratios: pd.DataFrame
    medians: pd.DataFrame

    @property
    def horizon(self) -> float:
        return max(self.results.scores.horizons)

    @property
    def weighs(self) -> bool:
        return conventional.weighs_medians(self.results.cohort)

    def ratio(self, cause: str, arm: int, analysis: str) -> pd.Series:
        table = under(self.ratios, cause)
        return table[table.index.get_level_values("analysis") == analysis].iloc[arm - 1]

    def event(self, cause: str) -> str:
        return self.results.words.any_event if cause == ANY else self.results.words.cause(cause)

    def ratio_columns(self) -> list[Column]:
        words, names, rows = self.results.words, [], []
        for cause, arm in product(self.ratios.index.unique("cause"), range(1, len(words.arms))):
            versus = f", {words.arms[arm]} against {words.arms[0]}" * (len(words.arms) > 2)
            names += [capital(self.event(cause)) + versus] * len(ANALYSES)
            rows += [self.ratio(cause, arm, analysis) for analysis in ANALYSES]
        found, analyses = pd.DataFrame(rows), ANALYSES * (len(rows) // len(ANALYSES))
        events = columns.text("Event", names)
        return [
            columns.restyled(events, lambda cell, row: cell._replace(small=analyses[row])),
            replace(columns.text("Analysis", map(capital, analyses)), format=None),
            columns.ratios("Hazard ratio", found),
            *(columns.p_values(title, found[key]) for key, title in TESTS.items()),
        ]

    def median_columns(self) -> list[Column]:
        def digits(row: pd.Series) -> tuple[str, str]:
            ends = row[list(ENDS)]
            return self._time(row["estimate"]), " to ".join(map(self._time, ends)) if ends.count() else ""

        words = self.results.words
        name = "Median" + (f" ({words.time_unit})" if words.time_unit else "")
        table = [columns.text("Arm", map(capital, words.arms)), columns.estimates(name, self.medians, digits)]
        if words.years(self.horizon):
            table.append(columns.numbers("In years", self.medians["estimate"] / YEAR, 1))
        return table

    def brief(self) -> Term:
        """Of the leading outcome's event, and adjusted where that differs."""
        results, words, lead = self.results, self.results.words, self.results.lead
        cause = self.ratios.index[0][0] if lead.estimand.cause is None else words.causes[lead.estimand.cause]
        rows = {each.arm: self.ratio(cause, each.arm, "adjusted") for each in results.leads}
        ratios = []
        for arm, row in rows.items():
            estimate, interval = ratio_digits(row)
            test = f"; log-rank {p_equals(row['log_rank_p_value'])}" * (not np.isnan(row["log_rank_p_value"]))
            ratio = f"{estimate} (95% interval {interval}{test})" if interval else "not estimable"
            ratios.append(ratio + f" with {words.arms[arm]}" * bool(lead.versus))
        kind = "adjusted " + "cause-specific " * (cause != self.ratios.index[0][0])
        answer = f"The {kind}hazard ratio for {self.event(cause)} is {listed(ratios)}."
        given = "in those given" if results.weighted else "with"
        medians = listed([f"{self._median(arm)} {given} {words.arms[arm]}" for arm in (*rows, 0)])
        sentences = [_proportional(rows[lead.arm]["proportional_p_value"])]
        if results.family(lead) > 1:
            sentences.append("Unlike the main result, it is not corrected for the number of tests.")
        if results.undone(lead):
            sentences.append("Like the main result, it may be confounded.")
        if lead.estimand.separable:
            sentences.append("It is that of the whole treatment.")
        sentences.append(f"Median {words.free(in_time=True)} is {medians}.")
        if results.weighted:
            sentences.append(
                f"The medians are unadjusted and for {results.everyone}, so their gap is not the "
                "treatment’s effect."
            )
        detail = " ".join([*sentences, WHY_NOT]).strip()
        return Term("And the hazard ratio and medians?", detail, answer, "conventional")

    def _time(self, value: float) -> str:
        return NOT_REACHED if np.isnan(value) else figure(value, places_for(self.horizon))

    def _median(self, arm: int) -> str:
        words, value = self.results.words, self.medians["estimate"].iloc[arm]
        if np.isnan(value):
            return NOT_REACHED + f" by {words.moment(self.horizon)}" * self.weighs
        if words.years(self.horizon) and value >= YEAR:
            return f"{figure(value / YEAR, 1)} years"
        return f"{self._time(value)} {words.time_unit or 'time units'}"


def _proportional(p_value: float) -> str:
    if np.isnan(p_value):
        return ""
    test = f"test of proportional hazards, {p_equals(p_value)}"
    if p_value < 1 - LEVEL:
        return f"The ratio changes over time ({test}), so read the curves."
    return f"It does not clearly change over time ({test})."
