"""What inference must know of a study's design. No other part of `inference` tests for one.

Each design is a file with one function, `amend`, which adds its needs to a `Design` if the cohort has it.
"""

from cutorch.fitting.cross_fitted import CrossFittedScores
from cutorch.inference.designs import entry, history, later_start
from cutorch.inference.designs.protocol import Design


def design_of(cross_fitted: CrossFittedScores) -> Design:
    """The design of a scored cohort."""
    design = Design()
    for amend in (entry.amend, history.amend, later_start.amend):
        design = amend(design, cross_fitted)
    return design
