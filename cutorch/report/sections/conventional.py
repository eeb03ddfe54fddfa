"""What a reviewer expects beside the main result: hazard ratios, log-rank tests and median times."""

from itertools import chain, product

import numpy as np
import pandas as pd

from cutorch.inference.average import conventional
from cutorch.report import columns
from cutorch.report.document import ENDS, Column, Section, Table, Term
from cutorch.report.labels import capital, listed
from cutorch.report.numerals import bracketed, figure, p_equals, places_for, ratio_digits
from cutorch.report.results import LEVEL, Results, under
from cutorch.report.wording import YEAR, Wording

NOT_REACHED = "not reached"
ANALYSES = {"adjusted": "Adjusted", "conditional": "Conditional on covariates", "unadjusted": "Unadjusted"}
TESTS = {"p_value": "p", "log_rank_p_value": "Log-rank p", "proportional_p_value": "Proportional hazards p"}


def section(results: Results) -> Section:
    words, cohort, horizon = results.words, results.cohort, max(results.scores.horizons)
    ratios = conventional.cox_ratios(results.fit, results.population, LEVEL, composite=True)
    # Rounded as printed, since a median is one patient's time.
    medians = conventional.medians(results.fit, LEVEL).round(places_for(horizon))
    doubts = chain(
        conventional.doubts_of_ratios(cohort, ratios), conventional.doubts_of_medians(cohort, medians)
    )
    about = {"end": words.moment(horizon), "weighs": conventional.weighs_medians(cohort)}
    about["conditional"] = conventional.CONDITIONAL in ratios.index.unique("analysis")
    about["doubts"] = {finding.key for finding in doubts}
    tables = (
        Table("hazard_ratios", _ratio_columns(words, ratios), about),
        Table("median_times", _median_columns(words, medians, horizon), about),
    )
    return Section(
        "conventional", tables, [_brief(results, ratios, medians["estimate"], horizon)], about=about
    )


def _ratio(ratios: pd.DataFrame, cause: str, arm: int, analysis: str) -> pd.Series:
    table = under(ratios, cause)
    return table[table.index.get_level_values("analysis") == analysis].iloc[arm - 1]


def _event(words: Wording, cause: str) -> str:
    return words.any_event if cause == conventional.ANY else words.cause(cause)


def _ratio_columns(words: Wording, ratios: pd.DataFrame) -> list[Column]:
    analyses = [each for each in ANALYSES if each in ratios.index.unique("analysis")]
    rows = list(product(ratios.index.unique("cause"), range(1, len(words.arms)), analyses))
    found = pd.DataFrame([_ratio(ratios, *row) for row in rows])
    names = (
        capital(_event(words, cause)) + f", {words.arms[arm]} against {words.arms[0]}" * (len(words.arms) > 2)
        for cause, arm, _ in rows
    )
    return [
        columns.text("Event", names),
        columns.text("Analysis", (ANALYSES[analysis] for *_, analysis in rows)),
        columns.ratios("Hazard ratio", found),
        *(columns.p_values(title, found[key]) for key, title in TESTS.items()),
    ]


def _median_columns(words: Wording, medians: pd.DataFrame, horizon: float) -> list[Column]:
    def digits(row: pd.Series) -> tuple[str, str]:
        estimate, *ends = (
            NOT_REACHED if np.isnan(each) else figure(each, places_for(horizon)) for each in row
        )
        return estimate, " to ".join(ends) * bool(row[list(ENDS)].count())

    name = "Median" + (f" ({words.time_unit})" if words.time_unit else "")
    table = [columns.text("Arm", map(capital, words.arms)), columns.estimates(name, medians, digits)]
    return table + [columns.numbers("In years", medians["estimate"] / YEAR, 1)] * bool(words.years(horizon))


def _brief(results: Results, ratios: pd.DataFrame, medians: pd.Series, horizon: float) -> Term:
    """Of the leading outcome's event."""
    words, lead, composite = results.words, results.lead, ratios.index[0][0]
    own = None if lead.estimand.recurrent else lead.estimand.cause
    cause = composite if own is None else words.causes[own]
    rows = {each.arm: _ratio(ratios, cause, each.arm, "adjusted") for each in results.leads}

    def ratio(arm: int) -> str:
        estimate, interval = ratio_digits(rows[arm])
        return f"{estimate} (95% interval {interval})" if interval else "not estimable"

    def median(arm: int) -> str:
        if np.isnan(value := medians.iloc[arm]):
            return NOT_REACHED + f" by {words.moment(horizon)}" * conventional.weighs_medians(results.cohort)
        if words.years(horizon) and value >= YEAR:
            return f"{figure(value / YEAR, 1)} years"
        return f"{figure(value, places_for(horizon))} {words.time_unit or 'time units'}"

    answer = (
        f"The adjusted {'cause-specific ' * (cause != composite)}hazard ratio for {_event(words, cause)} is "
        f"{listed([f'{ratio(arm)} with {words.arms[arm]}' for arm in rows])}."
    )
    changes = rows[lead.arm]["proportional_p_value"]
    detail = (
        f"The ratio changes over time ({p_equals(changes)}), so read the curves. "
        if changes < 1 - LEVEL
        else ""
    )
    if conventional.CONDITIONAL in ratios.index.unique("analysis"):
        conditional = bracketed(*ratio_digits(_ratio(ratios, cause, lead.arm, conventional.CONDITIONAL)))
        detail += f"That is marginal; conditional on the covariates it is {conditional}{results.whose}. "
    detail += (
        "The ratio is that of the whole treatment, is not corrected for other tests, and shares any bias of "
        f"the main result. Median {words.free(in_time=True)} is "
        f"{listed([f'{median(arm)} in those given {words.arms[arm]}' for arm in (*rows, 0)])}."
    )
    if results.weighted:
        detail += (
            f" They are unadjusted and for {results.everyone}, so their gap is not the treatment’s effect."
        )
    return Term("And the hazard ratio and medians?", detail, answer, "conventional")
