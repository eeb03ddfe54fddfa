"""Who was studied: the flow of rows, the baseline, and how long each arm was followed."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from cutorch.data import Cohort
from cutorch.inference.average.unadjusted import arms_at
from cutorch.report import cells
from cutorch.report.canvas import Size
from cutorch.report.document import Block, Cell, Plot, Section, Table
from cutorch.report.drawings import flow
from cutorch.report.labels import capital
from cutorch.report.numerals import count, figure, places_for
from cutorch.report.privacy import concealed, few
from cutorch.report.results import Results
from cutorch.report.sections.baseline import table_one
from cutorch.report.wording import Wording


def section(results: Results) -> Section:
    cohort, words = results.cohort, results.words
    sizes = dict(zip(map(capital, words.groups), np.bincount(cohort.arm).tolist(), strict=True))
    given = np.nan if any(map(few, cohort.flow.values())) else len(cohort) + sum(cohort.flow.values())
    steps = [("Rows given", given)]
    steps += [(f"Left out: {why}", rows) for why, rows in cohort.flow.items()]
    steps += [("Analysed", len(cohort)), *((f"Analysed: {arm}", rows) for arm, rows in sizes.items())]
    note = "Patients with a missing covariate were kept." if cohort.covariates.isna().any(axis=None) else ""
    draw = partial(flow.diagram, left_out=cohort.flow, arms=sizes)
    size = Size(height=flow.height(cohort.flow, sizes))
    rows = [[Cell(name), cells.patients(number)] for name, number in steps]
    blocks: list[Block] = [
        Plot("flow", "From the data to the analysis", note, draw, size),
        _follow_up(cohort, words, results.lead.horizon),
        *table_one(results.population, words),
        Table("flow", "The flow of rows, as a table", ["Stage", "Rows"], rows, folded=True),
    ]
    return Section("patients", "Patients", "The patients", blocks, population=results.everyone)


def hidden_ends(cohort: Cohort) -> tuple[np.ndarray, np.ndarray]:
    """For censoring and then each cause, whether its count is hidden among all, and whether in the arms."""
    causes = range(len(cohort.coding.causes) + 1)
    counts = np.array(
        [np.bincount(cohort.arm[cohort.cause == each], minlength=cohort.arms) for each in causes]
    )
    in_all = concealed(counts.sum(1, keepdims=True))
    return in_all, in_all | concealed(counts)


def _follow_up(cohort: Cohort, words: Wording, horizon: float) -> Table:
    groups = [np.ones(len(cohort), bool), *(cohort.arm == arm for arm in range(cohort.arms))]
    origin, by = cohort.coding.landmark, words.moment(horizon)
    observed = cohort.time - (origin if cohort.entry is None else np.maximum(cohort.entry, origin))
    places, unit = places_for(float(np.median(observed))), words.time_unit or "time"
    censored = cohort.cause == 0

    def line(name: str, cell: Callable[[np.ndarray], Cell], style: str = "") -> list[Cell]:
        return [Cell(name, style=style), *map(cell, groups)]

    def hides(flags: np.ndarray) -> np.ndarray:
        """Whether a count is hidden among all, and whether in the arms."""
        counts = np.bincount(cohort.arm[flags], minlength=cohort.arms)
        return np.array([few(counts.sum()), few(counts).any()])

    def tally(name: str, flags: np.ndarray, style: str = "", hidden: np.ndarray | bool = False) -> list[Cell]:
        in_all, in_arms = hides(flags) | hidden
        shown = [not in_all, *[not in_arms] * cohort.arms]
        found = (
            _tally(int((flags & rows).sum()), int(rows.sum())) if show else cells.patients(np.nan)
            for rows, show in zip(groups, shown, strict=True)
        )
        return [Cell(name, style=style), *found]

    rows = [line("Patients", lambda rows: cells.count(rows.sum()))]
    if cohort.entry is not None:
        rows.append(tally("Entered late", cohort.entry > origin))
    ends, early = np.transpose(hidden_ends(cohort)), cohort.time <= horizon
    events = [
        (words.cause(label), cohort.cause == cause, ends[cause])
        for cause, label in enumerate(words.causes, 1)
    ]
    # The events by the horizon, those censored before it and those still at risk add up to all.
    any_early = np.any([hides(had & early) | hidden for _, had, hidden in events], 0)
    for name, had, hidden in events:
        rows.append(tally(capital(name), had, "", hidden))
        if (had & ~early).any():
            rows.append(tally(f"{capital(name)} by {by}", had & early, "within", hidden))
    if len(events) > 1:
        rows.append(tally("Any event", ~censored, "", ends[0]))
        if (~censored & ~early).any():
            rows.append(tally(f"Any event by {by}", ~censored & early, "within", any_early))
    rows.append(tally("Censored", censored, "", ends[0]))
    rows.append(tally(f"Censored before {by}", censored & (cohort.time < horizon), "within", any_early))
    if cohort.deviated is not None:
        rows.append(tally("Censored on leaving the treatment", cohort.deviated, "within"))
    coarser = places_for(observed.sum())
    rows.append(line(f"Person-{unit}", lambda rows: cells.number(observed[rows].sum(), coarser)))
    rows.append(
        line(
            f"Median {unit} observed",
            lambda rows: cells.number(np.median(observed[rows]).round(places), places),
        )
    )
    note = "Counts (percentages) are unweighted. Time is observed until the event or censoring."
    if cohort.deviated is not None:
        note += " Events after leaving the treatment are not counted."
    if cohort.start is not None:
        note += " Do not compare these groups’ events: a patient had to stay event-free in order to start."
    if cohort.entry is None:
        medians = [
            cells.number(np.round(each - origin, places), places) for each in _median_follow_up(cohort)
        ]
        rows.append([Cell("Median follow-up"), *medians])
        note += (
            f" Median follow-up{f', in {unit},' if words.time_unit else ''} is by the reverse Kaplan-Meier "
            "method."
        )
    columns = ["Measure", "All", *map(capital, words.groups)]
    return Table("follow_up", "Follow-up and events", columns, rows, note, half=cohort.arms == 2)


def _tally(some: int, of: int) -> Cell:
    return Cell(f"{count(some)} ({figure(100 * some / of, 1)})", values={"": some, "%": 100 * some / of})


def _median_follow_up(cohort: Cohort) -> list[float]:
    """Of all, then of each arm: when half would have been censored, had nobody had an event."""
    censored = cohort.cause == 0
    times = np.unique(cohort.time[censored])
    arms = arms_at(replace(cohort, start=None), times)
    medians = []
    for group in (arms, *([each] for each in arms)):
        leaving = sum(each.sets.leaving(censored[each.rows]) for each in group)
        reached = np.cumprod(1 - leaving / np.maximum(sum(each.sets.at_risk() for each in group), 1)) <= 0.5
        medians.append(times[reached.argmax()] if reached.any() else np.nan)
    return medians
