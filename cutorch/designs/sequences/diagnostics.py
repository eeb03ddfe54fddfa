"""Did the weights of a history, or of later starts, do their work? Their mean, spread and balance."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cutorch.checks.chance import FALSE_ALARMS
from cutorch.checks.words import arm_in_words
from cutorch.core.findings import Finding
from cutorch.core.wording import listed
from cutorch.data import Cohort
from cutorch.designs.sequences.timeline import has_starts
from cutorch.designs.sequences.weighting import Weighting
from cutorch.fitting.scores import Scores
from cutorch.inference.populations import arm_names
from cutorch.stats.clusters import effective_size
from cutorch.stats.sampling import Sampling
from cutorch.stats.significance import critical

TOLERANCE = 0.1  # Of the mean weight from 1, and of a standardised difference.
FEW = 50  # Effective rows that keep to a strategy until their event or the horizon.
FEWEST_FIRED = 10


def diagnose(scores: Scores, found: Weighting) -> tuple[dict[str, Any], list[Finding]]:
    """The attributes of `Diagnostics`, and the findings."""
    cohort = scores.cohort
    weights, balance = _weights(cohort, found), _balance(cohort, found)
    tables = {"weights": weights, "history_balance": balance.drop(columns="noise")}
    if has_starts(cohort):
        steps = np.flatnonzero(found.timing)
        tables["starts"] = pd.DataFrame({"time": scores.times[steps], "share": found.timing[steps]})
    return tables, [*_mean_weight(cohort, weights), *_few_followers(cohort, weights), *_imbalance(balance)]


def _weights(cohort: Cohort, found: Weighting) -> pd.DataFrame:
    """The counts of a very large cohort are scaled up from a sample of its rows."""
    sampling, scale = Sampling(cohort.weight, cohort.cluster, cohort.arm), len(cohort) / len(found.rows)
    tables = []
    for arm, name in enumerate(arm_names(cohort.coding.arms)):
        own = cohort.arm[found.rows] == arm if not has_starts(cohort) else slice(None)
        rows, weight = (
            found.rows[own],
            found.weight[own, arm if has_starts(cohort) else 0].astype(float),
        )
        mean = sampling.among(rows).ratio(weight, np.ones(len(rows)))
        sizes = [effective_size(cohort.weight[rows] * each) if each.any() else 0.0 for each in weight.T]
        columns = {
            "arm": name,
            "time": found.times,
            "rows": (scale * (weight > 0).sum(0)).round().astype(int),
        }
        more = {
            "effective_rows": scale * np.array(sizes),
            "mean_weight": mean.value,
            "std_error": mean.variance**0.5,
        }
        tables.append(pd.DataFrame(columns | more))
    return pd.concat(tables, ignore_index=True)


def _balance(cohort: Cohort, found: Weighting) -> pd.DataFrame:
    """The values are standardised over all records. With later starts, the rows are of no arm."""
    names, later, rows = () if cohort.history is None else cohort.history.names, has_starts(cohort), []
    for arm, by_process in zip(
        ("all",) if later else arm_names(cohort.coding.arms), found.sums, strict=False
    ):
        for process, sums in zip(("start", "censoring")[not later :], by_process, strict=True):
            if (sizes := sums[:, 0] ** 2 / sums[:, 1].clip(1e-300)).min() >= FEWEST_FIRED:
                fired, before, after = sums[:, 2:] / sums[:, :1]
                noise = np.sqrt(1 / sizes[0] + 1 / sizes[2])
                rows += [
                    (process, arm, *each, noise)
                    for each in zip(names, fired - before, fired - after, strict=True)
                ]
    return pd.DataFrame(rows, columns=["process", "arm", "feature", "before", "after", "noise"])


def _mean_weight(cohort: Cohort, table: pd.DataFrame) -> Iterator[Finding]:
    gap = (table["mean_weight"] - 1).abs()
    off = gap[gap > np.maximum(TOLERANCE, critical(FALSE_ALARMS / len(table)) * table["std_error"])]
    if off.empty:
        return
    worst = table.assign(gap=off).nlargest(1, "gap").iloc[0]
    name = arm_in_words(cohort, arm_names(cohort.coding.arms).index(worst["arm"]))
    why = (
        "Some kinds of patient all but never keep to it"
        if worst["mean_weight"] < 1
        else "Their models are wrong"
    )
    yield Finding(
        "mean_weight",
        f"The weights do not add up: by {worst['time']:.4g}, their mean in {name} is "
        f"{worst['mean_weight']:.2f}, and should be 1. {why}, so the effects rest partly on the outcome "
        "regressions alone, and their intervals can be too narrow. Choose an earlier "
        f"horizon{'' if not has_starts(cohort) else ' or another grace period'}, or keep to patients who "
        "could have kept to it.",
    )


def _few_followers(cohort: Cohort, table: pd.DataFrame) -> Iterator[Finding]:
    last = table[table["time"] == table["time"].max()].to_dict("records") if has_starts(cohort) else []
    for arm, row in enumerate(last):
        if row["effective_rows"] < FEW:
            free = np.count_nonzero(cohort.following(arm)[1] >= row["time"])
            yield Finding(
                "few_followers",
                f"Few follow {arm_in_words(cohort, arm)}: {row['rows']:,} rows keep to it until their event "
                f"or {row['time']:g}, and count as {row['effective_rows']:.0f} once weighted; {free:,} "
                "reach that time. Its curve is uncertain, and the intervals are rough. Give more patients, "
                f"or choose {('an earlier horizon', 'a longer grace period')[arm]}.",
            )


def _imbalance(table: pd.DataFrame) -> Iterator[Finding]:
    limit = np.maximum(TOLERANCE, critical(FALSE_ALARMS / max(len(table), 1)) * table["noise"])
    for process, rows in table[table["after"].abs() > limit].groupby("process"):
        yield Finding(
            "history_balance",
            f"Imbalance over time: after weighting, those who {'start' if process == 'start' else 'leave'} "
            f"still differ from those who do not in {listed(rows['feature'].unique())}, by up to "
            f"{rows['after'].abs().max():.2f} standard deviations. The adjustment for that rests on the "
            "outcome regressions. Look for values at which nearly all do so.",
        )
