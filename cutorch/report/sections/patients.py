"""Who was studied: the flow of rows, the baseline, and how long each arm was followed."""

import textwrap
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from jaxtyping import Bool

from cutorch.data import Cohort
from cutorch.report import columns
from cutorch.report.canvas import INCH, LINE, Size
from cutorch.report.document import Cell, Column, Plot, Section, Table
from cutorch.report.drawings import checks
from cutorch.report.labels import capital
from cutorch.report.numerals import count, figure, places_for
from cutorch.report.privacy import HIDDEN, concealed, few, told
from cutorch.report.results import Results
from cutorch.report.sections.baseline import table_one
from cutorch.stats.risk_sets import RiskSets


def section(results: Results) -> Section:
    cohort, left_out = results.cohort, results.cohort.flow
    sizes = dict(zip(map(capital, results.words.groups), np.bincount(cohort.arm).tolist(), strict=True))
    given = np.nan if any(map(few, left_out.values())) else len(cohort) + sum(left_out.values())
    stages = {"Rows given": given} | {f"Left out: {why}": rows for why, rows in left_out.items()}
    stages |= {"Analysed": len(cohort)} | {f"Analysed: {arm}": rows for arm, rows in sizes.items()}
    reasons = [line for why, rows in left_out.items() for line in textwrap.wrap(f"{told(rows)} {why}", 36)]
    boxes = [
        ["Rows given" if np.isnan(given) else f"{count(given)} rows given"],
        ["Left out:", *reasons] if reasons else ["None left out"],
        [f"{count(len(cohort))} analysed:", *(f"{arm}: {count(rows)}" for arm, rows in sizes.items())],
    ]
    size = Size(height=sum(len(box) + checks.GAP for box in boxes) * LINE / INCH)
    diagram = Plot("flow", partial(checks.flow, boxes=boxes), size=size)
    table = Table("flow", [columns.text("Stage", stages), columns.patients("Rows", list(stages.values()))])
    return Section("patients", [diagram, _follow_up(results), *table_one(results), table])


def hidden_ends(cohort: Cohort) -> Bool[np.ndarray, "cause 2"]:
    """For censoring and then each cause, whether its count is hidden among all, and whether in the arms."""
    ends = range(len(cohort.coding.causes) + 1)
    counts = np.array([_by_arm(cohort, cohort.cause == cause) for cause in ends])
    in_all = concealed(counts.sum(1, keepdims=True))
    return np.c_[in_all, in_all | concealed(counts)]


def hidden_early(cohort: Cohort, horizon: float) -> Bool[np.ndarray, " 2"]:
    """Whether some cause's count by the horizon is hidden among all, and whether in the arms.

    Those censored before then must be hidden too: with the events and those still at risk, they are everyone.
    """
    early = cohort.cause * (cohort.time <= horizon)
    causes = (early == cause for cause in range(1, cohort.cause.max() + 1))
    return np.any([*hidden_ends(cohort)[1:], *(_small(cohort, had) for had in causes)], 0)


def _by_arm(cohort: Cohort, flags: np.ndarray) -> np.ndarray:
    return np.bincount(cohort.arm[flags], minlength=cohort.arms)


def _small(cohort: Cohort, flags: np.ndarray) -> Bool[np.ndarray, " 2"]:
    """Whether few have the flag among all, and whether in some arm."""
    return np.array([few(flags.sum()), few(_by_arm(cohort, flags)).any()])


def _tallies(results: Results) -> Iterator[tuple[str, np.ndarray, str, np.ndarray | bool]]:
    """Each count's name, patients and style; and whether it would give another away, as in `_small`."""
    cohort, words, horizon = results.cohort, results.words, results.lead.horizon
    by, ends = words.moment(horizon), hidden_ends(cohort)
    early, censored = cohort.time <= horizon, cohort.cause == 0
    events = [
        (words.cause(label), cohort.cause == cause, ends[cause], ends[cause])
        for cause, label in enumerate(words.causes, 1)
    ]
    any_early = hidden_early(cohort, horizon)
    events += [("any event", ~censored, ends[0], any_early)] * (len(events) > 1)
    yield from ((name, flags, "", False) for name, flags in results.account.entering.items())
    for name, had, hidden, hidden_by in events:
        yield capital(name), had, "", hidden
        if (had & ~early).any():
            yield f"{capital(name)} by {by}", had & early, "within", hidden_by
    yield "Censored", censored, "", ends[0]
    yield f"Censored before {by}", censored & (cohort.time < horizon), "within", any_early
    yield from ((name, flags, "within", False) for name, flags in results.account.leaving.items())


def _follow_up(results: Results) -> Table:
    cohort, words, account = results.cohort, results.words, results.account
    observed, unit = cohort.time - account.observed_from, words.time_unit or "time"
    tallies = list(_tallies(results))
    places, together = places_for(float(np.median(observed))), not np.ndim(account.observed_from)
    times = {f"Person-{unit}": places_for(observed.sum()), f"Median {unit} observed": places}
    times |= {"Median follow-up": places} if together else {}

    def group(name: str, rows: np.ndarray, is_arm: bool) -> Column:
        """Its index holds the decimals of each number, or "tally". A median is a patient's time."""
        found = [
            np.nan if (_small(cohort, flags) | hidden)[int(is_arm)] else (flags & rows).sum()
            for _, flags, _, hidden in tallies
        ]
        medians = np.median(observed[rows]), _median_follow_up(observed[rows], cohort.cause[rows] == 0)
        spans = [observed[rows].sum(), *np.round(medians, places)][: len(times)]
        counts = pd.DataFrame({"": found, "%": 100 * np.array(found) / rows.sum()}, ["tally"] * len(found))
        size, spent = pd.DataFrame({"": rows.sum()}, [0]), pd.DataFrame({"": spans}, list(times.values()))
        return Column(name, pd.concat([size, counts, spent]), _cell)

    styles = {name: style for name, _, style, _ in tallies}
    measures = pd.DataFrame({"": ["Patients", *(name for name, *_ in tallies), *times]})
    names = Column("Measure", measures, lambda row: Cell(row[""], style=styles.get(row[""], "")))
    arms = [group(capital(name), cohort.arm == arm, True) for arm, name in enumerate(words.groups)]
    return Table(
        "follow_up", [names, group("All", np.ones(len(cohort), bool), False), *arms], {"reverse": together}
    )


def _cell(row: pd.Series) -> Cell:
    if isinstance(row.name, int):
        return Cell(figure(row[""], row.name))
    return Cell(HIDDEN if np.isnan(row[""]) else f"{count(row[''])} ({figure(row['%'], 1)})")


def _median_follow_up(time: np.ndarray, censored: np.ndarray) -> float:
    """When half would have been censored, had nobody had an event."""
    times = np.unique(time[censored])
    sets = RiskSets(time, None, times, 0.0)
    reached = np.cumprod(1 - sets.leaving(censored) / np.maximum(sets.at_risk(), 1)) <= 0.5
    return times[reached.argmax()] if reached.any() else np.nan
