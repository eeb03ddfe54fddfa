"""Are the arms comparable? The propensity's reach, the weights it implies, and the balance they bring."""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from cutorch.data import Cohort
from cutorch.evidence import Evidence
from cutorch.inference.averages import ARMS
from cutorch.inference.covariates import cut_points, is_category, number
from cutorch.inference.populations import Population
from cutorch.inference.sampling import effective_size

CELLS = 2**22
SUSPECTS = 8


def least_chances(cohort: Cohort) -> Float[np.ndarray, " arm"]:
    """Below this chance a row is out of an arm's reach: 5%, or less for an arm that is rare for everyone."""
    treated = np.average(cohort.arm, weights=cohort.weight)
    return np.minimum(0.05, np.array([1 - treated, treated]) / 4)


def out_of_reach(evidence: Evidence) -> Bool[np.ndarray, "row arm"]:
    chance = np.stack([1 - evidence.raw_propensity, evidence.raw_propensity], axis=1)
    return chance < least_chances(evidence.cohort)


def arms(everyone: Population) -> pd.DataFrame:
    """Each arm's size before and after weighting, and the share of the cohort that it does not reach."""
    cohort, sampling = everyone.evidence.cohort, everyone.sampling
    weight = sampling.weight * everyone.balance
    inside = [cohort.arm == arm for arm in (0, 1)]
    table = pd.DataFrame(
        {
            "arm": ARMS,
            "rows": [int(rows.sum()) for rows in inside],
            "effective_rows": [effective_size(weight[rows]) for rows in inside],
            "least_chance": least_chances(cohort),
            "out_of_reach": sampling.weight @ out_of_reach(everyone.evidence) / sampling.weight.sum(),
        }
    )
    if cohort.cluster is not None:
        table["effective_clusters"] = [
            effective_size(np.bincount(cohort.cluster[rows], weight[rows])) for rows in inside
        ]
    return table


def balance(everyone: Population, overlap: Population) -> pd.DataFrame:
    """Treated less control mean of each encoded feature, in standard deviations of the unweighted arms."""
    cohort = everyone.evidence.cohort
    factors = np.ones(len(cohort)), everyone.balance, overlap.balance
    weights = np.stack([cohort.weight * factor * (cohort.arm == arm) for factor in factors for arm in (0, 1)])
    weights /= weights.sum(1, keepdims=True)
    features = cohort.x.shape[1]
    means, squares = np.zeros((len(weights), features)), np.zeros((2, features))
    chunk = max(1, CELLS // max(1, features))
    for start in range(0, len(cohort), chunk):
        rows = slice(start, start + chunk)
        x = cohort.x[rows].astype(np.float64)
        means += weights[:, rows] @ x
        squares += weights[:2, rows] @ x**2
    # The features are standardised, so the floor only spares one that is constant within both arms.
    spread = np.sqrt(np.maximum((squares - means[:2] ** 2).mean(0), 1e-4))
    before, after, in_overlap = (means[1::2] - means[::2]) / spread
    names = list(cohort.encoding.features)
    return pd.DataFrame({"feature": names, "before": before, "after": after, "overlap": in_overlap})


def lopsided_groups(cohort: Cohort, balance: pd.DataFrame) -> list[str]:
    """In sentences, the groups in which an arm is most plainly lacking: one each for a few covariates."""
    order = np.argsort(-balance["before"].abs().to_numpy(), kind="stable")
    suspects = list(dict.fromkeys(cohort.encoding.sources[feature] for feature in order))[:SUSPECTS]
    found = [_most_lopsided(cohort.covariates[cohort.encoding.names[each]], cohort.arm) for each in suspects]
    found.sort(reverse=True)
    return [words for strength, words in found[:2] if strength > max(found[0][0] / 3, 3)]


def _most_lopsided(column: pd.Series, arm: np.ndarray) -> tuple[float, str]:
    """The group with the best likelihood ratio against "the arms are as common here as anywhere"."""
    if is_category(column):
        codes, conditions = column.cat.codes.to_numpy(), [f"= {each}" for each in column.cat.categories]
        counts = _counts(codes, len(conditions), arm)
    else:
        cuts = cut_points(column, 20)
        codes = np.where(column.isna(), -1, np.searchsorted(cuts, column.to_numpy(np.float64)))
        conditions = [f"{side} {number(cut)}" for side in "≤>" for cut in cuts]
        counts = _counts(codes, len(cuts) + 1, arm)
        below = counts[1:].cumsum(0)
        counts = np.concatenate([counts[:1], below[:-1], below[-1] - below[:-1]])
    size, expected = counts.sum(1), counts.sum(1, keepdims=True) * np.bincount(arm) / len(arm)
    strength = (counts * np.log(np.maximum(counts, 1) / np.maximum(expected, 1e-9))).sum(1)
    best = int(strength.argmax())
    rare = int((counts[best] - expected[best]).argmin())
    condition = ["missing", *conditions][best]
    group = f"the {size[best]:,} rows with {column.name!r} {condition}"
    return float(strength[best]), f"Of {group}, the {ARMS[rare]} arm has {counts[best, rare] or 'none'}."


def _counts(codes: np.ndarray, groups: int, arm: np.ndarray) -> np.ndarray:
    """Rows by group and arm, with the missing ones (code −1) first."""
    return np.bincount(2 * (codes.astype(np.int64) + 1) + arm, minlength=2 * (groups + 1)).reshape(-1, 2)
