"""With a history or later starts: when people started, and what the weights did over time."""

from functools import partial

import numpy as np
import pandas as pd

from cutorch.report import cells
from cutorch.report.document import Block, Cell, Plot, Section, Table, Text
from cutorch.report.drawings import checks
from cutorch.report.labels import capital
from cutorch.report.numerals import places_for
from cutorch.report.privacy import blurred, few
from cutorch.report.results import Results

PROCESSES = {"start": "Starting", "censoring": "Leaving"}


def section(results: Results) -> Section:
    found, later = results.summary.diagnostics, results.cohort.start is not None
    assert found.weights is not None and found.history_balance is not None
    names = dict(zip(found.arms["arm"], results.words.arms, strict=True))
    text = (
        f"Patients who {'keep to a strategy' if later else 'stay'} are weighted to stand in for similar "
        "patients who do not. If that works, the mean weight stays near 1, and weighting removes their "
        "differences."
    )
    blocks: list[Block] = [Text(text)]
    if found.starts is not None:
        table = _started(results, found.starts)
        note = "The share that has begun: of those who ever did, and under the strategy that is compared."
        draw = partial(checks.starts, table=table, words=results.words)
        blocks.append(Plot("starts", "When patients started", note, draw, numbers=table))
    blocks.append(_weights(results, found.weights, names))
    if len(found.history_balance):
        blocks.append(_balance(results, found.history_balance, names))
    title = "Who started, and who stayed" if later else "Who stayed"
    return Section("weights", "Weights", title, blocks, population=results.everyone)


def _started(results: Results, timing: pd.DataFrame) -> pd.DataFrame:
    """In percent, at those times of the grid by which several more had started."""
    start, times = results.cohort.start, results.cross_fitted.times
    assert start is not None
    started = np.sort(blurred(start[np.isfinite(start)]))
    observed = started.searchsorted(times, side="right") / len(started)
    kept = np.diff(observed, prepend=-1) > 0
    kept[-1] = True
    wanted = timing.set_index("time")["share"].reindex(times, fill_value=0).cumsum()
    return 100 * pd.DataFrame({"observed": observed, "strategy": wanted}).rename_axis("time")[kept]


def _weights(results: Results, table: pd.DataFrame, names: dict[str, str]) -> Table:
    rows = [
        [
            Cell(capital(names[row["arm"]])),
            Cell(results.words.moment(round(row["time"], places_for(row["time"]))), values={"": row["time"]}),
            cells.patients(row["rows"]),
            cells.patients(row["effective_rows"], few(row["rows"])),
            cells.number(row["mean_weight"], 2),
        ]
        for row in table.to_dict("records")
    ]
    kind = "arm" if results.cohort.start is None else "strategy"
    note = (
        f"Patients are those who kept to the {kind} until their event or that time. The mean weight is over "
        "all who began, with 0 for the others. Well below 1, some kinds of patient have nobody to stand in "
        "for them."
    )
    columns = [capital(kind), "By", "Patients", "Effective", "Mean weight"]
    return Table("weights", "The weights over time", columns, rows, note, half=True)


def _balance(results: Results, table: pd.DataFrame, names: dict[str, str]) -> Table:
    rows = [
        [
            Cell(results.words.printed.feature(row["feature"])),
            Cell(
                ", ".join([PROCESSES[row["process"]], *([names[row["arm"]]] if row["arm"] in names else [])])
            ),
            *(cells.number(row[each], 2) for each in ("before", "after")),
        ]
        for row in table.to_dict("records")
    ]
    note = (
        "Those who do so at a time, less those who go on as they were, in standard deviations of the latest "
        "value. Under 0.1 is small."
    )
    columns = ["Value", "Step", "Before weighting", "After weighting"]
    return Table("history_balance", "Balance of the values that change", columns, rows, note)
