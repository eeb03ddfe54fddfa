"""Did the weights of a history, or of later starts, do their work? Their mean, spread and balance."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import torch
from jaxtyping import Float
from torch import Tensor

from cutorch.checks.chance import FALSE_ALARMS
from cutorch.checks.words import arm_in_words
from cutorch.core.findings import Finding
from cutorch.core.wording import listed
from cutorch.data import Cohort
from cutorch.designs.sequences.batches import along_paths
from cutorch.designs.sequences.paths import Paths
from cutorch.designs.sequences.timeline import Timeline, has_starts
from cutorch.fitting.batches import Batch
from cutorch.fitting.first_stage import Nuisances
from cutorch.fitting.scores import Scores
from cutorch.inference.populations import arm_names
from cutorch.stats.arrays import sample_of
from cutorch.stats.clusters import effective_size
from cutorch.stats.sampling import Sampling
from cutorch.stats.significance import critical

ROWS, TIMES = 30_000, 6
TOLERANCE = 0.1  # Of the mean weight from 1, and of a standardised difference.
FEW = 50  # Effective rows that keep to a strategy until their event or the horizon.
FEWEST_FIRED = 10


def diagnosed(scores: Scores, nuisances: Nuisances, timeline: Timeline) -> Scores:
    """The scores, with the weights' tables for `Diagnostics` and their findings."""
    cohort, grid = scores.cohort, nuisances.grid
    even = np.linspace(grid.points[0], grid.points[-1], TIMES + 1)[1:]
    steps = np.unique([grid.step_of(each) for each in (*even, *scores.horizons)])
    rows, steps = sample_of(len(cohort), ROWS), steps[steps > 0]

    def score(batch: Batch) -> list[Tensor]:
        """At those steps, the last weight if the outcome is known by then, and else 0; and the sums."""
        paths = along_paths(batch).paths
        known = paths.weights() * ((paths.free & ~paths.stays).cumsum(-1) == 0)[:, None]
        return [known[..., steps - 1], _sums(paths)]

    known, sums = nuisances.first_split.collect(score, rows)
    by_arm = np.zeros((cohort.arms, *sums.shape[1:]))
    powers = np.where(np.arange(sums.shape[-1]) == 1, 2, 1)
    np.add.at(by_arm, timeline.group[rows], cohort.weight[rows, None, None, None] ** powers * sums)
    weights, balance = _weights(cohort, rows, grid.points[steps], known), _balance(cohort, by_arm)
    tables = {"weights": weights, "history_balance": balance.drop(columns="noise")}
    if has_starts(cohort):
        share = timeline.wanted[-1] * np.r_[1, (1 - timeline.wanted[-1, :-1]).cumprod()]
        starts = np.flatnonzero(share)
        tables["starts"] = pd.DataFrame({"time": scores.times[starts], "share": share[starts]})
    found = *_mean_weight(cohort, weights), *_few_followers(cohort, weights), *_imbalance(balance)
    return replace(scores, tables={**scores.tables, **tables}, findings=(*scores.findings, *found))


def _sums(paths: Paths) -> Float[Tensor, "row process side 2+value"]:
    """The weight, its square, and its product with each changing value.

    The processes are leaving, and before it any starting. The sides are the periods in which it fired, and
    the others twice: weighted by the odds of the step alone, and by those given the history.
    """
    crude = replace(paths, eta=torch.zeros_like(paths.eta))
    fired, exposed = [paths.free & ~paths.stays], [paths.free]
    chances = [torch.stack([crude.censoring, paths.censoring], 1)]
    if paths.slots > 1:
        fired, exposed = [paths.fired[:, 0], *fired], [paths.exposed[:, 0], *exposed]
        chances.insert(0, torch.stack([crude.chance[:, 0], paths.chance[:, 0]], 1))
    did, could, chance = (torch.stack(each, 1) for each in (fired, exposed, chances))
    odds = chance / (1 - chance).clamp(min=max(paths.bounds)) * (could & ~did)[:, :, None]
    sides, count = torch.cat([did[:, :, None], odds], 2), paths.segments.values
    values = paths.segments.inputs[:, :count].gather(2, paths.segment[:, None].expand(-1, count, -1))
    total = sides.sum(-1, True)
    return torch.cat([total, total.square(), torch.einsum("rpsk,rvk->rpsv", sides, values)], -1)


def _weights(cohort: Cohort, sample: np.ndarray, times: np.ndarray, known: np.ndarray) -> pd.DataFrame:
    """The counts of a very large cohort are scaled up from the `sample` of its rows."""
    sampling, scale = Sampling(cohort.weight, cohort.cluster, cohort.arm), len(cohort) / len(sample)
    tables = []
    for arm, name in enumerate(arm_names(cohort.coding.arms)):
        own, strategy = (slice(None), arm) if has_starts(cohort) else (cohort.arm[sample] == arm, 0)
        rows, weight = sample[own], known[own, strategy].astype(float)
        mean = sampling.among(rows).ratio(weight, np.ones(len(rows)))
        sizes = [effective_size(cohort.weight[rows] * each) if each.any() else 0.0 for each in weight.T]
        columns = {
            "arm": name,
            "time": times,
            "rows": (scale * (weight > 0).sum(0)).round().astype(int),
            "effective_rows": scale * np.array(sizes),
            "mean_weight": mean.value,
            "std_error": mean.variance**0.5,
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def _balance(cohort: Cohort, by_arm: Float[np.ndarray, "arm process side 2+value"]) -> pd.DataFrame:
    """The values are standardised over all records. With later starts, the rows are of no arm."""
    names, later, rows = () if cohort.history is None else cohort.history.names, has_starts(cohort), []
    for arm, by_process in zip(("all",) if later else arm_names(cohort.coding.arms), by_arm, strict=False):
        for process, sums in zip(("start", "censoring")[not later :], by_process, strict=True):
            if (sizes := sums[:, 0] ** 2 / sums[:, 1].clip(1e-300)).min() >= FEWEST_FIRED:
                fired, before, after = sums[:, 2:] / sums[:, :1]
                noise = np.sqrt(1 / sizes[0] + 1 / sizes[2])
                gaps = zip(names, fired - before, fired - after, strict=True)
                rows += [(process, arm, *gap, noise) for gap in gaps]
    return pd.DataFrame(rows, columns=["process", "arm", "feature", "before", "after", "noise"])


def _mean_weight(cohort: Cohort, table: pd.DataFrame) -> Iterator[Finding]:
    gap = (table["mean_weight"] - 1).abs()
    off = gap[gap > np.maximum(TOLERANCE, critical(FALSE_ALARMS / len(table)) * table["std_error"])]
    if off.empty:
        return
    worst = table.assign(gap=off).nlargest(1, "gap").iloc[0]
    name = arm_in_words(cohort, arm_names(cohort.coding.arms).index(worst["arm"]))
    low = worst["mean_weight"] < 1
    why = "Some kinds of patient all but never keep to it" if low else "Their models are wrong"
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
