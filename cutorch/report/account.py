"""The words and exhibits of a report that depend on the design."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from cutorch.data import Cohort
from cutorch.fitting.scores import Scores
from cutorch.inference.diagnostics.tables import Diagnostics
from cutorch.report.document import Section, Term
from cutorch.report.wording import Wording


@dataclass
class Account:
    """How a study is told. The defaults tell of arms fixed at time 0, and of rows followed from then."""

    scores: Scores
    diagnostics: Diagnostics
    words: Wording
    encoded: list[str]

    # The top of the page.
    kind: str = ""  # In place of "randomised trial" or "observational analysis".
    qualifier: str = ""  # Of the kind and of the finding, as in "per protocol".
    reading: list[str] = field(default_factory=list)
    everyone: str = "all patients"
    whom: list[str] = field(default_factory=list)  # The answer to "Whom is it about?"
    proviso: str = ""  # Of the headline.

    # The effects.
    given: str = "given"  # As in "patients given the drug".
    had: str = "been given"  # As in "had every patient been given the drug".
    unadjusted: str = "as they were observed"  # How the unadjusted effect compares the arms.
    populations: dict[str, str] = field(default_factory=dict)  # Further ones, with their headings.
    notes: dict[str, str] = field(default_factory=lambda: defaultdict(str))  # For those under some tables.
    sections: list[Section] = field(default_factory=list)

    # The patients. The masks are further rows of the table of follow-up, above and below the events.
    entering: dict[str, np.ndarray] = field(default_factory=dict)
    leaving: dict[str, np.ndarray] = field(default_factory=dict)
    observed_from: np.ndarray | float = 0.0  # For all patients, or for each.

    # What it rests on.
    assumptions: dict[str, Term] = field(default_factory=dict)  # By topic; they replace the usual ones.
    may_be_trial: bool = True  # Whether a known propensity would be enough.
    despite_randomisation: tuple[str, str] | None = None  # A doubt, in brief and in detail.

    # The methods.
    data: list[str] = field(default_factory=list)
    processes: list[str] = field(default_factory=list)  # Further ones whose hazards were modelled.
    models: str = ""
    kind_of_scores: str = "doubly robust"
    averaged_over: str = ""  # A sentence, where the averages are for everyone.
    curves: str = "Aalen-Johansen curves"  # Those of the unadjusted effects.
    roles: dict[str, str] = field(default_factory=dict)  # The columns, by their keywords.

    def __post_init__(self) -> None:
        coding = self.cohort.coding
        self.roles = {"time": coding.time, "event": coding.event, "treatment": coding.treatment}
        for part in coding.design:
            part.tell(self)

    @property
    def cohort(self) -> Cohort:
        return self.scores.cohort
