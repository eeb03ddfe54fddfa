"""Multiple imputation by chained equations, and the nuisances of each completed cohort.

Within each arm, a covariate is regressed on the others, each cause's indicator and the Nelson-Aalen hazards.
Each regression has a Bayesian bootstrap's weights, so that the imputations differ as much as the
regressions are uncertain. An imputed value is always another patient's real one: the donor's.
"""

import logging
from dataclasses import replace

import numpy as np
from jaxtyping import Float, Int
from sklearn.linear_model import LogisticRegression, Ridge

from cutorch.core.grid import Grid
from cutorch.data import Cohort
from cutorch.data.covariates.category import Stratum
from cutorch.data.folds import split
from cutorch.designs.incomplete.holes import incomplete_in
from cutorch.fitting.first_stage import Nuisances
from cutorch.fitting.further import Further
from cutorch.fitting.plans import NuisancePlan
from cutorch.fitting.representation import represent
from cutorch.stats.arrays import own_arm, standardised
from cutorch.stats.regression import least_squares, with_intercept
from cutorch.stats.risk_sets import RiskSets

IMPUTATIONS, FOLDS, STEPS = 5, 3, 160  # The mean over the imputations makes up for few folds and steps.
SWEEPS = 3
PREDICTORS, ROWS_EACH = 30, 10  # Of the other covariates' columns, at most; and the rows that each needs.
FEW_VALUES = 6  # A number with no more is imputed as a category.
CURVED = 100  # Known rows of an arm, for each cause.

ByCause = Float[np.ndarray, "row cause"]
Donors = dict[str, Int[np.ndarray, " row"]]
"""For each incomplete covariate, the row whose value each row has: itself, where that is known."""


def with_imputations(further: Further, cohort: Cohort, grid: Grid, plan: NuisancePlan) -> Further:
    """The propensity's inverse, in the row's own arm, is the mean of the completed cohorts' inverses."""
    if plan.sampled and plan.sampled.steps is None:
        plan = replace(plan, hazards=replace(plan.sampled, steps=STEPS))
    crossfit, fits = replace(plan.crossfit, folds=min(plan.crossfit.folds, FOLDS), repeats=1), []
    for number in range(IMPUTATIONS):
        logging.getLogger("cutorch").info("Imputation %d of %d", number + 1, IMPUTATIONS)
        own = replace(plan, crossfit=crossfit, stage=plan.stage.then(f"imputation{number}"))
        whole = completed(cohort, donors(cohort, np.random.default_rng(own.stage.seed)))
        fold = split(whole, crossfit.folds, 1, own.stage.then("folds").seed)
        fits.append(Nuisances.on(whole, grid, fold, *represent(whole, own.stage), own))
    chances = np.array([each.clip(each.raw_propensity) for each in fits])
    inverse = 1 / np.array([own_arm(each, cohort.arm) for each in chances])
    chance = np.einsum("mr,mra->ra", inverse / inverse.sum(0), chances)
    return replace(further, propensity=chance, imputed=tuple(fits))


def completed(cohort: Cohort, found: Donors) -> Cohort:
    """The cohort with the donors' values, and with no indicator of what was missing."""
    covariates = cohort.covariates.copy(deep=False)
    for name, rows in found.items():
        covariates[name] = covariates[name].array[rows]
    kinds = (
        replace(each, missing=0.0) if each.name in found else each for each in cohort.encoding.covariates
    )
    encoding = replace(cohort.encoding, covariates=tuple(kinds))
    coding, x = replace(cohort.coding, incomplete=""), encoding.encode(encoding.clean(covariates))
    return replace(cohort, covariates=covariates, encoding=encoding, x=x, coding=coding)


def donors(cohort: Cohort, random: np.random.Generator) -> Donors:
    """One imputation.

    The first sweep reads no column that it has not yet filled. Columns that are missing together are then
    drawn rightly at once, however slowly a chain between them would mix.
    """
    holes, x, (events, hazards) = incomplete_in(cohort), cohort.x.copy(), _outcomes(cohort)
    encoding, found = cohort.encoding, {name: np.arange(len(cohort)) for name in holes}
    unit = np.arange(len(cohort)) if cohort.cluster is None else cohort.cluster
    # A stratum is read through its means, as a cluster is.
    plain = [not isinstance(encoding.covariates[source], Stratum) for source in encoding.sources]
    ready, on_risk = (np.array(encoding.kinds) != "missing") & plain, np.abs(x.T @ (events - hazards)).max(1)
    ready[np.concatenate([*holes.values()])] = False
    ranked = {name: np.argsort(-on_risk - np.abs(x.T @ x[:, own]).max(1)) for name, own in holes.items()}
    fullest = sorted(holes, key=lambda name: -cohort.covariates[name].count())
    for name in fullest * (SWEEPS if len(holes) > 1 else 1):
        column, own = cohort.covariates[name], holes[name]
        missing, weight = column.isna().to_numpy(), cohort.weight * random.exponential(size=len(x))[unit]
        discrete = column.dtype == "category" or column.nunique() <= FEW_VALUES
        values, draw = (column.factorize()[0], _alike) if discrete else (x[:, own[0]], _nearest)
        ready[own] = False
        others = x[:, ranked[name][ready[ranked[name]]][:PREDICTORS]]
        fixed = standardised(np.column_stack([cohort.entry, *_site_means(cohort, x[:, own], ~missing)]))
        for arm in np.unique(cohort.arm[missing]):
            known, wanted = (np.flatnonzero((cohort.arm == arm) & side) for side in (~missing, missing))
            chosen = others[:, : len(known) // ROWS_EACH]
            design = np.column_stack([fixed, chosen, *_outcome_terms(events, hazards, chosen, known)])
            drawn = draw(values[known], design[known], weight[known], design[wanted], random)
            found[name][wanted] = known[drawn]
        x[:, own], ready[own] = cohort.x[:, own][found[name]], True
    return found


def _outcomes(cohort: Cohort) -> tuple[ByCause, ByCause]:
    """Each cause's indicator, and its Nelson-Aalen hazard over the row's time at risk; then any count's."""
    sets = RiskSets(cohort.time, cohort.entry, origin=cohort.coding.landmark)
    events = cohort.cause[:, None] == 1 + np.arange(len(cohort.coding.causes))
    residuals = np.transpose([sets.residuals(event, np.ones(len(cohort))) for event in events.T])
    if not cohort.recurrences:
        return 1.0 * events, events - residuals
    counts, expected = cohort.recurrences.counts(len(cohort)), cohort.expected_recurrences()
    return np.column_stack([events, counts]), np.column_stack([events - residuals, expected])


def _outcome_terms(events: ByCause, hazards: ByCause, x: np.ndarray, known: np.ndarray) -> list[ByCause]:
    """White and Royston's terms; and, with rows enough, those that a strong confounder needs too.

    Each further year of follow-up says less, and says more of a patient whose risk is otherwise high.
    """
    scaled = hazards / hazards.mean(0).clip(1e-12)
    if len(known) < CURVED * events.shape[1]:
        return [events, scaled]
    slopes = least_squares(with_intercept(x[known]), (events - hazards)[known], ridge=1.0)
    risk, log = x @ slopes[1:] / events.mean(0).clip(1e-12), np.log(scaled + 0.2)
    return [events, scaled, log, events * scaled, events * log, risk * scaled, risk * log]


def _site_means(cohort: Cohort, values: np.ndarray, known: np.ndarray) -> list[np.ndarray]:
    """For each kind of site: its share of each arm, and the mean of the values in its other rows."""
    means = []
    for site in cohort.sites:
        size, count = np.bincount(site)[site], np.bincount(site, known)[site] - known
        means += [np.bincount(site, cohort.arm == arm)[site] / size for arm in range(1, cohort.arms)]
        means += [(np.bincount(site, each)[site] - each) / (count + 1) for each in values.T * known]
    return means


def _nearest(
    values: np.ndarray,
    design: np.ndarray,
    weight: np.ndarray,
    wanted: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray:
    """The donors whose number is nearest to the prediction plus some known row's residual."""
    model = Ridge().fit(design, values, weight)
    residual = values - model.predict(design)
    drawn = model.predict(wanted) + random.choice(residual, len(wanted), p=weight / weight.sum())
    order = np.argsort(values)
    return order[np.searchsorted((values[order][1:] + values[order][:-1]) / 2, drawn)]


def _alike(
    classes: np.ndarray,
    design: np.ndarray,
    weight: np.ndarray,
    wanted: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray:
    """Donors of a class that is drawn from a multinomial regression."""
    _, donor = np.unique(classes, return_index=True)
    if len(donor) == 1:
        return donor.repeat(len(wanted))
    chance = LogisticRegression(solver="newton-cg").fit(design, classes, weight).predict_proba(wanted)
    return donor[(chance.cumsum(1)[:, :-1] < random.random((len(wanted), 1))).sum(1)]
