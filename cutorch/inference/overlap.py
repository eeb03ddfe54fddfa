"""Are the arms comparable? The propensity's reach, the weights it implies, and the balance they bring."""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from cutorch.data import Cohort
from cutorch.fitting.evidence import Evidence
from cutorch.inference.averages import ARMS
from cutorch.inference.markers import marked_groups
from cutorch.inference.populations import Population
from cutorch.inference.sampling import effective_size

CELLS = 2**22


def least_chances(cohort: Cohort) -> Float[np.ndarray, " arm"]:
    """Below this chance a row is out of an arm's reach: 5%, or less for an arm that is rare for everyone."""
    treated = np.average(cohort.arm, weights=cohort.weight)
    return np.minimum(0.05, np.array([1 - treated, treated]) / 4)


def out_of_reach(evidence: Evidence) -> Bool[np.ndarray, "row arm"]:
    return evidence.raw_propensity < least_chances(evidence.cohort)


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


def lopsided_groups(cohort: Cohort) -> list[str]:
    """In sentences, the groups in which an arm is most plainly lacking."""
    sentences = []
    for group in marked_groups(cohort, cohort.arm == 1, either_way=True):
        rare = int(group.flagged < group.rows * cohort.arm.mean())
        count = group.flagged if rare else group.rows - group.flagged
        sentences.append(f"Of {group.words}, the {ARMS[rare]} arm has {count or 'none'}.")
    return sentences
