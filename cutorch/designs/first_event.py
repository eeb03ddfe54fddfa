"""The time to the first event, of one cause or of several that compete."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cutorch.core.estimands import Estimand, choose_estimands
from cutorch.core.wording import listed
from cutorch.data import Coding, Cohort
from cutorch.data.design import OutcomePart


class FirstEvent(OutcomePart):
    def asked(self, given: Mapping[str, Any]) -> bool:
        return given["recurrences"] is None

    def holds(self, coding: Coding) -> bool:
        return not coding.recurrent

    def estimands(self, names: Any, coding: Coding) -> tuple[Estimand, ...]:
        return choose_estimands(names, coding.causes, coding.desirable, coding.recurrent)

    def describe(self, cohort: Cohort) -> Iterator[str]:
        coding = cohort.coding
        censored, *events = np.bincount(cohort.cause, minlength=len(coding.causes) + 1)
        outcomes = [
            f"{count:,} of cause {label!r}" + (" (good news)" if label in coding.desirable else "")
            for label, count in zip(coding.causes, events, strict=True)
        ]
        outcomes.append(
            f"{censored:,} censored" + (f" ({listed(coding.censored)})" if coding.censored else "")
        )
        yield f"Events ({coding.event}): {', '.join(outcomes)}"
        yield f"Follow-up ({coding.time}): {cohort.time.min():.4g} to {cohort.time.max():.6g}"
