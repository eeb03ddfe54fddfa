"""What leads a validation: whether the trained model's effects and risks hold in this cohort."""

import numpy as np
import pandas as pd

from cutorch.inference.heterogeneity.calibration import mean_excess, measures
from cutorch.inference.heterogeneity.ranking import Ranking
from cutorch.inference.validation import observed_to_expected
from cutorch.report.document import Section, Term, Terms
from cutorch.report.numerals import bracketed, figure, two_places
from cutorch.report.results import LEVEL, Results, row_at
from cutorch.report.sections.checks import RISK_MEASURES, measure
from cutorch.stats.sampling import intervals, quantile

COMPATIBLE, MISCALIBRATED = "They are compatible with this cohort.", "No: they are miscalibrated here."


def section(results: Results) -> Section:
    return Section("validation", [Terms([_effects(results), *_counts(results), _risks(results)], "findings")])


def _misses_one(row: pd.Series) -> bool:
    return bool(row["lower"] > 1 or row["upper"] < 1)


def _effects(results: Results) -> Term:
    lead, words = results.lead, results.words
    ranking = Ranking(results.population, results.targets.index(lead))
    found, excess = intervals(measures(ranking), LEVEL), intervals(mean_excess(ranking), LEVEL).iloc[0]
    slope, concordance = row_at(found, "slope"), row_at(found, "concordance")
    faults = []
    if excess["lower"] * excess["upper"] > 0:
        faults.append(f"are too {'low' if excess['estimate'] > 0 else 'high'}")
    if _misses_one(slope):
        faults.append(f"differ too {'much' if slope['upper'] < 1 else 'little'} between patients")
    answer = COMPATIBLE if slope["lower"] > 0 else "This cohort cannot tell."
    if faults:
        answer = f"No: they {' and '.join(faults)}."
    detail = (
        f"For {words.subject(lead)}, the mean effect less the predicted one is {words.effect(lead, excess)}. "
    )
    if np.isnan(slope["estimate"]):
        detail += "The model predicts one effect for all."
    else:
        detail += f"The calibration slope is {bracketed(*two_places(slope))}, where 1 is best."
    if not np.isnan(concordance["estimate"]):
        detail += f" The concordance for benefit is {bracketed(*two_places(concordance))}."
    return Term("Are the predicted effects the right size?", detail, answer, "heterogeneity")


def _counts(results: Results) -> list[Term]:
    """Of the leading outcome if it is a count, and else of the first that is."""
    outcomes, words = (results.lead.outcome, *results.scores.outcomes), results.words
    if (count := next((each for each in outcomes if each.estimand.recurrent), None)) is None:
        return []
    ratio = intervals(observed_to_expected(results.scores, count).table(), LEVEL).iloc[0]
    detail = (
        f"For {words.the_outcome(count)} under {words.arms[0]}, observed over expected is "
        f"{bracketed(*two_places(ratio))}."
    )
    answer = MISCALIBRATED if _misses_one(ratio) else COMPATIBLE
    return [Term("Are the predicted counts the right size?", detail, answer, "recurrences")]


def _risks(results: Results) -> Term:
    """Of the leading outcome's cause, or of each; with the fifth furthest off, if beyond chance."""
    lead, words, found = results.lead, results.words, results.summary.diagnostics
    causes = [
        label for cause, label in enumerate(words.causes) if cause == lead.estimand.cause
    ] or words.causes
    risks, fifths = (
        table[table["cause"].isin(causes) & (table["horizon"] == lead.horizon)]
        for table in (found.concordance, found.calibration)
    )
    sentences, off = [], False
    for position, cause in enumerate(risks["cause"]):
        area, ratio, slope = (measure(risks, name).iloc[position] for name in RISK_MEASURES)
        off |= _misses_one(ratio) or _misses_one(slope)
        sentences.append(
            f"For {words.cause(cause)} by {words.moment(lead.horizon)}, observed over expected is "
            f"{bracketed(*two_places(ratio))}, the calibration slope {bracketed(*two_places(slope))}, "
            f"and the concordance {bracketed(*two_places(area))}."
        )
    gaps = (
        (fifths["observed"] - fifths["predicted"]).abs() / fifths["std_error"].where(fifths["std_error"] > 0)
    ).fillna(0)
    if gaps.max() > quantile((1 + LEVEL) / 2, np.inf):
        worst = fifths.iloc[gaps.argmax()]
        sentences.append(
            f"Furthest off is a fifth whose risk of {words.cause(worst['cause'])} is predicted at "
            f"{figure(100 * worst['predicted'], 1)}% and observed at {figure(100 * worst['observed'], 1)}%."
        )
    answer = MISCALIBRATED if off else COMPATIBLE
    return Term("Are the predicted risks the right size?", " ".join(sentences), answer, "checks")
