"""The answers that outlive the training rows."""

from dataclasses import dataclass, replace

import pandas as pd

from cutorch.core.trouble import Trouble, warn
from cutorch.fitting.evidence import Evidence
from cutorch.inference.averages import EFFECT, averages
from cutorch.inference.diagnostics import Diagnostics, diagnose
from cutorch.inference.populations import check_population
from cutorch.inference.sampling import intervals


@dataclass(frozen=True)
class Summary:
    """Tables that hold no row of the cohort, so that a checkpoint may keep them.

    Attributes:
        settings: How the model was set up, in words for a methods section.
    """

    averages: pd.DataFrame
    diagnostics: Diagnostics
    settings: dict[str, str]

    def effects(self, population: str, level: float) -> pd.DataFrame:
        table = self._averages(population, level)
        return table[table.index.get_level_values("world") == EFFECT].droplevel("world")

    def means(self, population: str, level: float) -> pd.DataFrame:
        table = self._averages(population, level)
        return table[table.index.get_level_values("world") != EFFECT]

    def _averages(self, population: str, level: float) -> pd.DataFrame:
        check_population(population)
        table = self.averages[self.averages["population"] == population]
        return intervals(table.drop(columns="population").set_index(["estimand", "world"]), level)


def summarise(evidence: Evidence, settings: dict[str, str], trouble: Trouble) -> Summary:
    """Take the averages and diagnostics of a fit, within the `noting` block whose list is `trouble`."""
    diagnostics = diagnose(evidence)
    for key, message in diagnostics.warnings.items():
        warn(key, message)
    diagnostics = replace(
        diagnostics, warnings=trouble.warnings, serious=trouble.serious, accepted=trouble.accepted
    )
    return Summary(averages(evidence), diagnostics, dict(settings))
