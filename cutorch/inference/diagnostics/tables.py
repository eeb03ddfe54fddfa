"""Can these data answer the question? Tables that say so, and a warning with a way out for each problem."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from cutorch.checks import fit
from cutorch.checks.chance import FALSE_ALARMS
from cutorch.checks.fit.floors import TOLERATED_SHARE
from cutorch.checks.propensity import MATTERS, contradiction
from cutorch.checks.regions.groups import marked_groups
from cutorch.checks.sample import baseline_arms
from cutorch.core.findings import Finding, Findings
from cutorch.fitting.scores import Scores
from cutorch.inference.diagnostics import calibration as hazard_checks
from cutorch.inference.diagnostics import overlap
from cutorch.inference.populations import Population
from cutorch.stats.sampling import quantile

# It is serious if rows with next to no chance of being followed miss this share of an arm's time.
NO_CHANCE, MISSED = 0.01, 0.2


@dataclass(frozen=True)
class Diagnostics:
    """Checks of a fit, all out of fold.

    Attributes:
        arms: Each arm's `rows`, and `effective_rows` after weighting (`effective_clusters` too, if there
            are clusters). `out_of_reach` is the share of the cohort whose chance of that arm is below
            `least_chance`.
        follow_up: For each horizon and arm, the rows `at_risk`, and the chance of remaining uncensored:
            its mean (`uncensored`) and 5th centile (`uncensored_low`). `lost` is the share censored
            earlier whose chance was under 5%. Under delayed entry the chance is that of having entered too,
            and `at_risk_ratio` is the rows at risk up to then over those predicted: it should be near 1.
        floored: How many rows each floor touched.
        balance: Each feature's standardised difference between the arms: `before` weighting, `after` it,
            and in the `overlap` population. Among several arms, the widest from the reference.
        calibration: Each cause's `predicted` and `observed` incidence, by fifths of predicted risk.
        concordance: Each cause's area under the ROC curve at each horizon; 0.5 is chance. Beside it are the
            ratio `observed_to_expected` and the calibration `slope`, which should both be 1, each with the
            `_lower` and `_upper` end of its 95% interval; and the `brier` score.
        warnings: Every finding of the run, by key; one line for each message.
        serious: The keys of the serious ones that were not accepted.
        accepted: The keys of those that were.
        findings: The same as data, each with its `key`, `serious`, `columns`, `fix` and `message`, and
            nothing `private`. Empty in a checkpoint of format 1 or 2.
        weights: With a history or later starts, for each arm or strategy over `time`: the `rows` that have
            kept to it and whose outcome is known, their `effective_rows`, and the `mean_weight`, which should
            be 1.
        history_balance: For each changing `feature`, the standardised difference between those who start or
            leave (the `process`) and those who go on as they were: `before` weighting, and `after`.
        starts: With later starts, the `share` of the treated strategy that starts at each `time`.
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
    findings: tuple[Finding, ...] = ()
    weights: pd.DataFrame | None = None
    history_balance: pd.DataFrame | None = None
    starts: pd.DataFrame | None = None

    def listing(self, run: Findings) -> "Diagnostics":
        """The same tables, with these as the warnings."""
        return replace(
            self, warnings=run.warnings, serious=run.serious, accepted=run.accepted, findings=tuple(run.found)
        )


def diagnose(scores: Scores) -> Diagnostics:
    everyone = Population.of(scores, "all")
    found = Diagnostics(
        overlap.arms(everyone),
        hazard_checks.follow_up(scores),
        {floor: int(rows) for floor, rows in scores.floored.items()},
        overlap.balance(everyone, Population.of(scores, "overlap")),
        *hazard_checks.calibration_and_concordance(scores, everyone.sampling),
        warnings={},
    )
    findings = [*overlap.findings(scores, found.arms), *_censoring(found, scores), *_follow_up(found, scores)]
    findings += _calibration(found, scores)
    if baseline_arms(scores.cohort).any():
        findings += [*_weights(found, scores), *_balance(found, scores), *_clusters(found.arms)]
    averaged = (*scores.imputed, scores)[0]  # The models on which the averages rest.
    findings += [*scores.findings, *(finding for check in fit.CHECKS for finding in check(averaged))]
    return replace(found, **scores.tables).listing(Findings(found=findings))


def _weights(found: Diagnostics, scores: Scores) -> Iterator[Finding]:
    """What is wrong with the inverse propensities. A known one was held against the arms before the fit."""
    cohort, arms, clipped = scores.cohort, found.arms, found.floored.get("propensity", 0)
    gap = contradiction(cohort, scores.raw_propensity, in_parts=False) if cohort.propensity is None else None
    if gap is not None and gap.factor > MATTERS:
        yield Finding(
            "propensity",
            f"The fitted propensity contradicts the arms' sizes: {gap.words}. Effects can be biased, and "
            "their intervals are too narrow or too wide. Give a classifier whose probabilities are "
            "calibrated, with no class_weight or resampling, or leave propensity out.",
        )
    if clipped > TOLERATED_SHARE * len(cohort) and not overlap.is_poor(scores):
        yield Finding(
            "clipping",
            f"Clipped propensities: in {clipped:,} of {len(cohort):,} rows, which leaves part of the "
            "confounding to the hazards alone. Lower propensity_clip in Numerics.",
        )
    if len(thin := arms[arms["effective_rows"] < np.minimum(0.25 * arms["rows"], 100)]):
        arm = thin.nsmallest(1, "effective_rows").iloc[0]
        yield Finding(
            "effective_size",
            f"Uneven weights: the {arm['rows']:,} rows of the {arm['arm']} arm count as "
            f"{arm['effective_rows']:.0f}. Averages over everyone are unsteady. Read the overlap population: "
            'average_effects(target="overlap"). If you gave sample weights, look for extreme ones too.',
        )


def _clusters(arms: pd.DataFrame) -> Iterator[Finding]:
    if "effective_clusters" in arms and arms["effective_clusters"].min() < 8:
        arm = arms.nsmallest(1, "effective_clusters").iloc[0]
        yield Finding(
            "clusters",
            f"Few clusters: allowing for their sizes, the {arm['arm']} arm lies in about "
            f"{arm['effective_clusters']:.0f}. Standard errors from so few are rough. If the question is "
            "about these centres only, and each has both arms, give the centre as strata and not as "
            "clusters.",
        )


def _censoring(found: Diagnostics, scores: Scores) -> Iterator[Finding]:
    worst = found.follow_up.nsmallest(1, "uncensored").iloc[0]
    floored, rows = found.floored.get("censoring", 0), len(scores.cohort)
    if floored <= TOLERATED_SHARE * rows and worst["uncensored"] >= 0.1:
        return
    touched = f", and the floor on that chance touched {floored:,} of {rows:,} rows" if floored else ""
    yield Finding(
        "censoring",
        f"Thin follow-up: in the {worst['arm']} arm the chance of being observed at {worst['horizon']:g} "
        f"averages {worst['uncensored']:.0%}{touched}. Effects lean on the hazards' extrapolation where few "
        "are observed. Choose an earlier horizon or, if rows enter late, a later landmark.",
    )


def _follow_up(found: Diagnostics, scores: Scores) -> Iterator[Finding]:
    """Rows that were censored with nobody like them left. That is serious if they miss much of the time."""
    cohort, horizon = scores.cohort, scores.horizons[-1]
    lost, arms = hazard_checks.lost(scores, horizon), baseline_arms(cohort)
    hopeless = lost & (scores.uncensored[:, -1] < NO_CHANCE)
    missed = hopeless * (horizon - cohort.time) / (horizon - cohort.coding.landmark)
    share, unseen = (
        (np.bincount(arms, cohort.weight * part) / np.bincount(arms, cohort.weight)).max()
        for part in (lost, missed)
    )
    if share <= TOLERATED_SHARE:
        return
    # A horizon that a whole arm does not reach has had its own finding, before the fit.
    serious = bool(unseen > MISSED and found.follow_up["at_risk"].all())
    groups = marked_groups(cohort, lost)
    named = "".join(f"Of {group.words}, that is true of {group.flagged:,}. " for group in groups)
    yield Finding(
        "follow_up" if serious else "thin_follow_up",
        f"Some kinds of patient are not followed to {horizon:g}: {share:.0%} of an arm were censored "
        f"earlier, and rows like them had less than a {hazard_checks.LEAST_CHANCE:.0%} chance of being "
        f"followed that far. {named}Their later outcomes are taken from other patients"
        f"{', which can bias every effect' * serious}. Choose an earlier horizon, or keep to "
        "patients who could be followed that long.",
        tuple(name for group in groups for name in group.columns),
    )


def _balance(found: Diagnostics, scores: Scores) -> Iterator[Finding]:
    if found.balance.empty:
        return
    sizes = found.arms.get("effective_clusters", found.arms["effective_rows"]).to_numpy()
    noise, tests = np.sqrt(1 / sizes[0] + 1 / sizes[1:].min()), len(found.balance) * (len(sizes) - 1)
    limit = max(0.1, noise * float(quantile(1 - FALSE_ALARMS / 2 / tests, np.inf)))
    gaps = found.balance.set_index("feature")["after"].abs().nlargest(3)
    if gaps.iloc[0] <= limit:
        return
    named = ", ".join(f"{feature!r} ({gap:.2f})" for feature, gap in gaps[gaps > limit].items())
    encoding = scores.cohort.encoding
    sources = [encoding.sources[encoding.features.index(feature)] for feature in gaps[gaps > limit].index]
    way_out = (
        "Keep to patients who could have had either treatment, or give another classifier as propensity."
        if scores.cohort.propensity is None
        else "The propensity that was given may be wrong: check it, or let it be learned."
    )
    yield Finding(
        "balance",
        f"Imbalance: after weighting, the arms still differ in {named}, in standard deviations. The "
        f"adjustment for these rests on the hazards alone. {way_out}",
        tuple(dict.fromkeys(encoding.names[source] for source in sources)),
    )


def _calibration(found: Diagnostics, scores: Scores) -> Iterator[Finding]:
    table = found.calibration
    size, predicted = table["effective_size"].to_numpy(), table["predicted"]
    # A group with hardly any events shows less spread than its predicted risk implies.
    error = np.maximum(table["std_error"], np.sqrt((predicted * (1 - predicted)).abs() / size))
    noise = error * quantile(1 - FALSE_ALARMS / 2 / len(table), size - 1)
    gap = (table["observed"] - predicted).abs()
    off = gap[gap > np.maximum(noise, 0.1)]
    if off.empty:
        return
    worst = table.loc[off.idxmax()]
    way_out = (
        "These are the trained model's hazards, on which this cohort's averages do not depend."
        if scores.fold is None
        else "Averages stay right if the propensity and censoring are, but individual effects suffer. Try "
        "another model as hazards."
    )
    yield Finding(
        "calibration",
        f"Miscalibrated hazards: where they predict an incidence of {worst['predicted']:.0%} for "
        f"cause {worst['cause']!r} by {worst['horizon']:g}, it is {np.clip(worst['observed'], 0, 1):.0%}. "
        f"{way_out}",
    )
