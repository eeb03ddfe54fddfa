"""Are the arms comparable? Positivity, effective sample sizes, and covariate balance."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Bool

from cutorch.checks.positivity import find_support
from cutorch.checks.regions.groups import leanings, marked_groups
from cutorch.checks.words import arm_in_words
from cutorch.core.findings import Finding
from cutorch.core.limits import FEWEST_PATIENTS
from cutorch.data.support import Gap
from cutorch.fitting.scores import Scores
from cutorch.inference.populations import POOR_OVERLAP, Population, arm_names, least_chances
from cutorch.stats.clusters import effective_size

CELLS = 2**22
GAPS_SHOWN = 2
MOST = 0.75
SCARCE = 2  # Times the least chance: an arm with a greater share of a group does not lack it.
WORTH_WORDS = 0.01  # Of the cohort: fewer rows out of reach are not described.


def out_of_reach(scores: Scores) -> Bool[np.ndarray, "row arm"]:
    """Whether each row's chance of each arm is too low for the arm to stand for it."""
    return scores.raw_propensity < least_chances(scores.cohort)


def arms(everyone: Population) -> pd.DataFrame:
    """Each arm's size before and after weighting, and the share of the cohort with too low a propensity."""
    cohort, weight = everyone.scores.cohort, everyone.arm_weight
    inside = [cohort.arm == arm for arm in range(cohort.arms)]
    table = pd.DataFrame(
        {
            "arm": arm_names(cohort.coding.arms),
            "rows": [int(rows.sum()) for rows in inside],
            "effective_rows": [effective_size(weight[rows]) for rows in inside],
            "least_chance": least_chances(cohort),
            "out_of_reach": cohort.weight @ out_of_reach(everyone.scores) / cohort.weight.sum(),
        }
    )
    if cohort.cluster is not None:
        table["effective_clusters"] = [
            effective_size(np.bincount(cohort.cluster[rows], weight[rows])) for rows in inside
        ]
    return table


def balance(everyone: Population, overlap: Population) -> pd.DataFrame:
    """Treated less control mean of each encoded feature, in standard deviations of the unweighted arms.

    Among several arms it is the widest gap between an arm and the reference. A feature that marks fewer
    than five patients is left out, since its name and its gap would tell of them.
    """
    cohort = everyone.scores.cohort
    factors = np.ones(len(cohort)), everyone.balance, overlap.balance
    features = cohort.x.shape[1]
    means, squares = np.zeros((len(factors), cohort.arms, features)), np.zeros((cohort.arms, features))
    totals = np.array([np.bincount(cohort.arm, cohort.weight * factor) for factor in factors])
    chunk = max(1, CELLS // max(features, totals.size))
    ends, away = np.array([cohort.x.min(0), cohort.x.max(0)])[:, None], np.zeros((2, features))
    for start in range(0, len(cohort), chunk):
        rows = slice(start, start + chunk)
        x = cohort.x[rows].astype(np.float64)
        inside = cohort.weight[rows] * (cohort.arm[rows] == np.arange(cohort.arms)[:, None])
        weights = np.array([inside * factor[rows] for factor in factors]) / totals[..., None]
        away += (x != ends).sum(1)
        means += weights @ x
        squares += weights[0] @ x**2
    # The features are standardised, so the floor only spares one that is constant within every arm.
    spread = np.sqrt(np.maximum((squares - means[0] ** 2).mean(0), 1e-4))
    gaps = (means[:, 1:] - means[:, :1]) / spread
    before, after, in_overlap = np.take_along_axis(gaps, np.abs(gaps).argmax(1, keepdims=True), 1)[:, 0]
    names = list(cohort.encoding.features)
    table = pd.DataFrame({"feature": names, "before": before, "after": after, "overlap": in_overlap})
    return table[~np.isin(away.min(0), range(1, FEWEST_PATIENTS))].reset_index(drop=True)


def findings(scores: Scores, arms: pd.DataFrame) -> Iterator[Finding]:
    """Poor overlap moves the report to the overlap population. A small gap does not, but is named."""
    # Outside data come with the support of the training data.
    cohort, own = scores.cohort, None if scores.fold is None else scores.support
    gaps = (own or find_support(cohort)).gaps
    columns = tuple(dict.fromkeys(name for gap in gaps for name in gap.names))
    who = "".join(f"{gap.sentence} " for gap in gaps[:GAPS_SHOWN])
    who += f"Such gaps number {len(gaps):,} in all. " * (len(gaps) > GAPS_SHOWN)
    if is_poor(scores):
        shares = " and ".join(
            f"{arm['out_of_reach']:.0%} of the rows have less than a {100 * arm['least_chance']:.2g}% chance "
            f"of being in {arm_in_words(cohort, position)}"
            for position, arm in enumerate(arms.to_dict("records"))
            if arm["out_of_reach"] >= min(WORTH_WORDS, arms["out_of_reach"].max())
        )
        who += "".join(_who_is_out_of_reach(scores, arm, gaps) for arm in range(cohort.arms))
        source = "" if cohort.propensity is None else "by the propensity that was given, "
        yield Finding(
            "overlap",
            f"Poor overlap: {source}{shares}. {who}Effects for such rows are extrapolated, and "
            "intervals that include them are widened for that. Keep to patients who could have had any of "
            "the treatments, or read the overlap population, with which the report and the command lead (in "
            'Python: average_effects(target="overlap")).',
            columns,
        )
    elif gaps:
        yield Finding(
            "unsupported",
            f"Some kinds of patient are missing from an arm. {who}The data say nothing of their "
            "effects, which every average over everyone includes by extrapolation. Keep to patients who "
            "could have had any of the treatments; supported(X) marks them.",
            columns,
        )


def is_poor(scores: Scores) -> bool:
    return bool(np.average(out_of_reach(scores).any(1), weights=scores.cohort.weight) > POOR_OVERLAP)


def _who_is_out_of_reach(scores: Scores, arm: int, gaps: Sequence[Gap]) -> str:
    """A sentence on the rows with too low a chance of an arm, unless one gap holds most of them."""
    cohort, thin, name = scores.cohort, out_of_reach(scores)[:, arm], arm_in_words(scores.cohort, arm)
    # Several small gaps are parts of one sparse region, which is better described whole.
    shares = (gap.covers(cohort.covariates)[thin].mean() for gap in gaps if gap.arm == arm)
    if thin.mean() < WORTH_WORDS or any(share > MOST for share in shares):
        return ""
    for group in marked_groups(cohort, thin):
        # A group describes these rows only if they are mostly in it, and the arm is really scarce there.
        held = np.count_nonzero(cohort.arm[group.inside] == arm)
        if held <= SCARCE * least_chances(cohort)[arm] * group.rows and 2 * group.flagged > thin.sum():
            count = f"fewer than {FEWEST_PATIENTS}" if 0 < held < FEWEST_PATIENTS else held or "none"
            return f"Of {group.words}, {name} has {count}. "
    marks = leanings(cohort, thin)
    return marks and f"The rows that are unlikely to be in {name} tend to have {marks}. "
