"""Can these data answer the question? Tables that say so, and a warning with a way out for each problem."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from cutorch.fitting.evidence import Evidence
from cutorch.inference import hazard_checks, overlap
from cutorch.inference.markers import marked_groups
from cutorch.inference.populations import Population
from cutorch.inference.sampling import quantile

TOLERATED_SHARE = 0.05
FALSE_ALARMS = 0.001
"""The chance that noise alone raises a warning that looks through many features or groups."""


@dataclass(frozen=True)
class Diagnostics:
    """Checks of a fit, all out of fold.

    Attributes:
        arms: Each arm's `rows`, and `effective_rows` after weighting (`effective_clusters` too, if there
            are clusters). `out_of_reach` is the share of the cohort whose chance of that arm is below
            `least_chance`.
        follow_up: For each horizon and arm, the rows `at_risk`, and the chance of remaining uncensored:
            its mean (`uncensored`) and 5th centile (`uncensored_low`). `lost` is the share censored
            earlier whose chance was under 5%.
        floored: How many rows each floor touched.
        balance: Each feature's standardised difference between the arms: `before` weighting, `after` it,
            and in the `overlap` population.
        calibration: Each cause's `predicted` and `observed` incidence, by fifths of predicted risk.
        concordance: Each cause's area under the ROC curve at each horizon; 0.5 is chance.
        warnings: Every warning of the run, by key; one line for each message.
        serious: The keys of the serious ones that were not accepted.
        accepted: The keys of those that were.
    """

    arms: pd.DataFrame
    follow_up: pd.DataFrame
    floored: dict[str, int]
    balance: pd.DataFrame
    calibration: pd.DataFrame
    concordance: pd.DataFrame
    warnings: dict[str, str]
    serious: list[str] = field(default_factory=list)
    accepted: list[str] = field(default_factory=list)


def diagnose(evidence: Evidence) -> Diagnostics:
    everyone = Population.of(evidence, "all")
    found = Diagnostics(
        overlap.arms(everyone),
        hazard_checks.follow_up(evidence),
        {floor: int(rows) for floor, rows in evidence.floored.items()},
        overlap.balance(everyone, Population.of(evidence, "overlap")),
        *hazard_checks.calibration_and_concordance(evidence, everyone.sampling),
        warnings={},
    )
    messages = {kind: check(found, evidence) for kind, check in CHECKS.items()}
    return replace(found, warnings={kind: message for kind, message in messages.items() if message})


def _overlap(found: Diagnostics, evidence: Evidence) -> str | None:
    if found.arms["out_of_reach"].sum() <= TOLERATED_SHARE:
        return None
    shares = " and ".join(
        f"{arm['out_of_reach']:.0%} of the rows have less than a {100 * arm['least_chance']:.2g}% chance of "
        f"being in the {arm['arm']} arm"
        for arm in found.arms.to_dict("records")
        if arm["out_of_reach"] >= 0.01
    )
    groups = "".join(f"{each} " for each in overlap.lopsided_groups(evidence.cohort))
    source = "" if evidence.cohort.propensity is None else "by the propensity that was given, "
    return (
        f"Poor overlap: {source}{shares}. {groups}Effects for such rows are "
        "extrapolated, and intervals that include them can be too narrow. Keep to patients who could have "
        'had either treatment, or read the overlap population: average_effects(target="overlap").'
    )


def _clipping(found: Diagnostics, evidence: Evidence) -> str | None:
    clipped, rows = found.floored.get("propensity", 0), len(evidence.cohort)
    if clipped <= TOLERATED_SHARE * rows or found.arms["out_of_reach"].sum() > TOLERATED_SHARE:
        return None
    return (
        f"Clipped propensities: in {clipped:,} of {rows:,} rows, which leaves part of the "
        "confounding to the hazards alone. Lower propensity_clip in Numerics."
    )


def _effective_size(found: Diagnostics, evidence: Evidence) -> str | None:
    arms = found.arms
    thin = arms[(arms["effective_rows"] < 0.25 * arms["rows"]) & (arms["effective_rows"] < 100)]
    if thin.empty:
        return None
    arm = thin.nsmallest(1, "effective_rows").iloc[0]
    return (
        f"Uneven weights: the {arm['rows']:,} rows of the {arm['arm']} arm count as "
        f"{arm['effective_rows']:.0f}. Averages over everyone are unsteady. Look for extreme sample weights, "
        'or read the overlap population: average_effects(target="overlap").'
    )


def _clusters(found: Diagnostics, evidence: Evidence) -> str | None:
    if evidence.cohort.cluster is None or found.arms["effective_clusters"].min() >= 8:
        return None
    arm = found.arms.nsmallest(1, "effective_clusters").iloc[0]
    return (
        f"Few clusters: allowing for their sizes, the {arm['arm']} arm lies in about "
        f"{arm['effective_clusters']:.0f}. Standard errors from so few are rough. If the question is about "
        "these centres only, and each has both arms, give the centre as a covariate and not as clusters."
    )


def _censoring(found: Diagnostics, evidence: Evidence) -> str | None:
    worst = found.follow_up.nsmallest(1, "uncensored").iloc[0]
    floored, rows = found.floored.get("censoring", 0), len(evidence.cohort)
    if floored <= TOLERATED_SHARE * rows and worst["uncensored"] >= 0.1:
        return None
    touched = f", and the floor on that chance touched {floored:,} of {rows:,} rows" if floored else ""
    return (
        f"Heavy censoring: in the {worst['arm']} arm the chance of being followed to {worst['horizon']:g} "
        f"averages {worst['uncensored']:.0%}{touched}. Effects that late lean on the hazards' extrapolation. "
        "Choose an earlier horizon."
    )


def _follow_up(found: Diagnostics, evidence: Evidence) -> str | None:
    failing = found.follow_up[found.follow_up["lost"] > TOLERATED_SHARE]
    if failing.empty:
        return None
    first = failing.sort_values(["horizon", "lost"], ascending=[True, False]).iloc[0]
    groups = marked_groups(evidence.cohort, hazard_checks.lost(evidence, first["horizon"]), either_way=False)
    named = "".join(f"Of {group.words}, that is true of {group.flagged:,}. " for group in groups)
    return (
        f"Some kinds of patient are not followed to {first['horizon']:g}: {first['lost']:.0%} of the "
        f"{first['arm']} arm were censored earlier, and rows like them had less than a "
        f"{hazard_checks.LEAST_CHANCE:.0%} chance of being followed that far. {named}Their outcomes are "
        "extrapolated, so effects at that horizon and later can be biased, in any population, with intervals "
        "that do not show it. Choose an earlier horizon, or keep to patients who could be followed that long."
    )


def _survival(found: Diagnostics, evidence: Evidence) -> str | None:
    floored, rows = found.floored.get("survival", 0), len(evidence.cohort)
    if floored <= TOLERATED_SHARE * rows:
        return None
    return (
        f"Few survivors: in {floored:,} of {rows:,} rows the chance of being event-free fell "
        "below its floor. Separable effects divide by that chance, so they may be biased. Choose an "
        "earlier horizon."
    )


def _balance(found: Diagnostics, evidence: Evidence) -> str | None:
    if found.balance.empty:
        return None
    noise = np.sqrt((1 / found.arms.get("effective_clusters", found.arms["effective_rows"])).sum())
    limit = max(0.1, noise * float(quantile(1 - FALSE_ALARMS / 2 / len(found.balance), np.inf)))
    gaps = found.balance.set_index("feature")["after"].abs().nlargest(3)
    if gaps.iloc[0] <= limit:
        return None
    named = ", ".join(f"{feature!r} ({gap:.2f})" for feature, gap in gaps[gaps > limit].items())
    way_out = (
        "Keep to patients who could have had either treatment, or give another classifier as propensity."
        if evidence.cohort.propensity is None
        else "The propensity that was given may be wrong: check it, or let it be learned."
    )
    return (
        f"Imbalance: after weighting, the arms still differ in {named}, in standard deviations. The "
        f"adjustment for these rests on the hazards alone. {way_out}"
    )


def _calibration(found: Diagnostics, evidence: Evidence) -> str | None:
    table = found.calibration
    size = table["effective_size"].to_numpy()
    # A group with hardly any events shows less spread than its predicted risk implies.
    error = np.maximum(
        table["std_error"], np.sqrt((table["predicted"] * (1 - table["predicted"])).abs() / size)
    )
    noise = error * quantile(1 - FALSE_ALARMS / 2 / len(table), size - 1)
    gap = (table["observed"] - table["predicted"]).abs()
    off = gap[gap > np.maximum(noise, 0.1)]
    if off.empty:
        return None
    worst = table.loc[off.idxmax()]
    return (
        f"Miscalibrated hazards: where they predict an incidence of {worst['predicted']:.0%} for "
        f"cause {worst['cause']!r} by {worst['horizon']:g}, it is {np.clip(worst['observed'], 0, 1):.0%}. "
        "Averages stay right if the propensity and censoring are, but individual effects suffer. Try "
        "another model as hazards."
    )


CHECKS = {
    "overlap": _overlap,
    "clipping": _clipping,
    "effective_size": _effective_size,
    "balance": _balance,
    "censoring": _censoring,
    "follow_up": _follow_up,
    "survival": _survival,
    "clusters": _clusters,
    "calibration": _calibration,
}
