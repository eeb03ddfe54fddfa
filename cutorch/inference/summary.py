"""The averages and diagnostics of a fit, which need no training rows once they are made."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import pandas as pd

from cutorch.core.errors import InputError
from cutorch.core.findings import Findings, announce
from cutorch.core.memory import give_back
from cutorch.fitting.scores import Scores
from cutorch.inference.average.adjustment import shifts
from cutorch.inference.average.effects import Averages, averages
from cutorch.inference.average.unadjusted import unadjusted
from cutorch.inference.diagnostics.tables import Diagnostics, diagnose
from cutorch.inference.heterogeneity.ranking import heterogeneity_test
from cutorch.inference.populations import Population, find_population, population_names


@dataclass(frozen=True)
class Summary:
    """Tables that hold no row of the cohort, so that a checkpoint may keep them.

    Attributes:
        adjusted: The averages, by population.
        settings: How the model was set up, in words for a methods section.
        aalen_johansen: None in a checkpoint of format 1, as are `shifts`.
        shifts: For each total `estimand` whose adjusted effect in `population` differs from the unadjusted
            one, each leading `covariate` and the `shift` that it brings, the largest first.
        heterogeneity: Each effect's adjusted p-value of `heterogeneity_test`. Empty up to format 3.
    """

    adjusted: dict[str, Averages]
    diagnostics: Diagnostics
    settings: dict[str, str]
    aalen_johansen: Averages | None = None
    shifts: pd.DataFrame | None = None
    heterogeneity: dict[str, float] = field(default_factory=dict)

    @property
    def population(self) -> str:
        """The one that the terminal and the report lead with."""
        return "overlap" if "overlap" in self.diagnostics.warnings else "all"

    @property
    def unadjusted(self) -> Averages:
        if self.aalen_johansen is None:
            raise InputError(
                "This checkpoint predates unadjusted_effects(), and does not hold them. Fit the model again."
            )
        return self.aalen_johansen

    def over(self, population: object) -> Averages:
        return self.adjusted[find_population(self.adjusted, population)]

    def among(self, outcomes: Collection[str]) -> "Summary":
        """With the averages of these outcomes alone."""

        def kept(found: Averages) -> Averages:
            return replace(found, outcomes=tuple(each for each in found if each.name in outcomes))

        adjusted = {name: kept(each) for name, each in self.adjusted.items()}
        return replace(self, adjusted=adjusted, aalen_johansen=kept(self.unadjusted))

    def effects(self, population: str, level: float) -> pd.DataFrame:
        return self.over(population).effects(level)


def summarise(scores: Scores, settings: dict[str, str], findings: Findings) -> Summary:
    """Take the averages and diagnostics of a fit, within the `noting` block whose list is `findings`."""
    give_back(len(scores.cohort))
    diagnostics = diagnose(scores)
    give_back(len(scores.cohort))
    crude = unadjusted(scores)
    announce(diagnostics.findings)
    diagnostics = diagnostics.listing(findings)
    adjusted = {name: averages(Population.of(scores, name)) for name in population_names(scores)}
    summary = Summary(adjusted, diagnostics, dict(settings), crude, heterogeneity=heterogeneity_of(scores))
    leading = Population.of(scores, summary.population)
    return replace(summary, shifts=shifts(leading, adjusted[leading.name].contrasts(), crude.contrasts()))


def heterogeneity_of(scores: Scores) -> dict[str, float]:
    return {str(name): p for name, p in heterogeneity_test(scores, 0.95)["adjusted_p_value"].items()}
