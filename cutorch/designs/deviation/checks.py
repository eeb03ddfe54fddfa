"""Times of stopping or switching treatment that are misread."""

from collections.abc import Iterator

import numpy as np

from cutorch.checks.chance import FEWEST
from cutorch.checks.sample import Sample
from cutorch.checks.time_scale import SAME_SCALE, misfit_of
from cutorch.core.findings import Finding
from cutorch.io.cells import numbers_in

DEVIATION = "Give the time at which each row stopped or switched, and leave it empty if it never did."
AT_ONCE = 0.2  # Of the rows: so many stops at time 0 are asked about, however many others there are.


def check(sample: Sample) -> Iterator[Finding]:
    if sample.cohort.history is None and sample.cohort.deviated.any():
        yield Finding(
            "deviation",
            "With no history, stopping is taken to depend on the baseline alone. If patients stop because "
            "they get worse, the per-protocol effect flatters the arm that more of them leave. Give what "
            "changes during follow-up as history.",
        )
    stop, time = (numbers_in(sample.roles[role]).to_numpy() for role in ("deviation", "time"))
    name, known = str(sample.roles["deviation"].name), np.isfinite(stop)
    if np.sum(stop == 1) >= FEWEST and np.isin(stop[known], (0, 1)).all():
        found = f"looks like a flag, and is read as a stop at time 1. {DEVIATION}"
    elif np.mean(stop == 0) > min(AT_ONCE, max(known.mean() / 2, FEWEST / len(stop))):
        found = (
            f"is 0 in {np.sum(stop == 0):,} rows, which are censored at once. That is right for patients who "
            "never took their treatment: then change nothing, and accept this. Empty those cells only if 0 "
            "stands for patients who kept to it throughout."
        )
    elif misfit := misfit_of(np.where(stop < np.nanmax(stop, initial=0), stop, np.nan), time, known):
        found = f"has times that {misfit}. {SAME_SCALE}"
    else:
        return
    yield Finding("design_times", f"Column {name!r} (deviation) {found}", (name,))
