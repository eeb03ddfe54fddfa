"""Are the arms comparable? Positivity, effective sample sizes, and covariate balance."""

import numpy as np
import pandas as pd
from jaxtyping import Bool

from cutorch.checks.fit.markers import leanings
from cutorch.checks.positivity import find_support
from cutorch.checks.regions.groups import marked_groups
from cutorch.checks.words import arm_in_words
from cutorch.core.limits import FEWEST_PATIENTS
from cutorch.data.support import Support
from cutorch.fitting.scores import Scores
from cutorch.inference.populations import Population, arm_names, least_chances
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
    cohort, sampling = everyone.scores.cohort, everyone.sampling
    weight = sampling.weight * everyone.balance
    inside = [cohort.arm == arm for arm in range(cohort.arms)]
    table = pd.DataFrame(
        {
            "arm": arm_names(cohort.coding.arms),
            "rows": [int(rows.sum()) for rows in inside],
            "effective_rows": [effective_size(weight[rows]) for rows in inside],
            "least_chance": least_chances(cohort),
            "out_of_reach": sampling.weight @ out_of_reach(everyone.scores) / sampling.weight.sum(),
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


def support_of(scores: Scores) -> Support:
    """The support of this cohort itself, where outside data come with that of the training data."""
    if scores.support is None or scores.fold is None:
        return find_support(scores.cohort)
    return scores.support


def gap_sentences(support: Support) -> list[str]:
    """A sentence for each of the largest regions that an arm lacks."""
    more = len(support.gaps) - GAPS_SHOWN
    sentences = [gap.sentence for gap in support.gaps[:GAPS_SHOWN]]
    return sentences + [f"Such gaps number {len(support.gaps):,} in all."] * (more > 0)


def thin_sentences(scores: Scores, support: Support) -> list[str]:
    """Describe the rows with too low a propensity, unless one positivity violation holds most of them."""
    cohort, sentences = scores.cohort, []
    for arm, thin in enumerate(out_of_reach(scores).T):
        gaps = [gap.covers(cohort.covariates) for gap in support.gaps if gap.arm == arm]
        # Several small violations are parts of one sparse region, which is better described whole.
        if thin.mean() < WORTH_WORDS or any(gap[thin].mean() > MOST for gap in gaps):
            continue
        name = arm_in_words(cohort, arm)
        # A group describes these rows only if they are mostly in it, and the arm is really scarce there.
        scarce = SCARCE * least_chances(cohort)[arm]
        groups = [
            (group.words, held)
            for group in marked_groups(cohort, thin)
            if (held := np.count_nonzero(cohort.arm[group.inside] == arm)) <= scarce * group.rows
            and 2 * group.flagged > thin.sum()
        ]
        if groups:
            words, held = groups[0]
            count = f"fewer than {FEWEST_PATIENTS}" if 0 < held < FEWEST_PATIENTS else held or "none"
            sentences.append(f"Of {words}, {name} has {count}.")
        elif marks := leanings(cohort, thin):
            sentences.append(f"The rows that are unlikely to be in {name} tend to have {marks}.")
    return sentences
