"""The propensity given the site: the fitted one, with a fixed effect for each site.

A site's share of each arm is then exactly its mean propensity, so nothing that a site's patients have in
common is left to confound, whether or not a fold has seen that site.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from sklearn.linear_model import LogisticRegression

from cutorch.core.grid import Grid
from cutorch.data import Cohort
from cutorch.data.covariates.category import Stratum
from cutorch.fitting.further import Chances, Further
from cutorch.fitting.plans import NuisancePlan

FREE = 10.0  # The prior deviation of a site's log odds, which is next to no shrinkage.
CASE_MIX, ROWS_EACH = 20, 50  # Columns whose slopes are fitted again, at most; and the rows that each needs.
EXPECTED = 5  # Rows of an arm. A site that would have fewer may lack it by chance.
TINY = 1e-4


def within_sites(further: Further, cohort: Cohort, grid: Grid, plan: NuisancePlan) -> Further:
    rows, plain = np.flatnonzero(cohort.compared), further.propensity.astype(float).clip(TINY)
    places = np.arange(len(rows))
    sites = (sparse.csr_array((np.full(len(rows), FREE), (places, site[rows]))) for site in cohort.sites)
    odds = FREE * np.log(plain[rows, 1:] / plain[rows, :1])
    slopes = np.column_stack([odds, cohort.x[np.ix_(rows, _case_mix(cohort))]])
    design = sparse.hstack([sparse.csr_array(slopes), *sites], "csr")
    model = LogisticRegression(solver="newton-cg", tol=1e-3 / len(rows), max_iter=200)
    model.fit(design, cohort.arm[rows], cohort.weight[rows])
    chance = plain * _possible(cohort)
    chance[rows] = model.predict_proba(design)
    return replace(further, propensity=chance / chance.sum(1, keepdims=True))


def _shares(cohort: Cohort, site: np.ndarray) -> Chances:
    """Each arm's share of the row's site."""
    counts = np.transpose([np.bincount(site, cohort.arm == arm) for arm in range(cohort.arms)])
    return (counts / counts.sum(1, keepdims=True))[site]


def _case_mix(cohort: Cohort) -> np.ndarray:
    """The columns that go most with a site's habits. With no site, the propensity took those for theirs."""
    habit = np.hstack([_shares(cohort, site) for site in cohort.sites])
    strength = np.abs((habit - habit.mean(0)).T.astype(np.float32) @ cohort.x).max(0)
    covariates = cohort.encoding.covariates
    own = np.flatnonzero([not isinstance(covariates[source], Stratum) for source in cohort.encoding.sources])
    return own[np.argsort(-strength[own])][: min(CASE_MIX, cohort.compared.sum() // ROWS_EACH)]


def _possible(cohort: Cohort) -> np.ndarray:
    """Whether each arm was open to each row. It was not where a large site gave it to nobody."""
    overall = np.bincount(cohort.arm) / len(cohort)
    small = (np.bincount(site)[site, None] * overall < EXPECTED for site in cohort.sites)
    return np.all(
        [few | (_shares(cohort, site) > 0) for few, site in zip(small, cohort.sites, strict=True)], 0
    )
