"""The screen for columns from after baseline. Each other file here has one way in which they show.

One is enough to stop the fit until the baseline is named, so the screen ends at the first sign that is sure.
The signs that point at one column come first, lest a baseline column be blamed along with a later one.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence

from cutorch.checks.leaks.accumulating import accumulating
from cutorch.checks.leaks.copies import companions, copies_of_arm, copies_of_outcome
from cutorch.checks.leaks.gaps import telling_gaps
from cutorch.checks.leaks.leak import Leak
from cutorch.checks.leaks.own_time import bounded_by_time
from cutorch.checks.leaks.pairs import pairs
from cutorch.checks.leaks.randomisation import lone_imbalances, predictors_of_the_arm
from cutorch.checks.repeated_patients import by_patient
from cutorch.checks.sample import Column, Sample
from cutorch.checks.words import NAME_BASELINE, after_baseline
from cutorch.core.findings import Finding
from cutorch.core.wording import SHOWN, listed, quoted, setting
from cutorch.data import Cohort

Sign = Callable[[Sample, list[Column]], Iterable[Leak]]

OF_OUTCOME: tuple[Sign, ...] = (copies_of_outcome, bounded_by_time, telling_gaps, accumulating, pairs)
OF_ARM: tuple[Sign, ...] = (copies_of_arm, predictors_of_the_arm, lone_imbalances)


def check(sample: Sample) -> Iterator[Finding]:
    cohort, sample = sample.cohort, by_patient(sample)
    found = _screen(sample, sample.columns, OF_OUTCOME + OF_ARM)
    if entries := [leak for leak in found if leak.like_entry]:
        yield _ignored_entry(cohort, entries[0].name, entries[0].does)
    elif sure := [leak for leak in found if leak.sure]:
        unless = "".join(sorted({f" {leak.unless}" for leak in sure if leak.unless}))
        evidence = f"Some covariates seem to come from after baseline: {_reasons(sure)}.{unless}"
        yield after_baseline(cohort, evidence, [leak.name for leak in sure])
    elif excluded := _excluded_leaks(sample):
        known = (
            f"The table holds columns that are not from baseline, such as {listed(c.name for c in excluded)}"
        )
        if suspects := _once_each([*companions(sample, excluded), *found]):
            evidence = f"{known}, and more seem to be among the covariates: {_reasons(suspects)}."
            yield after_baseline(cohort, evidence, [leak.name for leak in suspects])
        else:
            text = f"{known}. All that were not excluded are taken to be from baseline. {NAME_BASELINE}"
            yield Finding("unnamed_baseline", text, tuple(column.name for column in excluded))
    elif found:
        text = f"Some covariates may come from after baseline: {_reasons(found)}. {NAME_BASELINE}"
        yield Finding("maybe_after_baseline", text, tuple(leak.name for leak in found))


def _screen(sample: Sample, columns: list[Column], signs: Sequence[Sign]) -> list[Leak]:
    """What the signs find, up to the first that is sure of a column."""
    found: list[Leak] = []
    clocks = [sample, *(clock for part in sample.cohort.design for clock in part.clocks(sample))]
    for sign in signs:
        for clock in clocks:
            found += sign(clock, columns)
            if any(leak.sure for leak in found):
                return _once_each([leak for leak in found if leak.sure])
    return _once_each(found)


def _excluded_leaks(sample: Sample) -> list[Column]:
    """The excluded columns that are from after baseline, unless the covariates were named."""
    if sample.reading.table.named or sample.reading.trained is not None:
        return []
    columns = [column for column in sample.unused if not column.dated]
    found = [
        leak for sign in (*OF_OUTCOME, copies_of_arm, predictors_of_the_arm) for leak in sign(sample, columns)
    ]
    found += lone_imbalances(sample, sample.columns + columns) if columns else []
    names = {leak.name for leak in found if leak.sure and not leak.like_entry}
    return [column for column in columns if column.name in names]


def _once_each(found: list[Leak]) -> list[Leak]:
    first: dict[str, Leak] = {}
    for leak in found:
        first.setdefault(leak.name, leak)
    return list(first.values())


def _reasons(leaks: list[Leak]) -> str:
    reasons = "; ".join(f"{quoted(leak.name)} {leak.does}" for leak in leaks[:SHOWN])
    return reasons + f"; and likewise {listed(leak.name for leak in leaks[SHOWN:])}" * (len(leaks) > SHOWN)


def _ignored_entry(cohort: Cohort, name: str, does: str) -> Finding:
    """The finding of a covariate like an entry time. Either way out would silence it, so it has no fix."""
    return Finding(
        "delayed_entry",
        f"Covariate {quoted(name)} {does}. If it is the time at which each row came under observation, rows "
        "are counted at risk before they could be seen to have an event: give it, in the unit of "
        f"{quoted(cohort.coding.time)}, as {setting('entry', name)}. If it is a duration of treatment, or "
        f"the like, it is from after baseline. {NAME_BASELINE}",
        (name,),
    )
