"""Covariates with missing values: an indicator for each, or multiple imputation.

The indicator is right if a missing value was never measured, so that it could not guide the treatment.
Imputation is right if it was, and is missing at random. The data cannot tell which, so the analyst is asked
wherever the two differ.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from cutorch.core.errors import InputError
from cutorch.data import Coding, Cohort
from cutorch.data.design import Part, deferred
from cutorch.data.intake import Reading
from cutorch.designs.incomplete.holes import ANSWERS, IMPUTE, incomplete_in, obstacle, question


class Incomplete(Part):
    check = staticmethod(question)
    adjust = deferred("cutorch.designs.incomplete.imputation:with_imputations")
    tell = deferred("cutorch.designs.incomplete.account:amend")
    sections = deferred("cutorch.designs.incomplete.account:sections")

    def check_keywords(self, given: Mapping[str, Any], trained: Coding | None) -> None:
        answer = given["incomplete"]
        if answer is not None and not (isinstance(answer, str) and answer in ANSWERS):
            raise InputError(
                f"incomplete is {answer!r}. Give 'impute' if the missing values were known when the "
                "treatment was chosen, or 'unmeasured' if they were not. Codes for missing go in missing."
            )

    def read(self, reading: Reading) -> Reading:
        """An outside cohort is read as the training cohort was, unless it has an answer of its own."""
        cohort = reading.cohort
        answer = reading.given["incomplete"] or (reading.trained.incomplete if reading.trained else "")
        if answer == IMPUTE and incomplete_in(cohort) and (why := obstacle(cohort, reading.asked)):
            raise InputError(why)
        return reading.having(coding=replace(cohort.coding, incomplete=answer))

    def adjusts(self, cohort: Cohort) -> bool:
        return cohort.coding.incomplete == IMPUTE and bool(incomplete_in(cohort))

    def describe(self, cohort: Cohort) -> Iterator[str]:
        if cohort.coding.incomplete and incomplete_in(cohort):
            yield f"Missing values: {ANSWERS[cohort.coding.incomplete]}"
