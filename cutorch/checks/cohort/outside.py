"""An outside cohort, held against the one that the model was trained on."""

from collections.abc import Iterator

import numpy as np

from cutorch.checks.sample import Sample
from cutorch.checks.time_scale import OTHER_UNIT
from cutorch.core.findings import Finding
from cutorch.data.fingerprint import Fingerprint, unlike_covariates
from cutorch.data.likeness import far

SHARED = 0.05  # Of the outside rows: fewer training rows among them flatter the model little.
SURE = 10.0  # A log likelihood ratio, against rows that are alike by chance.


def check(sample: Sample) -> Iterator[Finding]:
    """Other units, other codes, and the training rows themselves."""
    cohort, trained = sample.cohort, sample.reading.trained
    if trained is None:
        return
    own, old = cohort.coding.fingerprint, trained.fingerprint
    for part in dict.fromkeys([*trained.design, *sample.reading.asked]):
        if (was := part in trained.design) != (part in sample.reading.asked):
            yield from part.unmatched(was)
    yield from unlike_covariates(cohort.covariates, cohort.encoding, old, cohort=True)
    if own is not None and old is not None:
        yield from _check_time(own, old, cohort.coding.time, trained.time)
        yield from _check_rows(own, old, sample.reading.hashes)


def _check_time(own: Fingerprint, old: Fingerprint, name: str, trained: str) -> Iterator[Finding]:
    """Sicker patients, or a shorter study, move some of the three measures. A unit moves them all."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.divide(own.times, old.times)
    ratios = ratios[~np.isnan(ratios)]
    if len(ratios) and far(np.median(ratios), OTHER_UNIT) and (ratios.min() > 2 or ratios.max() < 1 / 2):
        yield Finding(
            "other_units",
            f"The time, {name!r}, may be in another unit than {trained!r} was in training: half the events "
            f"come by {own.times[0]:g} and follow-up ends at {own.times[2]:g}, against "
            f"{old.times[0]:.4g} and {old.times[2]:.4g}. The model's horizons are in the training unit. "
            "Convert the time to that.",
            (name,),
        )


def _check_rows(own: Fingerprint, old: Fingerprint, hashes: np.ndarray) -> Iterator[Finding]:
    hits, by_chance = old.share_marked(hashes), -np.expm1(-old.chance * own.rows)
    share = 1.0 if own.total == old.total else 0.0
    if not share and hits > by_chance:
        evidence = hits * np.log(hits / by_chance)
        evidence += (1 - hits) * np.log((1 - hits) / (1 - by_chance)) if hits < 1 else 0
        if len(old.marks) * evidence > SURE:
            share = min(1.0, (hits - by_chance) / (1 - by_chance) * old.rows / own.rows)
    if share >= SHARED:
        yield Finding(
            "training_rows",
            f"{'These rows' if share > 0.95 else f'About {share:.0%} of these rows'} were among the "
            "training rows, on which a model always looks better than it is. Validate on other patients; "
            "for the training rows, the model's own methods already judge each by fits that did not see it.",
        )
