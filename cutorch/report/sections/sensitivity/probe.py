"""What the probes of the two assumptions share."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from cutorch.core.estimands import Target
from cutorch.inference.populations import narrowed
from cutorch.inference.queries import BOUNDS, Query
from cutorch.inference.sensitivity import confounding
from cutorch.report import columns
from cutorch.report.document import Block, Column
from cutorch.report.numerals import figure, places_for
from cutorch.report.results import Results


@dataclass(frozen=True)
class Probe:
    """One assumption: a sentence for the first screen, what else there is to say, and its exhibits.

    `about` is what the section's sentence of the methods needs.
    """

    brief: str
    detail: str = ""
    exhibits: list[Block] = field(default_factory=list)
    about: dict[str, object] = field(default_factory=dict)
    numbers: dict[str, float] = field(default_factory=dict)


def why_no_bounds(results: Results, target: Target) -> str:
    if results.randomised:
        return "The arms were randomised."
    if not confounding.refusal(narrowed(results.scores, [target])):
        return ""
    if results.cohort.arms > 2:
        return "Bounds on its bias are for two arms: an analysis of one pair gives them."
    return f"A bound on its bias cannot be computed {obstacle(results, target, BOUNDS)}."


def obstacle(results: Results, target: Target, question: Query) -> str:
    """What rules an analysis out, for a reader. A refusal tells the analyst how to fit again instead."""
    part = results.cohort.design.obstacle(*question.needs)
    return "for a separable effect" if target.estimand.separable or not part else part.setting


def multiples(name: str, values: Iterable[float], heading: str = "") -> Column:
    def digits(times: float) -> str:
        return "> 1,000" if times > 1000 else figure(times, _places(times))

    return replace(columns.plain(name, values, digits), heading=heading)


def _places(multiple: float) -> int:
    """Two digits, but three where those would be 1.0."""
    return 2 if round(multiple, 1) == 1 else min(max(places_for(multiple) - 1, 0), 3)


def times_in_words(multiple: float) -> str:
    text = figure(multiple, _places(multiple))
    return {"2.0": "twice", "0.50": "half", "1.00": "about"}.get(text, f"{text} times")
