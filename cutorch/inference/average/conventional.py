"""What a reviewer expects beside the main result: Cox's hazard ratios, log-rank tests and median times.

They are R's, so each interval holds for itself and is normal, even with several arms or with clusters.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from cutorch.core.findings import Finding
from cutorch.core.wording import listed
from cutorch.data import Cohort
from cutorch.fitting.designs import check_fixed_arms
from cutorch.inference.average.unadjusted import false_end
from cutorch.inference.few_events import FEW_EVENTS
from cutorch.inference.populations import Population, arm_names
from cutorch.stats.cox import Cox, Followed, comparable_arms
from cutorch.stats.medians import Median, median
from cutorch.stats.sampling import Sampling, check_level

ANY = "(any)"
"""In place of a cause: the first event of any."""
COLUMNS = ["estimate", "lower", "upper", "p_value", "log_rank_p_value"]
FEW_CLUSTERS = 20  # In an arm. With fewer, a plain sandwich is clearly too narrow.


def hazard_ratios(population: Population, level: float, composite: bool = False) -> pd.DataFrame:
    """`COLUMNS`, then `proportional_p_value`, which tests all of a model's arms at once, and `events`.

    That is the count in the scarcer of the two arms. With `composite`, several causes are led by `ANY`.
    """
    check_level(level)
    cohort, horizon = population.cross_fitted.cohort, max(population.cross_fitted.horizons)
    check_fixed_arms(cohort.coding, "A hazard ratio", "average_effects, with scale='ratio' for a risk ratio")
    names, cause = arm_names(cohort.coding.arms), np.where(cohort.time <= horizon, cohort.cause, 0)
    events = {ANY: cause > 0} if composite and len(cohort.coding.causes) > 1 else {}
    events |= {label: cause == code for code, label in enumerate(cohort.coding.causes, 1)}
    # Stabilised, so that a propensity that is the same for everyone changes nothing.
    shares = np.average(population.cross_fitted.propensity, 0, cohort.weight)
    weights = {"unadjusted": cohort.weight, "adjusted": population.arm_weight * shares[cohort.arm]}
    found: dict[tuple[str, str, str], np.ndarray] = {}
    for label, event in events.items():
        rows = _followed(cohort, event)
        fits = {
            name: _ratios(replace(rows, weight=each / each.mean()), cohort.arms, level)
            for name, each in weights.items()
        }
        for arm in range(1, cohort.arms):
            found |= {(label, f"{names[arm]}_vs_{names[0]}", name): each[arm] for name, each in fits.items()}
    index = pd.MultiIndex.from_tuples(found, names=["cause", "contrast", "analysis"])
    return pd.DataFrame(list(found.values()), index, [*COLUMNS, "proportional_p_value", "events"])


def _ratios(rows: Followed, arms: int, level: float) -> np.ndarray:
    """A line for each arm: its ratio from one model of all, and its log-rank test against the reference."""
    log, error, log_rank, proportional = np.full((4, arms), np.nan)
    kept = np.flatnonzero(comparable_arms(rows, arms)).tolist()
    if others := kept[1:]:
        model = Cox(rows.of_arms(kept), len(kept))
        log[others], covariance = model.fit()
        error[others], proportional[others] = (
            np.sqrt(np.diag(covariance).clip(0)),
            model.proportionality_test(),
        )
    for arm in range(1, arms):
        if kept == [0, arm]:
            log_rank[arm] = model.score_test()
        elif (pair := rows.of_arms([0, arm])).event.any():
            log_rank[arm] = Cox(pair, 2).score_test()
    error[error < 1e-6] = np.nan  # As when each arm is one cluster.
    margin, events = special.ndtri((1 + level) / 2) * error, np.bincount(rows.arm, rows.event, arms)
    with np.errstate(over="ignore"):
        ratios = np.exp([log, log - margin, log + margin])
    wald = 2 * special.ndtr(-np.abs(log) / error)
    return np.transpose([*ratios, wald, log_rank, proportional, np.minimum(events, events[0])])


def median_times(cohort: Cohort, level: float) -> pd.DataFrame:
    """Of the time to the first event of any cause, over all follow-up, with no covariate."""
    check_level(level)
    check_fixed_arms(
        cohort.coding, "A median by arm", "adjusted_curves, and read it off the strategies' curves"
    )
    rows, found = _followed(cohort, cohort.cause > 0), []
    for arm in range(cohort.arms):
        own = median(rows.of_arms([arm]), level)
        found.append(Median(np.nan, np.nan, np.nan) if own.estimate >= false_end(cohort, arm) else own)
    return pd.DataFrame(found, pd.Index(arm_names(cohort.coding.arms), name="arm"))


def _followed(cohort: Cohort, event: np.ndarray) -> Followed:
    return Followed(
        cohort.time, event, cohort.arm, cohort.weight, cohort.entry, cohort.cluster, cohort.coding.landmark
    )


def doubts_of_ratios(cohort: Cohort, table: pd.DataFrame) -> Iterator[Finding]:
    def named(rows: pd.Series) -> str:
        pairs = dict.fromkeys(each[:2] for each in table.index[rows])
        return "; ".join(f"cause {cause!r}, {contrast}" for cause, contrast in pairs)

    yield from _doubts(cohort, "hazard ratios and log-rank tests")
    if (lacking := table["estimate"].isna()).any():
        yield Finding(
            "no_ratio",
            f"There is no hazard ratio for {named(lacking)}: an arm has no event by the last horizon while "
            "the other is at risk, so the ratio is 0, infinite or unknown, and is given as NaN. Read the "
            "log-rank test, or the differences of average_effects.",
        )
    if (thin := ~lacking & (table["events"] < FEW_EVENTS)).any():
        yield Finding(
            "few_events",
            f"An arm has fewer than {FEW_EVENTS} events for {named(thin)}, so that hazard ratio's interval "
            "and p-values are rough.",
        )


def doubts_of_medians(cohort: Cohort, table: pd.DataFrame) -> Iterator[Finding]:
    yield from _doubts(cohort, "medians")
    lost = [
        arm for arm in np.flatnonzero(table["estimate"].isna()).tolist() if false_end(cohort, arm) < np.inf
    ]
    if lost:
        yield Finding(
            "few_at_risk",
            f"The curve of {listed(table.index[lost])} falls to 0 before all have entered, so its median "
            "means nothing, and is given as NaN. Choose a later landmark.",
        )


def _doubts(cohort: Cohort, what: str) -> Iterator[Finding]:
    if cohort.deviated is not None or cohort.history is not None:
        stop = "censor patients when they stop or switch, and " * (cohort.deviated is not None)
        yield Finding(
            "plain_censoring",
            f"The {what} {stop}take those who leave to be like those who stay: neither the covariates nor a "
            "history weigh for them. If the sicker leave, these are biased: read the average effects.",
        )
    if cohort.cluster is not None:
        clusters = Sampling(cohort.weight, cohort.cluster, cohort.arm).dof + 1
        if round(clusters) < FEW_CLUSTERS:
            yield Finding(
                "few_clusters",
                f"An arm has in effect {clusters:.0f} clusters. The {what} do not allow for so few, as the "
                "average effects do, so their intervals may be too narrow.",
            )
