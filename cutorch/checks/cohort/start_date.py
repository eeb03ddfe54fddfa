"""The date from which follow-up was counted, which is no covariate, though it may confound."""

from collections.abc import Iterator

from cutorch.checks.omitted_variable import unadjusted_shift
from cutorch.checks.sample import Sample, arm_masks
from cutorch.checks.words import standard_errors
from cutorch.core.findings import Finding
from cutorch.core.wording import quoted
from cutorch.data.dates import SPAN
from cutorch.stats.arrays import correlation

PERIODS = 4
STANDS_IN = 0.95  # A covariate with this correlation, as the year has, does the date's work.


def check(sample: Sample) -> Iterator[Finding]:
    cohort, name = sample.cohort, sample.roles["time"].attrs.get(SPAN, {}).get("start")
    date = next((column for column in sample.unused if column.name == name and name in cohort.left_out), None)
    if date is None or sample.randomised:
        return
    if any(abs(correlation(date.ranks, column.ranks)) > STANDS_IN for column in sample.columns):
        return
    periods = ((date.ranks + 0.5) * PERIODS).astype(int)
    for yes in arm_masks(sample.arm):
        if size := unadjusted_shift(sample, periods, yes):
            yield Finding(
                "left_out_confounder",
                f"The date in {quoted(name)} is no covariate, but it predicts both the arm and the outcome, "
                f"beyond what they do. That biases the effects by about {standard_errors(size)}. Add its "
                "year as a covariate.",
                (date.name,),
            )
            return
