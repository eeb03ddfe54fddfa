"""A design as inference reads it, and the one place where a question that it cannot answer is refused."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum

import numpy as np

from cutorch.core.errors import InputError
from cutorch.fitting.cross_fitted import Tilt, Worlds


class Query(Enum):
    """The questions that some design cannot answer, each as the subject of a sentence."""

    ARM_POPULATIONS = "Effects among those given one arm"
    HAZARD_RATIOS = "Hazard ratios"
    MEDIANS = "Medians by arm"
    BOUNDS = "Bounds under a hidden confounder"
    DROPOUT = "Effects under informative dropout"


@dataclass(frozen=True)
class Design:
    """The defaults describe arms that are fixed at the origin, and rows that are followed from it.

    Attributes:
        refused: For each question with no answer, the rest of a sentence that says why, and the way out.
        populations: Those that the design adds, by name.
        unadjusted: Influence values of each world's mean with no covariate, where Aalen-Johansen's is wrong.
        weighs_medians: Whether a median must be weighted for who remains, as censoring is informative.
        follow_up: Further columns of the table of follow-up, each with a value for each horizon and arm.
    """

    refused: Mapping[Query, str] = field(default_factory=dict)
    populations: Mapping[str, Tilt] = field(default_factory=dict)
    unadjusted: Worlds | None = None
    weighs_medians: bool = False
    follow_up: Mapping[str, Callable[[], np.ndarray]] = field(default_factory=dict)

    def refusing(self, why: str, *questions: Query) -> "Design":
        """The same design, with no answer to these questions."""
        return replace(self, refused={**self.refused, **dict.fromkeys(questions, why)})

    def refusal(self, question: Query) -> str | None:
        """The message with which a question is refused, or None if it has an answer."""
        return f"{question.value} have no form {self.refused[question]}" if question in self.refused else None

    def check(self, question: Query) -> None:
        """Refuse a question that has no answer."""
        if message := self.refusal(question):
            raise InputError(message)
