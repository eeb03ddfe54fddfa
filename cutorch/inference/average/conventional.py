"""What a reviewer expects beside the main result: Cox's hazard ratios, log-rank tests and median times.

They are R's, so each interval holds for itself, even with several arms. It is normal unless clusters are few.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import special

from cutorch.core.findings import Finding
from cutorch.core.wording import listed
from cutorch.data import Cohort
from cutorch.data.design import Need
from cutorch.fitting.fit import Fit
from cutorch.inference.average.spells import spells
from cutorch.inference.few_events import FEW_EVENTS
from cutorch.inference.followers import Followers
from cutorch.inference.populations import POOR_OVERLAP, Population, arm_names
from cutorch.inference.queries import HAZARD_RATIOS, MEDIANS
from cutorch.stats.arrays import standardised
from cutorch.stats.cox import Cox, Followed, comparable_arms
from cutorch.stats.medians import median
from cutorch.stats.pooling import between, rubin_dof
from cutorch.stats.sampling import Sampling, quantile

ANY = "(any)"
"""In place of a cause: the first event of any."""
COLUMNS = ["estimate", "lower", "upper", "p_value", "log_rank_p_value"]
CONDITIONAL = "conditional"
EVENTS_EACH, MOST_TERMS = 5, 100  # For each term of a conditional model; and its terms.
FEW_CLUSTERS = 20  # In an arm. With fewer, a plain sandwich is clearly too narrow.


def cox_ratios(fit: Fit, population: Population, level: float, composite: bool = False) -> pd.DataFrame:
    """The hazard ratios, in `COLUMNS`, with `proportional_p_value` for all arms at once, and `events`.

    That is the count in the scarcer of the two arms. With `composite`, several causes are led by `ANY`.
    The adjusted ratio rests on weights alone, so it is NaN for a population that an arm cannot stand for.
    """
    cohort, horizon = population.scores.cohort, max(population.scores.horizons)
    cohort.design.require(*HAZARD_RATIOS)
    names, causes = arm_names(cohort.coding.arms), dict(enumerate(cohort.coding.causes, 1))
    # Stabilised, so that a propensity that is the same for everyone changes nothing.
    shares = np.average(population.scores.propensity, 0, cohort.weight)
    completed = (
        zip(fit.completed, population.imputed, strict=True) if population.imputed else [(fit, population)]
    )
    analyses = {
        "unadjusted": [spells(fit, cohort.weight, weighted=False)],
        "adjusted": [spells(each, own.arm_weight * shares[cohort.arm], True) for each, own in completed],
    }
    if (covariates := _trial_covariates(cohort, horizon)) is not None:
        analyses[CONDITIONAL] = analyses["unadjusted"]
    mass, found = population.mass.clip(0), dict[tuple[str, str, str], np.ndarray]()
    for code, label in ({0: ANY} | causes if composite and len(causes) > 1 else causes).items():
        fits = {}
        for name, tables in analyses.items():
            events = (
                (rows, (cause == code if code else rows.event) & (rows.time <= horizon))
                for rows, cause in tables
            )
            x = covariates if name == CONDITIONAL else None
            models = np.array([_cox(replace(rows, event=event), cohort.arms, x) for rows, event in events])
            fits[name] = _ratios(models, cox_dof(cohort), level)
        if mass @ population.extrapolated.any(1) > POOR_OVERLAP * mass.sum():
            fits["adjusted"][:, :-1] = np.nan
        for arm in range(1, cohort.arms):
            found |= {(label, f"{names[arm]}_vs_{names[0]}", name): each[arm] for name, each in fits.items()}
    index = pd.MultiIndex.from_tuples(found, names=["cause", "contrast", "analysis"])
    return pd.DataFrame(list(found.values()), index, [*COLUMNS, "proportional_p_value", "events"])


def _trial_covariates(cohort: Cohort, horizon: float) -> np.ndarray | None:
    """In a trial with events enough, an orthogonal basis of the covariates, as lines and levels."""
    plain = cohort.design.meets(Need.BASELINE_CENSORING, Need.AS_ASSIGNED) and not len(cohort.raw.columns)
    most = min(np.count_nonzero(cohort.cause[cohort.time <= horizon]) / EVENTS_EACH, MOST_TERMS)
    if not plain or cohort.propensity is None or np.ptp(cohort.propensity, axis=0).any():
        return None
    table = cohort.covariates.drop(
        columns=[] if cohort.strata is None else cohort.strata.name, errors="ignore"
    )
    if table.empty or not 0 < cohort.x.shape[1] <= most:
        return None
    x = np.hstack([pd.get_dummies(table).astype(float).fillna(0), table.isna()], dtype=float)
    basis, size, _ = np.linalg.svd(standardised(x), full_matrices=False)
    return basis[:, size > 1e-6 * len(x) ** 0.5] * len(x) ** 0.5


def _cox(rows: Followed, arms: int, covariates: np.ndarray | None = None) -> list[np.ndarray]:
    """For each arm, from one model of all: the log ratio, its error, two tests' p-values, and the events."""
    log, error, log_rank, proportional = np.full((4, arms), np.nan)
    kept = np.flatnonzero(comparable_arms(rows, arms)).tolist()
    if others := kept[1:]:
        own = rows.of_arms(kept)
        model = Cox(own, len(kept), None if covariates is None else covariates[own.row])
        log[others], covariance = model.fit()
        error[others] = np.sqrt(np.diag(covariance).clip(0))
        proportional[others] = model.proportionality_test() if covariates is None else np.nan
    for arm in range(1, arms) if covariates is None else ():
        if kept == [0, arm]:
            log_rank[arm] = model.score_test()
        elif (pair := rows.of_arms([0, arm])).event.any():
            log_rank[arm] = Cox(pair, 2).score_test()
    error[error < 1e-6] = np.nan  # As when each arm is one cluster.
    events = np.bincount(rows.arm, rows.event, arms)
    return [log, error, log_rank, proportional, np.minimum(events, events[0])]


def _ratios(models: Float[np.ndarray, "imputation 5 arm"], dof: float, level: float) -> np.ndarray:
    """A line for each arm. Imputations are pooled by Rubin's rules, the log-rank tests as normal deviates."""
    logs, errors, log_ranks, proportional, events = models.swapaxes(0, 1)
    deviates = special.ndtri(log_ranks.clip(1e-300) / 2) * np.where(logs * logs.mean(0) < 0, -1, 1)
    log, error, deviate, freedom = logs.mean(0), errors[0], deviates.mean(0), dof
    if len(models) > 1:
        error = np.sqrt(np.mean(errors**2, 0) + np.diag(between(logs)))
        deviate /= np.sqrt(1 + np.diag(between(deviates)))
        freedom = rubin_dof(logs, error**2, dof)
    shrunk = np.sqrt(1 + 1 / dof)
    margin = quantile((1 + level) / 2, freedom) * shrunk * error
    with np.errstate(over="ignore"):
        ratios = np.exp([log, log - margin, log + margin])
    tests = 2 * special.stdtr(freedom, -np.abs([log / error, deviate]) / shrunk)
    return np.transpose([*ratios, *tests, np.median(proportional, 0), events[0]])


def cox_dof(cohort: Cohort) -> float:
    """The degrees of freedom of Student's t if an arm has few clusters, and else infinity."""
    dof = Sampling(cohort.weight, cohort.cluster, cohort.arm).dof
    return max(dof, 1.0) if dof + 1.5 < FEW_CLUSTERS else np.inf


def half_width(level: float, dof: float) -> float:
    """An interval's half width in plain sandwich errors, which G clusters shrink by √((G − 1) / G)."""
    return float(quantile((1 + level) / 2, dof) * np.sqrt(1 + 1 / dof))


def weighs_medians(cohort: Cohort) -> bool:
    """Whether a median must be weighted for who remains, since the baseline does not explain censoring."""
    return not cohort.design.meets(Need.BASELINE_CENSORING, Need.AS_ASSIGNED)


def medians(fit: Fit, level: float) -> pd.DataFrame:
    """Each arm's median time to the first event of any cause, with no adjustment for who got the arm.

    Where the design makes censoring informative, the curves are weighted for it and end at the last horizon.
    """
    cohort = fit.scores.cohort
    cohort.design.require(*MEDIANS)
    rows, found = replace(spells(fit, cohort.weight, weighs_medians(cohort))[0], stratum=None), []
    for arm in range(cohort.arms):
        own = median(rows.of_arms([arm]), half_width(level, cox_dof(cohort)))
        found.append([np.nan] * 3 if own[0] >= Followers.of(cohort, arm).false_end() else own)
    return pd.DataFrame(found, pd.Index(arm_names(cohort.coding.arms), name="arm"), COLUMNS[:3])


def doubts_of_ratios(cohort: Cohort, table: pd.DataFrame) -> Iterator[Finding]:
    """Why any ratio of `cox_ratios` is missing or rough."""

    def named(rows: pd.Series) -> str:
        pairs = dict.fromkeys(each[:2] for each in table.index[rows])
        return "; ".join(f"cause {cause!r}, {contrast}" for cause, contrast in pairs)

    missing = table["estimate"].isna()
    if (lacking := missing & (table.index.get_level_values("analysis") == "unadjusted")).any():
        yield Finding(
            "no_ratio",
            f"There is no hazard ratio for {named(lacking)}: an arm has no event by the last horizon while "
            "the other is at risk, so the ratio is 0, infinite or unknown, and is given as NaN. Read the "
            "log-rank test, or the differences of average_effects.",
        )
    if (missing & (table.index.get_level_values("analysis") == "adjusted")).sum() > lacking.sum():
        yield Finding(
            "no_adjusted_ratio",
            f"There is no adjusted hazard ratio: over {POOR_OVERLAP:.0%} of this population are of a kind "
            "that an arm all but lacks, so no weights can make the arm stand for it. Use target='overlap'.",
        )
    if (thin := ~missing & (table["events"] < FEW_EVENTS)).any():
        yield Finding(
            "few_events",
            f"An arm has fewer than {FEW_EVENTS} events for {named(thin)}, so that hazard ratio's interval "
            "and p-values are rough.",
        )


def doubts_of_medians(cohort: Cohort, table: pd.DataFrame) -> Iterator[Finding]:
    """Why a median of `medians` is missing, though its curve fell to a half."""
    missing = np.flatnonzero(table["estimate"].isna()).tolist()
    if lost := [arm for arm in missing if Followers.of(cohort, arm).false_end() < np.inf]:
        yield Finding(
            "few_at_risk",
            f"The curve of {listed(table.index[lost])} falls to 0 before all have entered, so its median "
            "means nothing, and is given as NaN. Choose a later landmark.",
        )
