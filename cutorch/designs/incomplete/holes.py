"""Which covariates have missing values, whether those can be imputed, and whether that matters."""

import math
from collections.abc import Iterator

import numpy as np

from cutorch.checks.chance import FEWEST
from cutorch.checks.cohort import QUESTION
from cutorch.checks.omitted_variable import BEYOND_CHANCE, FEATURES
from cutorch.checks.sample import Sample, arm_masks
from cutorch.checks.words import standard_errors
from cutorch.core.findings import Finding
from cutorch.core.wording import listed, quoted
from cutorch.data import Cohort
from cutorch.data.covariates.category import Stratum
from cutorch.data.design import Design, Need
from cutorch.stats.clusters import design_effects
from cutorch.stats.regression import least_squares, with_intercept
from cutorch.stats.significance import chi_square_as_normal, critical

IMPUTE, UNMEASURED = "impute", "unmeasured"
ANSWERS = {IMPUTE: "imputed", UNMEASURED: "taken as never measured"}
MATTERS = 0.5  # Standard errors between the two readings. Less costs under 3 points of coverage.
SUSPECTS = 30  # The incomplete columns that are looked into, at most.
FALSE_QUESTIONS = 0.003  # The chance that some column goes with the arm by chance alone.


def incomplete_in(cohort: Cohort) -> dict[str, np.ndarray]:
    """The covariates that a model reads and some row lacks, each with the positions of its values in x."""
    encoding = cohort.encoding
    sources, values = np.array(encoding.sources), np.array(encoding.kinds) != "missing"
    return {
        each.name: np.flatnonzero((sources == source) & values)
        for source, each in enumerate(encoding.covariates)
        if each.features and not isinstance(each, Stratum) and cohort.covariates[each.name].hasnans
    }


def obstacle(cohort: Cohort, design: Design) -> str | None:
    """Why this cohort's values cannot be imputed; None if they can."""
    instead = (
        "Impute them yourself, and fit each completed table; or, if they were never measured, say "
        "incomplete='unmeasured'."
    )
    if len(cohort.raw.columns):
        return (
            f"Missing values cannot be imputed beside {listed(cohort.raw.columns)}: an imputation must allow "
            f"for every confounder, and cannot read an encoder's input or your own model's. {instead}"
        )
    for name in incomplete_in(cohort):
        if np.bincount(cohort.arm, cohort.covariates[name].notna()).min() < FEWEST:
            return (
                f"Column {name!r} is known in fewer than {FEWEST} rows of an arm, too few to impute it from. "
                "Exclude it."
            )
    return design.refusal("imputation", [Need.OWN_ARM], instead)


def question(sample: Sample) -> Iterator[Finding]:
    """The question for the analyst, if the answer moves the effects. With known chances it does not."""
    cohort = sample.cohort
    if cohort.coding.incomplete or cohort.propensity is not None or not (holes := incomplete_in(cohort)):
        return
    arms = np.transpose(arm_masks(cohort.arm[sample.rows])) * 1.0
    causes = range(1, len(cohort.coding.causes) + 1)
    outcomes = np.transpose([sample.residuals(sample.cause == cause) for cause in causes])
    if cohort.recurrences:
        excess = cohort.recurrences.counts(len(cohort)) - cohort.expected_recurrences()
        outcomes = np.column_stack([outcomes, excess[sample.rows]])
    missing, x = cohort.covariates[list(holes)].iloc[sample.rows].isna(), cohort.x[sample.rows]
    on_arm, on_risk = (np.abs(x.T @ (each - each.mean(0))).max(1) for each in (arms, outcomes))
    suspicion = missing.mean() * [(on_arm * on_risk)[own].max() for own in holes.values()]
    gaps = {}
    for name in suspicion.nlargest(SUSPECTS).index:
        own = holes[name]
        # A column that is missing in the same rows cannot stand in for this one.
        absent = missing[missing[name]].mean() > 1 / 2
        hidden = np.concatenate([own, *(holes[other] for other in absent.index[absent])])
        others = np.setdiff1d(np.arange(x.shape[1]), hidden)
        known = np.flatnonzero(~missing[name])
        if len(known) >= FEWEST:
            bias = _bias(sample, known, x[known][:, own], x[known][:, others], arms, outcomes, len(holes))
            gaps[name] = missing[name].mean() * bias * math.sqrt(len(cohort) / len(known))
    if not gaps or (gap := np.abs(sum(gaps.values())).max()) <= MATTERS:
        return
    names = sorted((name for name in gaps if gaps[name].any()), key=lambda name: -np.abs(gaps[name]).max())
    shares = [f"{quoted(name)} is missing in {missing[name].mean():.0%} of the rows" for name in names[:3]]
    yield Finding(
        QUESTION,
        f"A confounder is incomplete: {'; '.join(shares)}. Did whoever chose the treatment know the values "
        "that this table lacks? If so, say incomplete='impute'. If they were never measured, say "
        "incomplete='unmeasured' (command line: data.incomplete=impute, data.incomplete=unmeasured). The "
        f"data cannot tell, and the two answers differ by about {standard_errors(gap)}.",
        tuple(names),
        ask={"incomplete": UNMEASURED},
    )


def _bias(
    sample: Sample,
    known: np.ndarray,
    own: np.ndarray,
    others: np.ndarray,
    arms: np.ndarray,
    outcomes: np.ndarray,
    tests: int,
) -> np.ndarray:
    """What leaving out a column would do to the rows that have it, in their standard errors: [arm, cause].

    It is 0 unless the column goes with both the arm and the outcome beyond chance, given the `others`.
    """
    if own.shape[1] == 1:
        own = np.column_stack([own, own**2])
    arms, outcomes, centred = arms[known], outcomes[known], others - others.mean(0)
    strength = np.abs(centred.T @ np.column_stack([own[:, 0] / 2, arms])).max(1)
    design = with_intercept(others[:, np.argsort(-strength)[: min(FEATURES, len(known) // 10)]])

    def unexplained(values: np.ndarray, design: np.ndarray) -> np.ndarray:
        return values - design @ least_squares(design, values)

    a, m = unexplained(arms, design), unexplained(outcomes, np.column_stack([design, arms]))
    basis, sizes, _ = np.linalg.svd(unexplained(own, design), full_matrices=False)
    basis = basis[:, sizes > 1e-3 * math.sqrt(len(known))]
    if not basis.size:
        return np.zeros((a.shape[1], m.shape[1]))
    cluster = None if sample.cluster is None else sample.cluster[known]

    def inflation(scores: np.ndarray) -> float:
        return float(design_effects(scores, cluster).mean())

    def link(values: np.ndarray) -> float:
        scores = basis * values[:, None]
        spread = max(values.var(), 1e-12) * inflation(scores[:, 0])
        return chi_square_as_normal(np.square(scores.sum(0)).sum() / spread, basis.shape[1])

    # Those who had an arm differ in the column, so the outcome is held against what varies within the arms.
    within = unexplained(basis, a)
    slopes = least_squares(within, m)
    limit = max(critical(2 * FALSE_QUESTIONS / tests / a.shape[1]), BEYOND_CHANCE)
    linked = np.outer([link(each) > limit for each in a.T], [link(each) > BEYOND_CHANCE for each in m.T])
    errors = np.sqrt([[np.square(arm * own).sum() * inflation(arm * own) for own in m.T] for arm in a.T])
    return linked * (a.T @ basis @ slopes) / errors.clip(1e-12)
