"""Periods, each row's own G and the refit's weights, against stored values."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

from cutorch.designs.sequences.periods import Periods
from cutorch.designs.sequences.reweighting import in_spells
from cutorch.nuisance.hazards.protocol import SurvivalData
from cutorch.transforms import Grid, Outcome, aipcw
from cutorch.transforms.process import lag, surviving
from cutorch.transforms.sequential import weights as inverse_weights

GIVEN = json.loads((Path(__file__).parents[1] / "reference" / "extension_vectors.json").read_text())[
    "history"
]
ROWS = {name: np.array([row[name] for row in GIVEN["rows"]]) for name in GIVEN["rows"][0]}


def test_periods_cut_and_weights_equal_the_reference_values():
    owner, made, value = np.array(GIVEN["records"]).T
    owner, time, event = owner.astype(int), ROWS["time"], ROWS["event"]
    kept = (made < time[owner]) | ((made == time[owner]) & (event[owner] == 0)) | (made <= 0)
    grid, everyone = Grid(np.array(GIVEN["points"]), np.array(GIVEN["points"])), np.arange(len(time))
    periods = Periods.of(grid, time, event, 0 * everyone, owner[kept], made[kept])
    table = periods.at(everyone)
    (row, step), held = np.nonzero(table.is_period), value[kept].astype(int)[table.record]
    assert periods.moments[:-1].tolist() == GIVEN["u"]
    assert np.c_[row, step, held[row, step], table.censored[row, step]].tolist() == GIVEN["periods"]

    own = torch.tensor(np.pad(GIVEN["c"], ((0, 0), (0, 1)))[held, np.arange(len(grid))] * table.is_period)
    hazard, baseline = (torch.tensor(np.array(each)) for each in (GIVEN["h"], [*GIVEN["baseline_c"], 0]))
    outcome = Outcome.of(*map(torch.from_numpy, grid.locate(time, event)), hazard)
    assert own.numpy() == pytest.approx(ROWS["own_c"], abs=1e-10)
    assert aipcw(hazard, own, outcome).cumsum(-1).numpy() == pytest.approx(ROWS["cif"], abs=1e-10)
    steadied = outcome.at_risk * surviving(baseline) * lag(inverse_weights(torch.ones_like(own), own), 1)
    assert steadied.numpy() == pytest.approx(ROWS["weight"], abs=1e-10)


def test_a_start_goes_to_the_nearest_point_but_before_its_event_and_sees_no_later_record():
    grid, never = Grid(np.arange(5.0), np.arange(5.0)), 4
    time, event = np.array([9, 9, 1.9, 2, 9, 0, 9]), np.array([0, 0, 1, 1, 0, 1, 0])
    began = np.array([1.4, 0.6, 1.7, 2, np.inf, 0, 3.6])
    owner, made = np.array([0, 0, 1, 1, 2, 3, 4, 4, 5, 6]), np.array([0, 1.4, 0, 0.9, 0, 0, 0, 0.9, 0, 0])
    periods = Periods.of(grid, time, event, 0 * event, owner, made, began)
    assert periods.start.tolist() == [1, 1, 1, 1, never, never, never]
    # Row 0 sees the visit at which it starts; row 1's came after its start, though as early as row 4's.
    assert made[periods.at(np.array([0, 1, 4])).record[:, 1]].tolist() == [1.4, 0, 0.9]


def test_spells_cover_each_step_at_risk_once_at_nearly_its_weight_and_keep_the_events():
    rows, weights = np.arange(len(ROWS["time"])), ROWS["weight"]
    exit_step, cause, ones = (
        torch.tensor(ROWS["exit_step"]),
        torch.tensor(ROWS["cause"]),
        torch.ones(len(rows)),
    )
    data = SurvivalData(
        ones[:, None], pd.DataFrame(index=rows), 0 * cause, exit_step, cause, ones, 2, 5, schema=None
    )
    spells, owner = in_spells(data, [(rows[:4], weights[:4, None]), (rows[4:], weights[4:, None])])
    cut = Outcome.of(spells.exit_step, spells.cause, torch.zeros(2, 5), spells.entry_step)
    total = torch.zeros(len(rows), 5).index_add(0, owner, cut.at_risk * spells.weight[:, None])
    assert len(owner) > len(rows) and total.numpy() == pytest.approx(weights, rel=0.1)
    events = torch.zeros(len(rows), 2, 5).index_add(0, owner, cut.events)
    assert events.equal(Outcome.of(exit_step, cause, events).events)
