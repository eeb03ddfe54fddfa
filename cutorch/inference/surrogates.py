"""Cheap regressions of the fitted nuisances on the covariates, to see what each covariate does in them."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from jaxtyping import Bool, Float

from cutorch.data import Cohort

MOST_ROWS = 10_000
"""The nuisances are smooth functions with little noise, so a sample shows them well."""
MOST_FEATURES = 150
PRODUCTS_UP_TO = 12
"""With no more features than this, all their products are terms too."""
RIDGE = 1e-6
"""It only settles terms that repeat each other, as a category's do."""


@dataclass(frozen=True)
class Basis:
    """An intercept, then features, their squares and perhaps their products, on a sample of the rows.

    Attributes:
        involves: Whether a term is made of a covariate.
    """

    design: Float[np.ndarray, "row term"]
    involves: Bool[np.ndarray, "term covariate"]

    def ridge(self, weight: np.ndarray) -> Float[np.ndarray, " term"]:
        """The penalty on each term; the intercept has none."""
        return RIDGE * weight.sum() * (np.arange(self.design.shape[1]) > 0)

    @classmethod
    def of(
        cls, cohort: Cohort, rows: np.ndarray, responses: np.ndarray, named: tuple[int, ...] = ()
    ) -> "Basis":
        """The basis of these rows. Of very many features it keeps the `named`, and the most predictive."""
        sources, x = np.array(cohort.encoding.sources, int), cohort.x[rows]
        kept = np.arange(x.shape[1])
        if len(kept) > MOST_FEATURES:
            centred = (responses - responses.mean(0)) / np.maximum(responses.std(0), 1e-12)
            closeness = np.abs(x.T @ centred.astype(x.dtype)).max(1)
            kept = np.union1d(np.argsort(-closeness)[:MOST_FEATURES], np.flatnonzero(np.isin(sources, named)))
        x, sources = x[:, kept].astype(np.float64), sources[kept]
        graded = ((x > x.min(0, initial=np.inf)) & (x < x.max(0, initial=-np.inf))).any(0)
        pairs = [(each, each) for each in np.flatnonzero(graded).tolist()]
        if len(kept) <= PRODUCTS_UP_TO:
            pairs += [(i, j) for i, j in combinations(range(len(kept)), 2) if sources[i] != sources[j]]
        left, right = np.array(pairs, int).reshape(-1, 2).T
        made_of = sources[:, None] == np.arange(len(cohort.encoding.names))
        involves = np.vstack([np.zeros(made_of.shape[1], bool), made_of, made_of[left] | made_of[right]])
        return cls(np.column_stack([np.ones(len(rows)), x, x[:, left] * x[:, right]]), involves)
